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
      const Eigen::VectorXd found =
          hermitian_eigenvalues(with_eigenvalues(values, reflections, generator));
      std::sort(values.begin(), values.end());
      expect(found.size() == size &&
                 ((found - values).array().abs() <= 1e-13 * values.cwiseAbs().maxCoeff()).all(),
             "the eigenvalues of a matrix of size " + std::to_string(size));
    }
}

} // namespace

int main() try {
  std::mt19937 generator(0);
  for (const Index size : {1, 2, 3, 7, 16, 33})
    for (const double scale : {1e-40, 1.0, 1e40})
      test_size(size, scale, generator);
  std::printf("The eigenvalues are right.\n");
} catch (const std::exception &error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
