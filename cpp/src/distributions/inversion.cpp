#include "distributions/inversion.hpp"

#include "support/constants.hpp"

#include <algorithm>
#include <numeric>

namespace delayspec {
namespace {

/// Halving the spacing squares the trapezoid rule's error, so agreement this close with every
/// other point leaves only rounding.
constexpr double kAgreement = 1e-8;
/// The last term of a path, beside the sum: as required, and as laid so that it can be reused.
constexpr double kLastTerm = 1e-13, kLastTermLaid = 1e-15;
/// How far the terms may outweigh their sum.
constexpr double kCancellation = 300;
/// The hyperbola's lean. Beyond 1, a Gaussian would grow along it.
constexpr double kBend = 0.4;
/// This many tail lengths out, the saddle is too close to its pole to resolve.
constexpr double kFarthest = 1e12;

/// (-log(1 - z) - z) / z^2
Complex log_remainder(Complex z) {
  const double x = z.real(), y = z.imag(), norm = x * x + y * y;
  if (norm > 0.01) {
    const Complex rest(-0.5 * std::log((1 - x) * (1 - x) + y * y) - x, std::atan2(y, 1 - x) - y);
    return rest * Complex(x * x - y * y, -2 * x * y) / (norm * norm);
  }
  double real = 0, imag = 0;
  for (int order = norm > 1e-6 ? 17 : 7; order >= 2; --order) {
    const double next = real * x - imag * y + 1.0 / order;
    imag = real * y + imag * x;
    real = next;
  }
  return {real, imag};
}

} // namespace

double total_weight(const Rule &rule) {
  return std::accumulate(rule.weights.begin(), rule.weights.end(), 0.0);
}

Inversion::Inversion(const Law &law) : unit_(std::sqrt(total_weight(law.noise))) {
  law_.noise.add(law.noise, 1 / unit_);
  const auto &nodes = law_.noise.nodes;
  if (nodes.empty() || !((lowest_node_ = *std::min_element(nodes.begin(), nodes.end())) < 0) ||
      !((highest_node_ = *std::max_element(nodes.begin(), nodes.end())) > 0))
    throw std::invalid_argument("a law needs noise eigenvalues of both signs");
  // Compression moves the two rules' nodes apart; a stray signal node would be a false pole.
  const double total = total_weight(law.signal);
  for (std::size_t k = 0; k < law.signal.nodes.size(); ++k)
    if (law.signal.weights[k] > 1e-15 * total)
      law_.signal.add(std::clamp(law.signal.nodes[k] / unit_, lowest_node_, highest_node_),
                      law.signal.weights[k] / unit_);
  signal_variance_ = 2 * total / unit_;
}

double Inversion::sigma(double power) const {
  return unit_ * std::sqrt(1 + signal_variance_ * power / unit_);
}

double Inversion::log_density(double offset, double power) {
  return integrate(offset / unit_, power / unit_, 0) - std::log(unit_);
}

double Inversion::log_tail(double offset, double power, int side) {
  const int nearer = offset < 0 ? -1 : 1;
  const double log_value = integrate(offset / unit_, power / unit_, nearer);
  return nearer == side ? log_value : std::log1p(-std::exp(log_value));
}

Inversion::Derivatives Inversion::derivatives(double t) const {
  Derivatives result{};
  for (std::size_t k = 0; k < law_.noise.nodes.size(); ++k) {
    const double inverse = 1 / (1 - t * law_.noise.nodes[k]);
    result.first.noise += law_.noise.weights[k] * t * inverse;
    result.second.noise += law_.noise.weights[k] * inverse * inverse;
  }
  for (std::size_t k = 0; k < law_.signal.nodes.size(); ++k) {
    const double inverse = 1 / (1 - t * law_.signal.nodes[k]);
    result.first.signal += law_.signal.weights[k] * t * inverse * (1 + inverse);
    result.second.signal += law_.signal.weights[k] * 2 * inverse * inverse * inverse;
  }
  return result;
}

double Inversion::saddle(double offset, double power, int side) const {
  double low = side > 0 ? 0 : 1 / lowest_node_, high = side < 0 ? 0 : 1 / highest_node_;
  const double variance = 1 + signal_variance_ * power;
  double t = (offset + side * std::sqrt(variance)) / variance;
  for (int iteration = 0; iteration < 200; ++iteration) {
    if (!(t > low && t < high))
      t = (low + high) / 2;
    const Derivatives found = derivatives(t);
    const double slope = found.first.at(power) - offset - (side ? 1 / t : 0);
    const double curvature = found.second.at(power) + (side ? 1 / (t * t) : 0);
    if (slope * slope < 1e-3 * curvature || high - low < 1e-15 * std::abs(t))
      break;
    (slope < 0 ? low : high) = t;
    t -= slope / curvature;
  }
  return t > low && t < high ? t : (low + high) / 2;
}

bool Inversion::lay_path(Path &path, double offset, double power, int side, double bend,
                         double spacing) const {
  // About the crossing, K is again a law of this form: with the nodes and weights below.
  const double t = path.crossing;
  Law tilted;
  path.height = {};
  for (std::size_t k = 0; k < law_.noise.nodes.size(); ++k) {
    const double node = law_.noise.nodes[k], weight = law_.noise.weights[k], gap = 1 - t * node;
    path.height.noise += weight * t * t * log_remainder(t * node).real();
    tilted.noise.add(node / gap, weight / (gap * gap));
  }
  for (std::size_t k = 0; k < law_.signal.nodes.size(); ++k) {
    const double node = law_.signal.nodes[k], weight = law_.signal.weights[k], gap = 1 - t * node;
    path.height.signal += weight * t * t / gap;
    tilted.signal.add(node / gap, weight / (gap * gap * gap));
  }
  const Derivatives found = derivatives(t);
  path.slope = found.first;
  const double size = std::min({2 / std::sqrt(found.second.at(power)), 1 / highest_node_ - t,
                                t - 1 / lowest_node_, side ? std::abs(t) : kInfinity});

  path.points.clear();
  double first = 0;
  for (Index index = 0; index * spacing < 40; ++index) {
    const double sinh = std::sinh(index * spacing), cosh = std::cosh(index * spacing);
    Point point{size * Complex(bend * (cosh - 1), sinh),
                size * Complex(bend * sinh, cosh) * (spacing / kPi / (index ? 1 : 2)),
                {}};
    const Complex step = point.step;
    if (side)
      point.factor /= static_cast<double>(side) * (t + step);
    for (std::size_t k = 0; k < tilted.noise.nodes.size(); ++k)
      point.curvature.noise +=
          tilted.noise.weights[k] * log_remainder(step * tilted.noise.nodes[k]);
    for (std::size_t k = 0; k < tilted.signal.nodes.size(); ++k) {
      const Complex gap = 1.0 - step * tilted.signal.nodes[k];
      point.curvature.signal += tilted.signal.weights[k] / std::norm(gap) * std::conj(gap);
    }
    point.curvature = {point.curvature.noise * step * step, point.curvature.signal * step * step};
    path.points.push_back(point);
    const double magnitude = std::abs(term(path, point, offset, power));
    first = index ? first : magnitude;
    if (!(magnitude < kCancellation * first))
      return false;
    // From here the path could go straight up, where the integrand only shrinks.
    if (magnitude < kLastTermLaid * first / spacing)
      break;
  }
  return true;
}

Complex Inversion::term(const Path &path, const Point &point, double offset, double power) {
  return point.factor *
         std::exp(point.curvature.at(power) + (path.slope.at(power) - offset) * point.step);
}

Inversion::Sum Inversion::sum(const Path &path, double offset, double power) {
  double halves[2] = {0, 0}, magnitudes = 0, last = kInfinity;
  for (std::size_t index = 0; index < path.points.size(); ++index) {
    const Complex value = term(path, path.points[index], offset, power);
    halves[index % 2] += value.imag();
    magnitudes += last = std::abs(value.real()) + std::abs(value.imag());
    if (last < 0.1 * kLastTermLaid * magnitudes)
      break;
  }
  const double total = halves[0] + halves[1];
  if (!(total > 0 && magnitudes < kInfinity))
    return {kNaN, kInfinity};
  return {path.height.at(power) - path.crossing * offset + std::log(total),
          std::max({std::abs(halves[0] - halves[1]) / kAgreement, last / kLastTerm,
                    magnitudes / kCancellation}) /
              total};
}

double Inversion::integrate(double offset, double power, int side) {
  if (!std::isfinite(offset))
    return std::isnan(offset) ? kNaN : -kInfinity;
  const double node = offset > 0 ? highest_node_ : lowest_node_;
  const double farthest =
      kFarthest * node + std::copysign(1e3, node) * sigma(power * unit_) / unit_;
  if (offset / farthest > 1)
    return std::max(integrate(farthest, power, side) - (offset - farthest) / node,
                    std::numeric_limits<double>::lowest());

  Path &path = paths_[side + 1];
  Sum best = sum(path, offset, power);
  if (best.error <= 1)
    return best.log_value;
  best = {kNaN, kInfinity};
  path.crossing = saddle(offset, power, side);
  // Leaning towards the tail usually makes the integrand decay, but skewed laws can differ.
  const double lean = std::copysign(kBend, path.crossing);
  for (const double bend : {lean, -lean, 0.0})
    for (double spacing = 0.06;
         spacing > 0.003 && lay_path(path, offset, power, side, bend, spacing); spacing /= 2) {
      const Sum found = sum(path, offset, power);
      if (found.error <= 1)
        return found.log_value;
      if (found.error < best.error)
        best = found;
    }
  // An answer that is merely short of the target is still good to 1e-5.
  return best.error < 1e3 ? best.log_value : kNaN;
}

} // namespace delayspec
