// The eigensolver takes as long to compile as half of the kernels, and its matrices are small. So
// one build serves all instruction sets, under a name of its own: Eigen's inline functions for
// different register widths must not be mixed by the linker.
#define Eigen PortableEigen

#include "linear_algebra/eigensolver.hpp"

#include <Eigen/Eigenvalues>

namespace delayspec {

void solve_eigenproblem(Index size, const Complex *matrix, double *values, Complex *vectors) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(
      Eigen::MatrixXcd::Map(matrix, size, size));
  std::copy_n(solver.eigenvalues().data(), size, values);
  std::copy_n(solver.eigenvectors().data(), size * size, vectors);
}

} // namespace delayspec
