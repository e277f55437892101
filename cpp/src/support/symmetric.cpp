// The eigensolver is slow to compile, so it is instantiated here alone.

#include "support/symmetric.hpp"

#include <Eigen/Eigenvalues>

namespace delayspec {

Eigensystem eigensystem(const Eigen::MatrixXd &matrix, const Eigen::VectorXd &vector) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(
      matrix, vector.size() ? Eigen::ComputeEigenvectors : Eigen::EigenvaluesOnly);
  Eigensystem result{solver.eigenvalues(), {}};
  if (vector.size())
    result.components.noalias() = solver.eigenvectors().transpose() * vector;
  return result;
}

HermitianEigensystem hermitian_eigensystem(const Eigen::MatrixXcd &matrix) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(matrix);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

bool extend_basis(Eigen::MatrixXd &basis, Eigen::Index &size, Eigen::VectorXd vector,
                  double negligible) {
  // A second pass removes what rounding left of the first.
  for (int pass = 0; pass < 2 && size > 0; ++pass) {
    const Eigen::VectorXd overlaps = basis.leftCols(size).transpose() * vector;
    vector.noalias() -= basis.leftCols(size) * overlaps;
  }
  const double norm = vector.norm();
  if (!(norm > negligible))
    return false;
  basis.col(size++) = vector / norm;
  return true;
}

} // namespace delayspec
