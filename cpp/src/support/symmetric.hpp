#pragma once

#include <Eigen/Core>

namespace delayspec {

struct Eigensystem {
  Eigen::VectorXd values;
  /// The components of the given vector along the eigenvectors.
  Eigen::VectorXd components;
};

/// Diagonalises a real symmetric matrix. Without a `vector` the components are zero.
Eigensystem eigensystem(Eigen::MatrixXd matrix, const Eigen::VectorXd &vector = {});

/// Diagonalises a symmetric tridiagonal matrix, and returns the first component of each
/// eigenvector. That is all that a Gauss rule needs, and takes size^2 steps instead of size^3.
Eigensystem tridiagonal_eigensystem(Eigen::VectorXd diagonal, Eigen::VectorXd off_diagonal);

struct HermitianEigensystem {
  Eigen::VectorXd values;
  Eigen::MatrixXcd vectors;
};

HermitianEigensystem hermitian_eigensystem(const Eigen::MatrixXcd &matrix);

/// Returns the eigenvalues alone, in ascending order, which is far quicker for a small matrix.
Eigen::VectorXd hermitian_eigenvalues(Eigen::MatrixXcd matrix);

/// Makes `vector` a new column of the orthonormal `basis`, of which `size` are in use, unless it
/// lies in their span to within `negligible`.
bool extend_basis(Eigen::MatrixXd &basis, Eigen::Index &size, Eigen::VectorXd vector,
                  double negligible);

} // namespace delayspec
