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
  Eigen::MatrixXcd matrix(size, size);
  for (Index j = 0; j < size; ++j)
    for (Index i = 0; i < size; ++i) {
      const Index lag = delays[i] - delays[j] + (delays[i] < delays[j]) * shape.shape[1];
      matrix(i, j) = Complex(shape(0, lag), shape(1, lag)) / shape(0, 0);
    }
  const Eigen::VectorXd values = hermitian_eigenvalues(std::move(matrix));
  return {values.begin(), values.end()};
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
  // Eigen's order of summation follows the alignment, and only its own arrays have a fixed one.
  const Eigen::VectorXd diagonal = Eigen::VectorXd::Map(nodes.data(), count);
  const Eigen::VectorXd given_weights = Eigen::VectorXd::Map(weights.data(), count);
  const double total = given_weights.sum(), negligible = 1e-9 * diagonal.cwiseAbs().maxCoeff();
  Eigen::MatrixXd basis(count, size);
  Eigen::VectorXd centres(size), couplings = Eigen::VectorXd::Zero(size), image(count);
  Index used = total > 0 ? 1 : 0;
  basis.col(0) = (given_weights / total).cwiseSqrt();
  for (Index k = 0; k < used; ++k) {
    image = diagonal.cwiseProduct(basis.col(k));
    centres(k) = basis.col(k).dot(image);
    if (used == size)
      break;
    image -= centres(k) * basis.col(k);
    if (k > 0)
      image -= couplings(k - 1) * basis.col(k - 1);
    // Rounding has left traces of all earlier vectors, which would grow into false nodes.
    for (Index earlier = 0; earlier <= k; ++earlier)
      image -= basis.col(earlier).dot(image) * basis.col(earlier);
    if (const double norm = image.norm(); norm > negligible) {
      couplings(k) = norm;
      basis.col(used++) = (1 / norm) * image;
    }
  }
  nodes.clear();
  weights.clear();
  if (used == 0)
    return;
  const Eigensystem gauss = tridiagonal_eigensystem(centres.head(used), couplings.head(used));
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
