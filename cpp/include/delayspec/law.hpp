#pragma once

#include "delayspec/execution.hpp"
#include "delayspec/view.hpp"

#include <vector>

namespace delayspec {

/// A quadrature rule has non-negative weights at some nodes.
struct Rule {
  std::vector<double> nodes, weights;

  void add(double node, double weight);
  /// Adds `other`, with its nodes times `scale` and its weights times `scale` squared.
  void add(const Rule &other, double scale = 1);
  /// Becomes the Gauss rule of at most `size` nodes, which keeps the first 2 `size` moments. So
  /// a sum of rules does not depend on the order in which its parts were compressed.
  void compress(Index size);
};

/// This is the distribution of a bandpower whose true power is P. It is a generalised chi-square,
/// with the cumulant generating function
///
///     K(t) = sum_noise w (-log(1 - t l) - t l) / l^2  +  P t  +  P t^2 sum_signal w / (1 - t l)
///
/// over nodes l and weights w. The noise nodes are the eigenvalues of N^1/2 H N^1/2, weighted by
/// their squares. A sum of independent bandpowers has the nodes and weights of them all.
struct Law {
  Rule noise, signal;

  /// Reads four rows: the noise nodes, their weights, the signal nodes and their weights. Nodes of
  /// zero weight are padding.
  static Law from_rows(View<const double, 2> rows);
  /// Writes those rows, after compressing each rule to their length.
  void to_rows(View<double, 2> rows);
  /// Adds `scale` times an independent bandpower.
  void add(const Law &other, double scale = 1);
};

/// Adds to `laws` (bin, row, node) the distribution of the sum of `weight` times a group's
/// bandpowers in each bin. All streams are taken to have the noise correlation `shape` (real and
/// imaginary part, lag), and the signal to be white; the result is scaled to the exact `variances`.
void add_bin_laws(const Law &group, View<const double, 2> shape, View<const std::int64_t, 1> bins,
                  double weight, View<const double, 1> variances, View<double, 3> laws,
                  const Execution &execution);

/// This says what to compute of a distribution at a point.
enum class Quantity {
  kLogDensity,
  kLogCdf,
  kLogSf,
  /// The point is a probability below, or above, the answer.
  kQuantile,
  kUpperQuantile
};

/// Inverts the distribution numerically, far into the tails. The relative error is about 1e-11,
/// but can reach 1e-6 for a bright sky in a large group that was seen at very few times.
void evaluate_law(const Law &law, double power, Quantity quantity, View<const double, 1> points,
                  View<double, 1> out, const Execution &execution);

/// Finds the true power at which max(measured, 0) is the 1 - `confidence` quantile.
void upper_limits(const Law &law, double confidence, View<const double, 1> measured,
                  View<double, 1> out, const Execution &execution);

/// The distributions of these bandpowers have one shape, scaled to each one's own variance. At the
/// true power P, that variance is sigma_noise^2 + P coupling.
struct ScaledBandpowers {
  View<const double, 1> power, sigma_noise, coupling;
  /// This is the relative variance of a measured `sigma_noise`. The distribution is then averaged
  /// over the true noise level, as in Student's t.
  double noise_scatter = 0;
};

/// Finds the chance of at least each power under noise alone, and its limit as in `upper_limits`.
/// Without data they are NaN and infinity.
void p_values_and_limits(const Law &shape, const ScaledBandpowers &bandpowers, double confidence,
                         View<double, 1> p_value, View<double, 1> upper_limit,
                         const Execution &execution);

/// Evaluates the distribution at one `measured` bandpower, for each true power. `out` (3, power)
/// gets the logarithms of its density, cdf and survival function. `noise_scatter` is as above.
void scan_law(const Law &law, double measured, double noise_scatter, View<const double, 1> powers,
              View<double, 2> out, const Execution &execution);

} // namespace delayspec
