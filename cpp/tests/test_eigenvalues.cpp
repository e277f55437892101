// Checks the quick eigenvalues of small Hermitian matrices on matrices built from known ones.

#include "support.hpp"
#include "support/symmetric.hpp"

#include <algorithm>
#include <cstdio>

namespace {

using namespace support;

/// Returns a matrix with these eigenvalues, turned by some random reflections.
Eigen::MatrixXcd with_eigenvalues(const Eigen::VectorXd &values, int reflections,
                                  std::mt19937 &generator) {
  std::normal_distribution<double> normal;
  Eigen::MatrixXcd matrix = values.cast<Complex>().asDiagonal();
  for (int round = 0; round < reflections; ++round) {
    Eigen::VectorXcd axis(values.size());
    for (Complex &value : axis)
      value = {normal(generator), normal(generator)};
    axis.normalize();
    for (int side = 0; side < 2; ++side) {
      for (auto column : matrix.colwise())
        column -= 2.0 * axis.dot(column) * axis;
      matrix.adjointInPlace();
    }
  }
  return matrix;
}

void test_size(Index size, double scale, std::mt19937 &generator) {
  const std::function<double(Index)> spectra[] = {
      [](Index k) { return k - 2.5; },            // These have both signs.
      [](Index k) { return std::pow(10.0, -k); }, // These fall below rounding.
      [](Index k) { return k % 2; },              // These repeat.
      [](Index) { return 0; }};
  for (const auto &spectrum : spectra)
    for (const int reflections : {0, 3}) {
      Eigen::VectorXd values(size);
      for (Index k = 0; k < size; ++k)
        values(k) = scale * spectrum(k);
      const Tridiagonal reduced =
          tridiagonal_form(with_eigenvalues(values, reflections, generator));
      const Eigen::VectorXd found = tridiagonal_eigensystems({reduced})[0].values;
      std::sort(values.begin(), values.end());
      expect(found.size() == size &&
                 ((found - values).array().abs() <= 1e-13 * values.cwiseAbs().maxCoeff()).all(),
             "the eigenvalues of a matrix of size " + std::to_string(size));
    }
}

/// Matrices of mixed sizes share registers. Some have fallen apart into blocks, and one holds NaN.
void test_many_at_once(std::mt19937 &generator) {
  constexpr Index kSpoiled = 5;
  std::normal_distribution<double> normal;
  const auto draw = [&](Index size) {
    return Eigen::VectorXd(Eigen::VectorXd::NullaryExpr(size, [&] { return normal(generator); }));
  };
  std::vector<Tridiagonal> matrices;
  for (Index index = 0; index < 21; ++index) {
    const Index size = 1 + 7 * index % 13;
    matrices.push_back({draw(size), draw(size - 1)});
    if (index % 3 == 0 && size > 2)
      matrices.back().off_diagonal(size / 2) = 0;
  }
  matrices[kSpoiled].diagonal(0) = std::nan("");
  const std::vector<Eigensystem> together = tridiagonal_eigensystems(matrices);
  for (Index index = 0; index < 21; ++index) {
    if (index == kSpoiled)
      continue;
    const auto &[diagonal, off_diagonal] = matrices[index];
    const auto &[values, components] = together[index];
    Eigen::MatrixXd dense = diagonal.asDiagonal();
    dense.diagonal(1) = dense.diagonal(-1) = off_diagonal;
    // The corner of each power of the matrix is a moment of its values, weighted by components^2.
    Eigen::VectorXd column = Eigen::VectorXd::Unit(diagonal.size(), 0);
    for (Index power = 0; power < 2 * diagonal.size(); ++power, column = dense * column) {
      double moment = 0;
      for (Index k = 0; k < values.size(); ++k)
        moment += components(k) * components(k) * std::pow(values(k), power);
      expect(std::abs(moment - column(0)) <= 1e-12 * std::pow(values.cwiseAbs().maxCoeff(), power),
             "a moment of the matrix " + std::to_string(index));
    }
    expect((tridiagonal_eigensystems({matrices[index]})[0].values - values).norm() < 1e-14,
           "a matrix has the same eigenvalues alone as among others");
  }
}

} // namespace

int main() try {
  std::mt19937 generator(0);
  for (const Index size : {1, 2, 3, 7, 16, 33})
    for (const double scale : {1e-40, 1.0, 1e40})
      test_size(size, scale, generator);
  test_many_at_once(generator);
  std::printf("The eigenvalues are right.\n");
} catch (const std::exception &error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
