#include "delayspec/law.hpp"

#include "support/parallel.hpp"
#include "support/symmetric.hpp"

#include <numeric>

namespace delayspec {
namespace {

enum RuleRow : Index { kNoiseNodeRow, kNoiseWeightRow, kSignalNodeRow, kSignalWeightRow };

/// Larger bins are taken as independent runs of this many delays, to bound the eigenproblem.
constexpr Index kLongestRun = 48;

/// Returns the eigenvalues of the noise correlation between some delays.
std::vector<double> correlation_modes(View<const double, 2> shape, const Index *delays,
                                      Index size) {
  // The Hermitian matrix is written as a real one, in which each eigenvalue appears twice.
  Eigen::MatrixXd matrix(2 * size, 2 * size);
  for (Index i = 0; i < size; ++i)
    for (Index j = 0; j < size; ++j) {
      const Index lag = (delays[i] - delays[j] + shape.shape[1]) % shape.shape[1];
      matrix(i, j) = matrix(size + i, size + j) = shape(0, lag) / shape(0, 0);
      matrix(size + i, j) = matrix(j, size + i) = shape(1, lag) / shape(0, 0);
    }
  const Eigen::VectorXd values = eigensystem(matrix).values;
  std::vector<double> modes;
  for (Index k = 0; k < size; ++k)
    modes.push_back(values(2 * k));
  return modes;
}

} // namespace

void Rule::add(double node, double weight) {
  if (weight > 0) {
    nodes.push_back(node);
    weights.push_back(weight);
  }
}

void Rule::add(const Rule &other, double scale) {
  for (std::size_t k = 0; k < other.nodes.size(); ++k)
    add(scale * other.nodes[k], scale * scale * other.weights[k]);
}

void Rule::compress(Index size) {
  const auto count = static_cast<Index>(nodes.size());
  if (count <= size)
    return;
  // Lanczos on the diagonal matrix of the nodes gives the rule's Jacobi matrix.
  const Eigen::VectorXd diagonal = Eigen::Map<const Eigen::VectorXd>(nodes.data(), count);
  const Eigen::VectorXd start = Eigen::Map<Eigen::VectorXd>(weights.data(), count).cwiseSqrt();
  const double negligible = 1e-9 * diagonal.cwiseAbs().maxCoeff();
  Eigen::MatrixXd basis(count, size);
  Eigen::VectorXd centres(size), couplings = Eigen::VectorXd::Zero(size);
  Index used = 0;
  extend_basis(basis, used, start, 0);
  for (Index k = 0; k < used; ++k) {
    const Eigen::VectorXd image = diagonal.cwiseProduct(basis.col(k));
    centres(k) = basis.col(k).dot(image);
    if (used < size && extend_basis(basis, used, image, negligible))
      couplings(k) = basis.col(k + 1).dot(image);
  }
  *this = {};
  if (used == 0)
    return;
  const Eigensystem gauss = tridiagonal_eigensystem(centres.head(used), couplings.head(used));
  const double total = start.squaredNorm();
  for (Index k = 0; k < used; ++k)
    add(gauss.values(k), total * gauss.components(k) * gauss.components(k));
}

Law Law::from_rows(View<const double, 2> rows) {
  Law distribution;
  for (Index k = 0; k < rows.shape[1]; ++k) {
    distribution.noise.add(rows(kNoiseNodeRow, k), rows(kNoiseWeightRow, k));
    distribution.signal.add(rows(kSignalNodeRow, k), rows(kSignalWeightRow, k));
  }
  return distribution;
}

void Law::to_rows(View<double, 2> rows) {
  Index row = 0;
  for (Rule *rule : {&noise, &signal}) {
    rule->compress(rows.shape[1]);
    for (const auto *values : {&rule->nodes, &rule->weights}) {
      std::fill_n(rows.at(row), rows.shape[1], 0.0);
      std::copy(values->begin(), values->end(), rows.at(row++));
    }
  }
}

void Law::add(const Law &other, double scale) {
  noise.add(other.noise, scale);
  signal.add(other.signal, scale);
}

void add_bin_laws(const Law &group, View<const double, 2> shape, View<const std::int64_t, 1> bins,
                  double weight, View<const double, 1> variances, View<double, 3> laws,
                  const Execution &execution) {
  std::vector<std::vector<Index>> members(laws.shape[0]);
  for (Index delay = 0; delay < bins.shape[0]; ++delay)
    if (bins(delay) >= 0)
      members[bins(delay)].push_back(delay);
  const double variance =
      std::accumulate(group.noise.weights.begin(), group.noise.weights.end(), 0.0);

  // The bins' rules keep only so many moments, which a shorter rule of the group gives exactly.
  Law short_group = group;
  short_group.noise.compress(laws.shape[2]);
  short_group.signal.compress(laws.shape[2]);

  parallel_for(laws.shape[0], 1, execution, [&](Index bin) {
    // Each mode of the correlation is an independent copy of the group's bandpower.
    std::vector<double> modes;
    const auto size = static_cast<Index>(members[bin].size());
    for (Index first = 0; first < size; first += kLongestRun)
      for (const double mode : correlation_modes(shape, members[bin].data() + first,
                                                 std::min(kLongestRun, size - first)))
        modes.push_back(weight * mode);
    const double modelled =
        variance * std::inner_product(modes.begin(), modes.end(), modes.begin(), 0.0);
    if (!(modelled > 0))
      return;
    const View<double, 2> rows{laws.at(bin), {4, laws.shape[2]}, {laws.strides[1], 1}};
    Law sum = Law::from_rows(rows);
    for (const double mode : modes)
      sum.add(short_group, mode * std::sqrt(variances(bin) / modelled));
    sum.to_rows(rows);
  });
}

} // namespace delayspec
