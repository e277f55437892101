#include "support/symmetric.hpp"

#include "linear_algebra/eigensolver.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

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

// Householder's reduction leaves the first axis alone. So with `vector` on that axis, its
// components are the first row of the tridiagonal matrix's eigenvectors.
Eigensystem eigensystem(Eigen::MatrixXd matrix, const Eigen::VectorXd &vector) {
  const Eigen::Index size = matrix.rows();
  if (size == 0)
    return {};
  const double length = vector.size() ? reflect_onto_first_axis(vector, matrix) : 0.0;
  Eigen::VectorXd off_diagonal(size - 1);
  for (Eigen::Index k = 0, rest = size - 1; rest > 0; ++k, --rest)
    off_diagonal(k) =
        reflect_onto_first_axis(matrix.col(k).tail(rest), matrix.bottomRightCorner(rest, rest));
  Eigensystem result = tridiagonal_eigensystem(matrix.diagonal(), std::move(off_diagonal));
  result.components *= length;
  return result;
}

// This is the QR algorithm with Wilkinson's shift. Each sweep chases a bulge down the unfinished
// part of the matrix by plane rotations, which are also applied to the first row of the vectors.
Eigensystem tridiagonal_eigensystem(Eigen::VectorXd diagonal, Eigen::VectorXd off_diagonal) {
  using Eigen::Index;
  constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
  constexpr Index kMostSweepsPerValue = 30;
  const Index size = diagonal.size();
  // In this unit the squares below can neither overflow nor matter if they underflow.
  const double largest = diagonal.lpNorm<Eigen::Infinity>() + off_diagonal.lpNorm<1>();
  const double unit = largest > 0 ? largest : 1;
  diagonal /= unit;
  off_diagonal /= unit;
  Eigen::VectorXd first_row = Eigen::VectorXd::Unit(size, 0);
  const auto is_negligible = [&](Index k) {
    const double neighbours = std::abs(diagonal(k)) + std::abs(diagonal(k + 1));
    return !(std::abs(off_diagonal(k)) > kEpsilon * (neighbours + kEpsilon));
  };
  for (Index last = size - 1, sweeps = 0; last > 0 && sweeps < kMostSweepsPerValue * size;) {
    if (is_negligible(last - 1)) {
      --last;
      continue;
    }
    ++sweeps;
    Index first = last - 1;
    while (first > 0 && !is_negligible(first - 1))
      --first;
    const double half_gap = (diagonal(last - 1) - diagonal(last)) / 2;
    const double square = off_diagonal(last - 1) * off_diagonal(last - 1);
    const double root = std::copysign(std::sqrt(half_gap * half_gap + square), half_gap);
    const double shift = diagonal(last) - square / (half_gap + root);
    double lead = diagonal(first) - shift, bulge = off_diagonal(first);
    for (Index k = first; k < last && bulge != 0; ++k) {
      const double length = std::sqrt(lead * lead + bulge * bulge);
      const double cosine = lead / length, sine = bulge / length;
      if (k > first)
        off_diagonal(k - 1) = length;
      const double mixed = sine * (diagonal(k + 1) - diagonal(k)) + 2 * cosine * off_diagonal(k);
      diagonal(k) += sine * mixed;
      diagonal(k + 1) -= sine * mixed;
      lead = off_diagonal(k) = cosine * mixed - off_diagonal(k);
      if (k + 1 < last) {
        bulge = sine * off_diagonal(k + 1);
        off_diagonal(k + 1) *= cosine;
      }
      const double upper = first_row(k), lower = first_row(k + 1);
      first_row(k) = cosine * upper + sine * lower;
      first_row(k + 1) = cosine * lower - sine * upper;
    }
  }
  std::vector<Index> order(size);
  std::iota(order.begin(), order.end(), 0);
  if (diagonal.allFinite())
    std::sort(order.begin(), order.end(),
              [&](Index a, Index b) { return diagonal(a) < diagonal(b); });
  return {unit * diagonal(order), first_row(order)};
}

HermitianEigensystem hermitian_eigensystem(const Eigen::MatrixXcd &matrix) {
  HermitianEigensystem result{Eigen::VectorXd(matrix.rows()), matrix};
  solve_eigenproblem(matrix.rows(), matrix.data(), result.values.data(), result.vectors.data());
  return result;
}

// Householder's reflections make the matrix tridiagonal. The phases of its off-diagonal elements
// do not change the eigenvalues.
Eigen::VectorXd hermitian_eigenvalues(Eigen::MatrixXcd matrix) {
  const Eigen::Index size = matrix.rows();
  Eigen::VectorXd off_diagonal = Eigen::VectorXd::Zero(size);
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
  return tridiagonal_eigensystem(matrix.diagonal().real(), std::move(off_diagonal)).values;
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
