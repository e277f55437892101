#include "distributions/inversion.hpp"

#include "support/constants.hpp"

#include <algorithm>

namespace delayspec {
namespace {

/// Halving the spacing squares the trapezoid rule's error. So if the sums over odd and even points
/// agree this closely, only rounding is left.
constexpr double kAgreement = 1e-8;
/// The last term of a path must be this small, relative to the sum.
constexpr double kLastTerm = 1e-13;
/// A path is laid until its terms are this small, so that it can serve other points too.
constexpr double kLastTermLaid = 1e-15;
/// The terms may outweigh their sum by this factor.
constexpr double kCancellation = 300;
/// A path is reused only if the integrand turns by less than this over its first step, in radians.
constexpr double kLargestTurn = 1;
/// The hyperbola leans this far from the vertical. Beyond 1, a Gaussian would grow along it.
constexpr double kBend = 0.4;
/// The hyperbola's parameter ends here, where |t| has grown by the factor exp(40).
constexpr double kLongestPath = 40;
/// This many tail lengths out, the saddle is too close to its pole to resolve.
constexpr double kFarthest = 1e12;

} // namespace

/// This is exp(K(t) - t x) along a path, relative to its value at the crossing.
class Inversion::Integrand {
public:
  Integrand(const Inversion &inversion, const Path &path, double offset, TruePower power)
      : patch_(inversion.patch_), coupled_power_(power.coupled()),
        sky_exponent_(path.crossing.sky_exponent(power)),
        sky_exponent_slope_(path.crossing.sky_exponent_slope(power)),
        tilted_power_(coupled_power_ * (1 + patch_.derivative(sky_exponent_))),
        slope_(inversion.first_derivative(path.crossing, power) - offset) {}

