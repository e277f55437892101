#pragma once

// The noise that differences measure. Two splits see the same sky, so their difference holds only
// noise. With one split, two neighbouring times serve instead.
//
// The quantity that is summed is variance times exposure, which is T_sys^2 / dnu.

#include "streams/channel_lanes.hpp"
#include "streams/raw_block.hpp"

namespace delayspec {

/// Consecutive times of one baseline in all splits, within one noise cell or across several.
struct BaselineTimes {
  const StreamBuffer &streams;
  Index baseline;
  /// This promises that each spectrum has one positive exposure in all its unflagged channels.
  bool evenly_exposed = false;

  Index splits() const { return streams.flags.shape[0]; }
  Index channels() const { return streams.flags.shape[3]; }
  SpectrumRow row(Index split, Index time) const {
    return spectrum_row(streams, split, baseline, time);
  }
};

/// Adds the differences that end at `time` to `measured`, and their number to `samples`. With one
/// split there is one only if `pairs_with_previous`. Returns how many were no more than rounding.
Index add_differences(const BaselineTimes &times, Index time, bool pairs_with_previous,
                      double *measured, double *samples);

/// Adds what the autos predict for a spectrum, and its flags, to `sums` (row, channel). Returns
/// whether every unflagged sample has both a variance and an exposure.
bool add_prediction(const SpectrumRow &spectrum, const View<double, 2> &sums, NoiseCounts &counts);

/// The noise of one baseline in one noise cell, for samples whose noise the autos do not give.
///
/// Each time takes its noise from the cell's other times, since a weight that knows its own
/// sample's noise biases the power.
class CellNoise {
public:
  /// Measures the `count` times that start at `first`. `follows` marks those that come straight
  /// after the time before, and starts at the cell's first time too.
  void measure(const BaselineTimes &times, Index first, Index count, const Flag *follows);

  /// Gives a variance to the samples that lack one, or with `replace_all` to all, and flags them if
  /// that fails. `time` counts from the cell's start. New flags are added to `flagged`.
  void complete(const SpectrumRow &spectrum, Index time, bool replace_all, double *flagged,
                NoiseCounts &counts);

private:
  void estimate(Index event);

  /// An event is what gives one independent estimate: a time, or with one split a pair of times.
  Index times_per_event_ = 1, events_ = 0, channels_ = 0;
  /// These are (event, channel).
  std::vector<double> measured_, samples_;
  /// The estimate for `estimated_event_` by channel, which is NaN if there is none.
  std::vector<double> estimate_;
  Index estimated_event_ = -1;
  bool used_own_event_ = false;
};

NoiseCounts &operator+=(NoiseCounts &total, const NoiseCounts &part);

} // namespace delayspec
