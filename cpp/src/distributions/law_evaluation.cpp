#include "distributions/inversion.hpp"
#include "support/constants.hpp"
#include "support/parallel.hpp"
#include "support/root.hpp"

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

/// The true power at which `value` is the 1 - `confidence` quantile. Both functions take a power.
template <class LogCdf, class Sigma>
double upper_limit_of(double value, double confidence, LogCdf log_cdf, Sigma sigma_at) {
  if (value == kInfinity)
    return value;
  const double target = std::log1p(-confidence), sigma = sigma_at(value + sigma_at(value));
  const auto excess = [&](double gap) { return target - log_cdf(-gap, value + gap); };
  const double sigmas = std::sqrt(std::max(-1.2 * std::log(2 - 2 * confidence), 0.0));
  return value + find_root(excess, sigmas * sigma, sigma / 4, -value);
}

/// The true over the stated noise level, of mean square one, if the stated one is a Gamma variable
/// of this relative variance.
Rule noise_levels(double scatter) {
  constexpr double kNegligible = 1e-5;
  constexpr Index kGrid = 200, kNodes = 7;
  Rule levels;
  if (scatter < kNegligible) {
    levels.add(1, 1);
    return levels;
  }
  for (Index k = -kGrid; k <= kGrid; ++k) {
    const double log_level = 10 * std::sqrt(scatter) * k / kGrid;
    levels.add(log_level, std::exp((1 - log_level - std::exp(-log_level)) / scatter));
  }
  levels.compress(kNodes);
  double total = 0, squares = 0;
  for (std::size_t k = 0; k < levels.nodes.size(); ++k) {
    total += levels.weights[k];
    squares += levels.weights[k] * std::exp(2 * levels.nodes[k]);
  }
  for (std::size_t k = 0; k < levels.nodes.size(); ++k) {
    levels.nodes[k] = std::exp(levels.nodes[k]) * std::sqrt(total / squares);
    levels.weights[k] /= total;
  }
  return levels;
}

/// A law mixed over noise levels. Each level keeps its own paths.
class Mixture {
public:
  Mixture(const Law &law, const Rule &levels)
      : levels_(levels), inversions_(levels.nodes.size(), Inversion(law)) {}

  double sf(double offset) {
    return mean([&](Inversion &law, double level) { return law.log_sf(offset / level, 0); });
  }
  double log_cdf(double offset, double power) {
    if (inversions_.size() == 1)
      return inversions_[0].log_cdf(offset, power);
    return std::log(mean(
        [&](Inversion &law, double level) { return law.log_cdf(offset / level, power / level); }));
  }
  /// The logarithm of the mean of exp `log_value(inversion, level)`, which may lie far in a tail.
  template <class LogValue> double log_mean(LogValue log_value) {
    double highest = -kInfinity, sum = 0;
    for (std::size_t k = 0; k < inversions_.size(); ++k) {
      const double term = log_value(inversions_[k], levels_.nodes[k]);
      const double raised = std::max(highest, term);
      sum = sum * std::exp(highest - raised) + levels_.weights[k] * std::exp(term - raised);
      highest = raised;
    }
    return highest + std::log(sum);
  }
  double sigma(double power) const { return inversions_[0].sigma(power); }

private:
  template <class LogValue> double mean(LogValue log_value) {
    double sum = 0;
    for (std::size_t k = 0; k < inversions_.size(); ++k)
      sum += levels_.weights[k] * std::exp(log_value(inversions_[k], levels_.nodes[k]));
    return std::min(sum, 1.0);
  }

  const Rule &levels_;
  std::vector<Inversion> inversions_;
};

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
  for_sorted_points(
      law, View<const double, 1>::packed(clipped.data(), measured.shape), out, execution,
      [&](Inversion &inversion, double value) {
        return upper_limit_of(
            value, confidence,
            [&](double offset, double power) { return inversion.log_cdf(offset, power); },
            [&](double power) { return inversion.sigma(power); });
      });
}

void scan_law(const Law &law, double measured, double noise_scatter, View<const double, 1> powers,
              View<double, 2> out, const Execution &execution) {
  const Rule levels = noise_levels(noise_scatter);
  parallel_for(2, 1, execution, [&](Index tails) {
    Mixture mixture(law, levels);
    for (Index k = 0; k < powers.shape[0]; ++k) {
      const double power = powers(k), offset = measured - power;
      const double value = mixture.log_mean([&](Inversion &one, double level) {
        return !tails       ? one.log_density(offset / level, power / level) - std::log(level)
               : offset < 0 ? one.log_cdf(offset / level, power / level)
                            : one.log_sf(offset / level, power / level);
      });
      out(!tails ? 0 : offset < 0 ? 1 : 2, k) = value;
      if (tails)
        out(offset < 0 ? 2 : 1, k) = std::log1p(-std::exp(value));
    }
  });
}

void p_values_and_limits(const Law &shape, const ScaledBandpowers &bandpowers, double confidence,
                         View<double, 1> p_value, View<double, 1> upper_limit,
                         const Execution &execution) {
  const double unit = std::sqrt(total_weight(shape.noise)),
               coupling = 2 * total_weight(shape.signal);
  const auto scale_of = [&](Index k) { return bandpowers.sigma_noise(k) / unit; };
  const auto value_of = [&](Index k) { return bandpowers.power(k) / scale_of(k); };
  std::vector<Index> order;
  for (Index k = 0; k < p_value.shape[0]; ++k) {
    p_value(k) = kNaN;
    upper_limit(k) = kInfinity;
    if (scale_of(k) > 0 && scale_of(k) < kInfinity && !std::isnan(value_of(k)))
      order.push_back(k);
  }
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return value_of(a) < value_of(b); });
  const Rule levels = noise_levels(bandpowers.noise_scatter);
  const auto size = static_cast<Index>(order.size());
  parallel_workers(ceil_div(size, kRun), execution, [&](const StopSignal &stop) {
    return [&](Index run) {
      Mixture noise(shape, levels), law(shape, levels);
      double last_value = kNaN, last_boost = kNaN, limit = kNaN;
      for (Index place = run * kRun; place < std::min(size, (run + 1) * kRun); ++place) {
        stop.check();
        const Index k = order[place];
        const double value = std::max(value_of(k), 0.0);
        const double boost = coupling > 0 ? bandpowers.coupling(k) / (scale_of(k) * coupling) : 0;
        p_value(k) = noise.sf(value_of(k));
        if (value != last_value || boost != last_boost)
          limit = upper_limit_of(
              value, confidence,
              [&](double offset, double power) { return law.log_cdf(offset, boost * power); },
              [&](double power) { return law.sigma(boost * power); });
        last_value = value;
        last_boost = boost;
        upper_limit(k) = scale_of(k) * limit;
      }
    };
  });
}

} // namespace delayspec
