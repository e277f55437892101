#pragma once

#include "delayspec/law.hpp"

namespace delayspec {

double total_weight(const Rule &rule);

/// Densities and tail probabilities from the cumulant generating function K:
///
///     f(x) = 1/(2 pi i) integral exp(K(t) - t x) dt,   and with 1/t for a tail.
///
/// The path crosses the real axis at the saddle point, so the terms do not cancel and the result
/// keeps its relative accuracy in the tails. It is a hyperbola, on which even one Laplacian's
/// integrand decays exponentially and the trapezoid rule converges fast. A path is reused for as
/// long as it passes the checks on its error, so neighbouring points are cheap. Not thread-safe.
class Inversion {
public:
  /// The law's noise rule must have nodes of both signs, as that of any cross product has.
  explicit Inversion(const Law &law);

  /// All take x - power as the `offset`, since foregrounds would swamp it in x.
  double log_density(double offset, double power);
  double log_cdf(double offset, double power) { return log_tail(offset, power, -1); }
  double log_sf(double offset, double power) { return log_tail(offset, power, 1); }

  double sigma(double power) const;

private:
  /// The noise and signal parts of K - P t, or of a derivative.
  template <class T> struct Parts {
    T noise, signal;
    T at(double power) const { return noise + power * signal; }
  };
  struct Derivatives {
    Parts<double> first, second;
  };
  struct Point {
    /// t less the path's crossing, and dt/du with any 1/t.
    Complex step, factor;
    /// K less its tangent at the crossing.
    Parts<Complex> curvature;
  };
  struct Path {
    double crossing = 0;
    Parts<double> height{}, slope{};
    std::vector<Point> points;
  };
  struct Sum {
    double log_value, error;
  };

  double log_tail(double offset, double power, int side);
  /// `side` is the sign of t for a tail, or zero for the density.
  double integrate(double offset, double power, int side);
  Derivatives derivatives(double t) const;
  double saddle(double offset, double power, int side) const;
  bool lay_path(Path &path, double offset, double power, int side, double bend,
                double spacing) const;
  static Complex term(const Path &path, const Point &point, double offset, double power);
  static Sum sum(const Path &path, double offset, double power);

  /// In units of the noise's standard deviation, `unit_`.
  Law law_;
  double unit_, signal_variance_, lowest_node_, highest_node_;
  Path paths_[3];
};

} // namespace delayspec
