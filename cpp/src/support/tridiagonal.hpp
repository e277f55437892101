#pragma once

#include <Eigen/Core>

#include <vector>

namespace delayspec {

/// A real symmetric tridiagonal matrix. The `off_diagonal` is shorter by one element.
struct Tridiagonal {
  Eigen::VectorXd diagonal, off_diagonal;
};

struct Eigensystem {
  /// These are in ascending order.
  Eigen::VectorXd values;
  /// These are the components of one vector along the eigenvectors.
  Eigen::VectorXd components;
};

/// Diagonalises the matrices, and gives the first component of each eigenvector. That is all that a
/// Gauss rule needs, and takes size^2 steps instead of size^3. Each step waits for the one before,
/// so a register full of matrices takes hardly longer than one.
std::vector<Eigensystem> tridiagonal_eigensystems(const std::vector<Tridiagonal> &matrices);

} // namespace delayspec
