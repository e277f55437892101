#pragma once

#include "support/tridiagonal.hpp"

namespace delayspec {

struct Eigenproblem {
  /// This is real and symmetric.
  Eigen::MatrixXd matrix;
  /// The result gives the components of this vector. Without one, they are zero.
  Eigen::VectorXd vector{};
};

/// Solves small problems, which is quicker for several at once.
std::vector<Eigensystem> eigensystems(std::vector<Eigenproblem> problems);

struct HermitianEigensystem {
  Eigen::VectorXd values;
  Eigen::MatrixXcd vectors;
};

HermitianEigensystem hermitian_eigensystem(const Eigen::MatrixXcd &matrix);

/// Returns a matrix with the eigenvalues of a Hermitian one. If the matrix is small and its vectors
/// are not wanted, that is the far quicker way.
Tridiagonal tridiagonal_form(Eigen::MatrixXcd matrix);

/// Makes `vector` a new column of the orthonormal `basis`, of which `size` are in use, unless it
/// lies in their span to within `negligible`.
bool extend_basis(Eigen::MatrixXd &basis, Eigen::Index &size, Eigen::VectorXd vector,
                  double negligible);

} // namespace delayspec
