#pragma once

// The inner loop of a run. One call takes a block of raw rows, with their gains and flags, through
// to the sums of every group, band and polarisation. Each thread works on a few slots of one
// baseline at a time, so a sample is read from memory once and then stays in the cache.

#include "delayspec/time_operator.hpp"
#include "streams/raw_block.hpp"

namespace delayspec {

/// Where spectra are summed. Times are crossed with each other in the `segment` if there is one,
/// and otherwise each with itself, straight into the `sums`.
struct PowerTarget {
  const GroupEstimator *estimator = nullptr;
  DelaySums sums{};
  Segment *segment = nullptr;

  explicit operator bool() const { return estimator != nullptr; }
};

/// The noise is checked at the upper half of |delay|. These are its delays in FFT order.
inline Index first_high_delay(Index channels) { return channels / 4 + 1; }
inline Index high_delays(Index channels) {
  return std::max<Index>(channels - channels / 4 - first_high_delay(channels), 0);
}

/// The sums that a group keeps for each of its baselines.
struct BaselineSums {
  /// This is (row, baseline, channel), with `kNoiseRows` rows, on the channels without the margin.
  View<double, 3> noise;
  /// These are the sums of `NoiseExcessMeter`, as (view, baseline, delay) and (view, baseline). The
  /// first view is of rephased streams. A second one is of streams that are not rephased.
  View<double, 3> excess;
  View<double, 2> excess_count;
};

/// One group in one band and polarisation.
struct GroupWork {
  /// This indexes the call's bands.
  Index band;
  /// The group's baselines are consecutive among those of the block.
  Index first_baseline, baselines;
  PowerTarget power;
  /// This optional estimate from differences gives P_diff.
  PowerTarget differences;
  /// Whether the differences are between neighbouring channels. Otherwise they are between splits,
  /// or in a block of one split between each slot that `pairs_with_previous` and that one.
  bool differences_in_frequency;
  /// This is (slot), and optional. Without it there is no bootstrap over times.
  View<const std::int64_t, 1> bootstrap_bins;
  Waterfall waterfall;
  BaselineSums baseline_sums;
  /// The checks look at the slots that this marks, with this taper.
  View<const Flag, 1> sampled_slots;
  View<const double, 1> check_taper;
  /// This is set for each baseline whose splits `may_be_copies` at a sampled slot.
  View<Flag, 1> suspected_copies;
  /// This optional array (split, baseline, slot) receives u g, which is zero for dropped spectra.
  View<double, 3> weighted_responses;
};

/// Returns the number of splits that a group's differences have in a block of this many.
inline Index difference_splits(Index splits, bool in_frequency) {
  return in_frequency ? splits : std::max<Index>(splits / 2, 1);
}

/// What was dropped or assumed in a block.
struct BlockCounts {
  SampleCounts samples;
  NoiseCounts noise;
  OperatorCounts operators;

  BlockCounts &operator+=(const BlockCounts &other);
};

/// Writes the `auto_amplitudes` of all bands, which must come before any streams are loaded.
/// Returns the counts as (band, antenna).
std::vector<AutoCounts> prepare_autos(const std::vector<BandBlock> &bands,
                                      const Execution &execution);

/// Adds all slots of the block to the sums of the groups, and returns the counts of each.
std::vector<BlockCounts> add_block(const std::vector<BandBlock> &bands,
                                   const std::vector<GroupWork> &groups,
                                   const Execution &execution);

/// Copies streams to `out`, from this baseline and slot on, for the few uses that need them whole.
void load_streams(const BandBlock &band, Index first_baseline, Index first_slot, bool rephased,
                  const StreamBuffer &out, const Execution &execution);

} // namespace delayspec
