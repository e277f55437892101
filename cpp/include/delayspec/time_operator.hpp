#pragma once

#include "delayspec/estimator.hpp"

namespace delayspec {

/// How the times of one segment are crossed. The arrays are (split, slot, mode).
struct TimeModes {
  /// This is F, for the weight B = F F^dagger between times. The kernel is fastest if each row's
  /// zeros lie at its ends.
  View<const Complex, 3> weights;
  /// This is E, for the sky's covariance S = E E^dagger, with S(0) = 1.
  View<const Complex, 3> sky;
  /// The weighted fit of these optional modes is subtracted from each stream.
  View<const double, 3> notch{};
  /// This lists the first slot of each *coherence interval*, then the number of slots. How noise
  /// and response depend on the delay is averaged over an interval, which should be about as long
  /// as B and S both stay coherent.
  View<const std::int64_t, 1> cells;
  /// This is set if only the power over its noise error is wanted. Z cancels in that, and may then
  /// leave out what filled channels add to it.
  bool only_ratio = false;
};

/// What a segment keeps of the sky, before any dependence on delay.
struct SkyKept {
  /// These are sum_ab Re tr(G_a^dagger G_b), and its value for an operator that passes everything.
  /// G_a is what the operators of stream a make of the sky's modes E.
  double weight = 0, full_weight = 0;
};

/// The sums of u O x and of u over all streams, in bins of time.
struct Waterfall {
  /// This gives the bin of each time, and must never fall.
  View<const std::int64_t, 1> bins{};
  /// These two are (bin, channel) and (bin).
  View<Complex, 2> values{};
  View<double, 1> weights{};
};

struct SegmentState;

/// One group's sums over one segment of time, in which times are mixed before they are squared:
///
///     z_a = F^dagger diag(u_a) Pi_a y_a,    P = sum_ab z_a^dagger z_b / Z
///
/// for the notch Pi. Z holds the signal lost. The data must not be rephased. Memory is that of the
/// modes, however many times there are.
class Segment {
public:
  Segment(const GroupEstimator &estimator, const TimeModes &modes, Index baselines);
  /// This is for the library's own use.
  explicit Segment(std::unique_ptr<SegmentState> state);
  ~Segment();

  /// Adds the next slots, also to the optional `waterfall`.
  OperatorCounts add(const Streams &streams, const Waterfall &waterfall,
                     const Execution &execution);

  /// After the last slot, adds the segment to the group's `sums`. Their bootstrap may be over
  /// baselines only. The optional `sky_matrix` (mode of E, mode of E) is set to the Hermitian part
  /// of sum_ab G_a^dagger G_b.
  SkyKept finish(const DelaySums &sums, View<Complex, 2> sky_matrix, const Execution &execution);

  /// Returns the number of slots that have yet to be added.
  Index slots_left() const;

  /// The state is private to the library.
  SegmentState &state() { return *state_; }

private:
  std::unique_ptr<SegmentState> state_;
};

} // namespace delayspec
