#include "constants.hpp"
#include "inversion.hpp"
#include "parallel.hpp"
#include "root.hpp"

#include <numeric>

namespace delayspec {
namespace {

/// Points that share their paths. Fixed, so that the rounding does not depend on the threads.
constexpr Index kRun = 128;

/// Calls `evaluate(inversion, point)` in ascending runs, since neighbours can share a path.
template <class Evaluate>
void for_sorted_points(const Law &law, View<const double, 1> points, View<double, 1> out,
                       const Execution &execution, Evaluate evaluate) {
  std::vector<Index> order;
  for (Index k = 0; k < points.shape[0]; ++k) {
    out(k) = kNaN;
    if (!std::isnan(points(k)))
      order.push_back(k);
  }
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return points(a) < points(b); });
  const auto size = static_cast<Index>(order.size());
  parallel_workers(ceil_div(size, kRun), execution, [&](const StopSignal &stop) {
    return [&](Index run) {
      Inversion inversion(law);
      for (Index k = run * kRun; k < std::min(size, (run + 1) * kRun); ++k) {
        stop.check();
        const bool repeats = k > run * kRun && points(order[k]) == points(order[k - 1]);
        out(order[k]) = repeats ? out(order[k - 1]) : evaluate(inversion, points(order[k]));
      }
    };
  });
}

/// The offset from the true power beyond which, on the given side, lies this probability.
double tail_quantile(Inversion &inversion, double power, double probability, int side) {
  if (!(probability >= 0 && probability <= 1))
    return kNaN;
  if (probability > 0.5)
    return tail_quantile(inversion, power, 1 - probability, -side);
  if (probability == 0)
    return side * kInfinity;
  const double target = std::log(probability), sigma = inversion.sigma(power);
  const auto excess = [&](double distance) {
    return target -
           (side > 0 ? inversion.log_sf(distance, power) : inversion.log_cdf(-distance, power));
  };
  return side *
         find_root(excess, sigma * std::sqrt(-std::log(2 * probability)), sigma / 2, -kInfinity);
}

} // namespace

void evaluate_law(const Law &law, double power, Quantity quantity, View<const double, 1> points,
                  View<double, 1> out, const Execution &execution) {
  for_sorted_points(law, points, out, execution, [&](Inversion &inversion, double point) {
    switch (quantity) {
    case Quantity::kLogDensity:
      return inversion.log_density(point - power, power);
    case Quantity::kLogCdf:
      return inversion.log_cdf(point - power, power);
    case Quantity::kLogSf:
      return inversion.log_sf(point - power, power);
    default:
      return power +
             tail_quantile(inversion, power, point, quantity == Quantity::kQuantile ? -1 : 1);
    }
  });
}

void upper_limits(const Law &law, double confidence, View<const double, 1> measured,
                  View<double, 1> out, const Execution &execution) {
  std::vector<double> clipped(measured.data, measured.data + measured.shape[0]);
  for (double &value : clipped)
    value = value < 0 ? 0 : value;
  const double target = std::log1p(-confidence),
               sigmas = std::sqrt(-1.2 * std::log(2 - 2 * confidence));
  for_sorted_points(law, View<const double, 1>::packed(clipped.data(), measured.shape), out,
                    execution, [&](Inversion &inversion, double value) {
                      if (value == kInfinity)
                        return value;
                      const auto excess = [&](double gap) {
                        return target - inversion.log_cdf(-gap, value + gap);
                      };
                      const double sigma = inversion.sigma(value + inversion.sigma(value));
                      return value + find_root(excess, sigmas * sigma, sigma / 4, -value);
                    });
}

} // namespace delayspec
