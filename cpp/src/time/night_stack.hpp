#pragma once

// Crosses different nights at the same LST. A segment is then a range of LST over all nights, and a
// split is a set of nights. With the operator L = F^dagger diag(u) Pi of each night n in split a,
//
//     z_a = sum_n L_n y_n,    G_a = sum_n L_n E_n,    N_a = sum_n L_n diag(n_n) L_n^dagger.
//
// All three are sums, so memory does not grow with the nights. From there on a stack is crossed
// like any other segment.
//
// The bindings are compiled once for all instruction sets, so this header holds no lanes.

#include "delayspec/time_operator.hpp"

namespace delayspec {

/// The modes of a stack's segment, which hold for all nights.
struct StackModes {
  /// The first axis runs over evenly spaced times within a slot. Slot s is centred on s * `step`.
  TimeModes grid;
  /// This is in sidereal seconds.
  double step;
  /// The modes vary slowly once this fringe rate, in Hz, is taken out.
  double zenith_rate;
};

/// The weight Z of all pairs and the sum of tr(N_a N_b), as if the streams were flat in delay.
struct FlatTerms {
  double weight = 0, noise = 0;
};

class NightStack {
public:
  NightStack(const GroupEstimator &estimator, const StackModes &modes, Index splits,
             Index baselines);
  ~NightStack();

  /// Opens a night of a `split`. Its `times` count like the grid's, and `notch` is (time, mode).
  void begin_night(Index split, View<const double, 1> times, View<const double, 2> notch);

  /// Returns the open night, which takes its spectra as a segment of one split, or else null.
  Segment *night();

  /// Adds the open night to its split. The optional `totals` (2, time) receive u and u^2 n, summed
  /// over the baselines.
  void end_night(View<double, 2> totals, const Execution &execution);

  /// Writes Z P by delay for the nights so far. It costs far less than `finish`, but ignores how
  /// filled flags and a weighting in frequency shape response and noise.
  FlatTerms flat_power(View<double, 1> power) const;

  /// This is as `Segment::finish`. The optional `pair_weights` receive the sum of u_a u_b in each
  /// slot of the grid.
  SkyKept finish(const DelaySums &sums, View<Complex, 2> sky_matrix, View<double, 1> pair_weights,
                 const Execution &execution) const;

private:
  struct State;
  std::unique_ptr<State> state_;
};

} // namespace delayspec
