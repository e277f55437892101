#include "support/symmetric.hpp"

#include "linear_algebra/eigensolver.hpp"

#include <algorithm>
#include <cmath>

namespace delayspec {

namespace {

/// Applies to both sides of `matrix` the reflection that turns `vector` onto the first axis, and
/// returns where on that axis it lands.
double reflect_onto_first_axis(Eigen::VectorXd vector, Eigen::Ref<Eigen::MatrixXd> matrix) {
  const double largest = vector.lpNorm<Eigen::Infinity>();
  if (largest == 0)
    return 0;
  vector /= largest;
  const double landing = -std::copysign(vector.norm(), vector(0));
  vector(0) -= landing;
  vector.normalize();
  Eigen::VectorXd image = 2 * (matrix * vector);
  image -= vector.dot(image) * vector;
  for (Eigen::Index column = 0; column < matrix.cols(); ++column)
    matrix.col(column) -= image(column) * vector + vector(column) * image;
  return landing * largest;
}

} // namespace

// Householder's reduction leaves the first axis alone. So with the vector on that axis, its
// components are the first row of the tridiagonal matrix's eigenvectors.
std::vector<Eigensystem> eigensystems(std::vector<Eigenproblem> problems) {
  std::vector<Tridiagonal> reduced;
  std::vector<double> lengths;
  for (auto &[matrix, vector] : problems) {
    const Eigen::Index size = matrix.rows();
    lengths.push_back(vector.size() ? reflect_onto_first_axis(vector, matrix) : 0.0);
    Eigen::VectorXd off_diagonal(std::max<Eigen::Index>(size - 1, 0));
    for (Eigen::Index k = 0, rest = size - 1; rest > 0; ++k, --rest)
      off_diagonal(k) =
          reflect_onto_first_axis(matrix.col(k).tail(rest), matrix.bottomRightCorner(rest, rest));
    reduced.push_back({matrix.diagonal(), std::move(off_diagonal)});
  }
  std::vector<Eigensystem> results = tridiagonal_eigensystems(reduced);
  for (std::size_t k = 0; k < results.size(); ++k)
    results[k].components *= lengths[k];
  return results;
}

HermitianEigensystem hermitian_eigensystem(const Eigen::MatrixXcd &matrix) {
  HermitianEigensystem result{Eigen::VectorXd(matrix.rows()), matrix};
  solve_eigenproblem(matrix.rows(), matrix.data(), result.values.data(), result.vectors.data());
  return result;
}

// Householder's reflections make the matrix tridiagonal. The phases of its off-diagonal elements
// do not change the eigenvalues, and are dropped.
Tridiagonal tridiagonal_form(Eigen::MatrixXcd matrix) {
  const Eigen::Index size = matrix.rows();
  Eigen::VectorXd off_diagonal = Eigen::VectorXd::Zero(std::max<Eigen::Index>(size - 1, 0));
  Eigen::VectorXcd room(size);
  for (Eigen::Index k = 0, rest = size - 1; rest > 0; ++k, --rest) {
    auto vector = matrix.col(k).tail(rest);
    auto corner = matrix.bottomRightCorner(rest, rest);
    const double length = off_diagonal(k) = vector.norm(), first = std::abs(vector(0));
    // So short a vector cannot be normalised, and has no bearing on the eigenvalues.
    if (rest == 1 || length < 1e-100)
      continue;
    vector(0) += first > 1e-100 * length ? length / first * vector(0) : length;
    vector *= 1 / vector.norm();
    auto image = room.head(rest);
    image.setZero();
    for (Eigen::Index column = 0; column < rest; ++column)
      image += 2.0 * vector(column) * corner.col(column);
    image -= vector.dot(image).real() * vector;
    for (Eigen::Index column = 0; column < rest; ++column)
      corner.col(column) -= std::conj(image(column)) * vector + std::conj(vector(column)) * image;
  }
  return {matrix.diagonal().real(), std::move(off_diagonal)};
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
