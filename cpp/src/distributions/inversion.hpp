#pragma once

#include "distributions/patch_power.hpp"
#include "distributions/rules.hpp"

namespace delayspec {

/// The true power, which is the mean of the bandpower.
struct TruePower {
  double value = 0;
  /// This bandpower's signal terms are those of the distribution times this factor.
  double coupling_factor = 1;

  /// Returns what multiplies the signal terms.
  double coupled() const { return value * coupling_factor; }
  TruePower in_units_of(double unit) const { return {value / unit, coupling_factor}; }
};

/// Computes densities and tail probabilities from the cumulant generating function K:
///
///     f(x) = 1/(2 pi i) integral exp(K(t) - t x) dt,   with a further factor 1/t for a tail.
///
/// The path crosses the real axis at the saddle point, so the terms do not cancel and the result
/// keeps its relative accuracy in the tails. It is a hyperbola, on which even one Laplacian's
/// integrand decays exponentially and the trapezoid rule converges fast. A path is reused for as
/// long as it passes the checks on its error, so neighbouring points are cheap. For that reason
/// each thread needs its own object.
class Inversion {
public:
  /// The noise terms must have nodes of both signs, as those of any cross product have.
  explicit Inversion(const Law &distribution, PatchPower patch = {});

  /// These take x - power as the `offset`, since foregrounds would swamp it in x.
  double log_density(double offset, TruePower power = {});
  double log_cdf(double offset, TruePower power = {}) { return log_tail(offset, power, -1); }
  double log_sf(double offset, TruePower power = {}) { return log_tail(offset, power, 1); }

  /// Returns the standard deviation of the bandpower.
  double sigma(TruePower power) const;

private:
  /// For a fixed sky, K - P t and its derivatives have a noise part and a part linear in the power.
  template <class T> struct Parts {
    T noise{}, signal{};
    T at(double coupled_power) const { return noise + coupled_power * signal; }
  };
  /// This describes K - P t near a real t.
  struct Expansion {
    double t = 0;
    /// This is the signal part of K - P t itself.
    double signal = 0;
    Parts<double> first, second;

    /// Returns the part of K that is proportional to the power, which `PatchPower` calls v.
    double sky_exponent(TruePower power) const {
      return power.value * t + power.coupled() * signal;
    }
    double sky_exponent_slope(TruePower power) const {
      return power.value + power.coupled() * first.signal;
    }
  };
  /// These are consecutive points of a path, one in each lane.
  struct Points {
    /// This is t less the path's crossing.
    ComplexLanes step;
    /// This is the weight in the trapezoid rule, with any factor 1/t.
    ComplexLanes weight;
    /// This is K less its tangent at the crossing, for a fixed sky.
    Parts<ComplexLanes> above_tangent;
  };
  struct Path {
    Expansion crossing;
    /// This is the noise part of K at the crossing.
    double noise_height = 0;
    Index length = 0;
    std::vector<Points> points;
    /// Whether the last path had to lean away from the tail, as the next one then tends to.
    bool leans_away = false;
  };
  struct Integral {
    double log_value;
    /// The estimated error is relative to the one that is allowed.
    double error;
  };
  struct Interval {
    double low, high;
  };
  class Integrand;

  // In all that follow, `side` is the sign of t for a tail, and zero for the density.
  double log_tail(double offset, TruePower power, int side);
  double integrate(double offset, TruePower power, int side);
  double variance(TruePower power) const;
  Expansion expansion(double t) const;
  bool converges_at(const Expansion &point, TruePower power) const;
  Interval between_poles(TruePower power) const;
  double second_derivative(const Expansion &point, TruePower power) const;
  double first_derivative(const Expansion &point, TruePower power) const;
  double saddle(double offset, TruePower power, int side, Interval poles) const;
  bool lay_path(Path &path, double offset, TruePower power, int side, double size, double bend,
                double spacing) const;
  bool resolves_phase(const Path &path, double offset, TruePower power) const;
  Integral sum_along(const Path &path, double offset, TruePower power) const;

  /// The private functions work in units of the noise's standard deviation.
  double unit_;
  Law terms_;
  PatchPower patch_;
  double coupling_, lowest_node_, highest_node_;
  /// There is one path for the lower tail, one for the density and one for the upper tail.
  Path paths_[3];
};

} // namespace delayspec