  ComplexLanes terms(const Points &points) const {
    ComplexLanes exponent = points.above_tangent.at(tilted_power_) + slope_ * points.step;
    if (!patch_.is_fixed()) {
      const ComplexLanes change =
          sky_exponent_slope_ * points.step + coupled_power_ * points.above_tangent.signal;
      exponent = exponent + patch_.above_tangent(sky_exponent_, change);
    }
    return points.weight * complex_exp(exponent);
  }

private:
  const PatchPower &patch_;
  double coupled_power_, sky_exponent_, sky_exponent_slope_, tilted_power_, slope_;
};

Inversion::Inversion(const Law &distribution, PatchPower patch)
    : unit_(std::sqrt(total_weight(distribution.noise))), patch_(std::move(patch)) {
  terms_.noise.add(distribution.noise, 1 / unit_);
  const auto &nodes = terms_.noise.nodes;
  lowest_node_ = nodes.empty() ? 0 : *std::min_element(nodes.begin(), nodes.end());
  highest_node_ = nodes.empty() ? 0 : *std::max_element(nodes.begin(), nodes.end());
  if (!(lowest_node_ < 0 && highest_node_ > 0))
    throw std::invalid_argument("a distribution needs noise eigenvalues of both signs");
  // Compression moves the two rules' nodes apart, and a stray signal node would be a false pole.
  const Rule &signal = distribution.signal;
  const double total = total_weight(signal);
  for (std::size_t k = 0; k < signal.nodes.size(); ++k)
    if (signal.weights[k] > 1e-15 * total)
      terms_.signal.add(std::clamp(signal.nodes[k] / unit_, lowest_node_, highest_node_),
                        signal.weights[k] / unit_);
  coupling_ = 2 * total / unit_;
}

double Inversion::variance(TruePower power) const {
  const double fixed_sky = 1 + coupling_ * power.coupled();
  return patch_.is_fixed() ? fixed_sky : fixed_sky + patch_.variance() * power.value * power.value;
}

double Inversion::sigma(TruePower power) const {
  return unit_ * std::sqrt(variance(power.in_units_of(unit_)));
}

double Inversion::log_density(double offset, TruePower power) {
  return integrate(offset / unit_, power.in_units_of(unit_), 0) - std::log(unit_);
}

double Inversion::log_tail(double offset, TruePower power, int side) {
  const int nearer = offset < 0 ? -1 : 1;
  const double log_value = integrate(offset / unit_, power.in_units_of(unit_), nearer);
  return nearer == side ? log_value : std::log1p(-std::exp(log_value));
}

Inversion::Expansion Inversion::expansion(double t) const {
  Expansion point;
  point.t = t;
  for (std::size_t k = 0; k < terms_.noise.nodes.size(); ++k) {
    const double weight = terms_.noise.weights[k], inverse = 1 / (1 - t * terms_.noise.nodes[k]);
    point.first.noise += weight * t * inverse;
    point.second.noise += weight * inverse * inverse;
  }
  for (std::size_t k = 0; k < terms_.signal.nodes.size(); ++k) {
    const double weight = terms_.signal.weights[k], inverse = 1 / (1 - t * terms_.signal.nodes[k]);
    point.signal += weight * t * t * inverse;
    point.first.signal += weight * t * inverse * (1 + inverse);
    point.second.signal += weight * 2 * inverse * inverse * inverse;
  }
  return point;
}

double Inversion::first_derivative(const Expansion &point, TruePower power) const {
  return point.first.at(power.coupled()) +
         patch_.derivative(point.sky_exponent(power)) * point.sky_exponent_slope(power);
}

double Inversion::second_derivative(const Expansion &point, TruePower power) const {
  const double v = point.sky_exponent(power), slope = point.sky_exponent_slope(power);
  return point.second.at(power.coupled() * (1 + patch_.derivative(v))) +
         patch_.second_derivative(v) * slope * slope;
}

bool Inversion::converges_at(const Expansion &point, TruePower power) const {
  return patch_.is_fixed() || point.sky_exponent(power) * patch_.strongest() < 1;
}

Inversion::Interval Inversion::between_poles(TruePower power) const {
  const Interval of_noise{1 / lowest_node_, 1 / highest_node_};
  if (patch_.is_fixed() || power.value == 0)
    return of_noise;
  // The sky's strongest mode has a pole on either side, which may come before that of the noise.
  const auto nearest_pole = [&](double outside) {
    double inside = 0;
    for (int halving = 0; halving < 56; ++halving) {
      const double middle = (inside + outside) / 2;
      (converges_at(expansion(middle), power) ? inside : outside) = middle;
    }
    return inside;
  };
  return {nearest_pole(of_noise.low),
          nearest_pole(std::min(of_noise.high, 1 / (power.value * patch_.strongest())))};
}

double Inversion::saddle(double offset, TruePower power, int side, Interval poles) const {
  // Newton's method, which falls back on bisection. A tail's 1/t adds a pole at zero.
  double low = side > 0 ? 0 : poles.low, high = side < 0 ? 0 : poles.high;
  double t = (offset + side * std::sqrt(variance(power))) / variance(power);
  for (int iteration = 0; iteration < 200; ++iteration) {
    if (!(t > low && t < high))
      t = (low + high) / 2;
    const Expansion point = expansion(t);
    const double slope = first_derivative(point, power) - offset - (side ? 1 / t : 0);
    const double curvature = second_derivative(point, power) + (side ? 1 / (t * t) : 0);
    if (slope * slope < 1e-3 * curvature || high - low < 1e-15 * std::abs(t))
      break;
    (slope < 0 ? low : high) = t;
    t -= slope / curvature;
  }
  return t > low && t < high ? t : (low + high) / 2;
}

bool Inversion::lay_path(Path &path, double offset, TruePower power, int side, double size,
                         double bend, double spacing) const {
  // About the crossing, K less its tangent has the same form as K, with these nodes and weights.
  const double t = path.crossing.t;
  Law tilted;
  path.noise_height = 0;
  for (std::size_t k = 0; k < terms_.noise.nodes.size(); ++k) {
    const double node = terms_.noise.nodes[k], weight = terms_.noise.weights[k], gap = 1 - t * node;
    path.noise_height += weight * t * t * log_remainder(t * node);
    tilted.noise.add(node / gap, weight / (gap * gap));
  }
  for (std::size_t k = 0; k < terms_.signal.nodes.size(); ++k) {
    const double node = terms_.signal.nodes[k], gap = 1 - t * node;
    tilted.signal.add(node / gap, terms_.signal.weights[k] / (gap * gap * gap));
  }

  const Integrand integrand(*this, path, offset, power);
  path.points.clear();
  path.length = 0;
  double first = 0;
  while (path.length * spacing < kLongestPath) {
    const Lanes indices = lane_numbers() + static_cast<double>(path.length);
    const Lanes growth = complex_exp({spacing * indices, Lanes{}}).real;
    const Lanes sinh = (growth - 1.0 / growth) / 2.0, cosh = (growth + 1.0 / growth) / 2.0;
    Points points;
    points.step = size * ComplexLanes{bend * (cosh - 1.0), sinh};
    // The lower half of the path mirrors the upper, and the two share the crossing.
    points.weight =
        size * spacing / kPi *
        ComplexLanes{bend * sinh, cosh}.times(1.0 - keep(indices == 0.0, all_lanes(0.5)));
    if (side != 0)
      points.weight = side * points.weight * (t + points.step).inverse();
    ComplexLanes noise, signal;
    for (std::size_t k = 0; k < tilted.noise.nodes.size(); ++k)
      noise = noise + tilted.noise.weights[k] * log_remainder(tilted.noise.nodes[k] * points.step);
    for (std::size_t k = 0; k < tilted.signal.nodes.size(); ++k)
      signal = signal +
               tilted.signal.weights[k] * (1.0 - tilted.signal.nodes[k] * points.step).inverse();
    points.above_tangent = {noise * points.step * points.step, signal * points.step * points.step};
    path.points.push_back(points);

    const Lanes magnitudes = root(integrand.terms(points).norm());
    if (path.length == 0)
      first = magnitudes[0];
    for (Index lane = 0; lane < kLanes; ++lane) {
      ++path.length;
      if (!(magnitudes[lane] < kCancellation * first))
        return false;
      // From here the path could go straight up, where the integrand only shrinks.
      if (magnitudes[lane] < kLastTermLaid * first / spacing)
        return true;
    }
  }
  return true;
}

// Far from its saddle the integrand oscillates. If it turned once from each point to the next, the
// odd and even points would agree on a sum that is wrong.
bool Inversion::resolves_phase(const Path &path, double offset, TruePower power) const {
  if (path.length == 0)
    return false;
  const double first_step = path.points[0].step.imag[1];
  return std::abs(first_derivative(path.crossing, power) - offset) * first_step < kLargestTurn;
}

Inversion::Integral Inversion::sum_along(const Path &path, double offset, TruePower power) const {
  if (path.length == 0 || !converges_at(path.crossing, power))
    return {kNaN, kInfinity};
  const Integrand integrand(*this, path, offset, power);
  // The sum ends once a register's last term is negligible beside the path's first.
  Lanes sums{}, sizes{};
  double last = kInfinity, negligible = 0;
  for (Index first = 0; first < path.length && !(last < negligible); first += kLanes) {
    const ComplexLanes terms = integrand.terms(path.points[first / kLanes]);
    const LaneMask on_path = lane_numbers() < static_cast<double>(path.length - first);
    const Lanes size = keep(on_path, absolute(terms.real) + absolute(terms.imag));
    sums += keep(on_path, terms.imag);
    sizes += size;
    last = size[std::min(kLanes, path.length - first) - 1];
    if (first == 0)
      negligible = 0.1 * kLastTermLaid * size[0];
  }
  double even_and_odd[2] = {0, 0};
  for (Index lane = 0; lane < kLanes; ++lane)
    even_and_odd[lane % 2] += sums[lane];
  const double total = even_and_odd[0] + even_and_odd[1], magnitudes = delayspec::total(sizes);
  if (!(total > 0 && magnitudes < kInfinity))
    return {kNaN, kInfinity};
  const double height = path.noise_height + power.coupled() * path.crossing.signal +
                        patch_.value(path.crossing.sky_exponent(power));
  const double error = std::max({std::abs(even_and_odd[0] - even_and_odd[1]) / kAgreement,
                                 last / kLastTerm, magnitudes / kCancellation});
  return {height - path.crossing.t * offset + std::log(total), error / total};
}

double Inversion::integrate(double offset, TruePower power, int side) {
  if (!std::isfinite(offset))
    return std::isnan(offset) ? kNaN : -kInfinity;
  // Very far out, the tail is continued as an exponential.
  const double tail_length =
      offset > 0 ? std::max(highest_node_, power.value * patch_.strongest()) : lowest_node_;
  const double farthest =
      kFarthest * tail_length + std::copysign(1e3, tail_length) * std::sqrt(variance(power));
  if (offset / farthest > 1)
    return std::max(integrate(farthest, power, side) - (offset - farthest) / tail_length,
                    std::numeric_limits<double>::lowest());

  Path &path = paths_[side + 1];
  if (resolves_phase(path, offset, power))
    if (const Integral reused = sum_along(path, offset, power); reused.error <= 1)
      return reused.log_value;

  const Interval poles = between_poles(power);
  const double t = saddle(offset, power, side, poles);
  path.crossing = expansion(t);
  // The hyperbola must resolve the integrand's peak, and keep clear of every pole.
  const double size = std::min({2 / std::sqrt(second_derivative(path.crossing, power)),
                                poles.high - t, t - poles.low, side ? std::abs(t) : kInfinity});
  // Leaning towards the tail usually makes the integrand decay, but not for every skewed shape.
  // A finer spacing cannot mend the wrong bend cheaply, so all bends are tried at each spacing.
  const double lean = std::copysign(kBend, t);
  std::vector<double> bends{lean, -lean, 0.0};
  if (path.leans_away)
    std::swap(bends[0], bends[1]);
  Integral best{kNaN, kInfinity};
  for (double spacing = 0.06; spacing > 0.003; spacing /= 2)
    for (auto bend = bends.begin(); bend != bends.end();) {
      if (!lay_path(path, offset, power, side, size, *bend, spacing)) {
        bend = bends.erase(bend);
        continue;
      }
      const Integral integral = sum_along(path, offset, power);
      if (integral.error <= 1) {
        path.leans_away = *bend == -lean;
        return integral.log_value;
      }
      if (integral.error < best.error)
        best = integral;
      ++bend;
    }
  // An answer that is merely short of the target is still good to 1e-5.
  return best.error < 1e3 ? best.log_value : kNaN;
}

} // namespace delayspec
