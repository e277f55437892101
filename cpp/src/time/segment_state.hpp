#pragma once

// Mixing times and the delay transform commute, so spectra are mixed channel by channel and only
// the modes are transformed. Noise and response are each a product of two sums: one over modes,
// which takes every stream to be flat in delay, and one over coherence intervals, which gives the
// dependence on delay.

#include "streams/raw_block.hpp"
#include "sums/operated/pair_terms.hpp"
#include "time/mode_algebra.hpp"

namespace delayspec {

/// The sums over the finished coherence intervals, and what they would be if each stream were flat
/// in delay.
struct IntervalSums {
  ResponseTerms terms;
  double weight = 0, noise = 0, coupling = 0, radiometer = 0, weight_per_slot = 0;

  void add(const ResponseTerms &interval, const std::vector<FilledSpectrum> &streams,
           Pairing pairing, Index splits, Index slots);
  /// Returns the terms with their dependence on delay, at the size that the modes give them.
  ResponseTerms scaled_to(const ModeSums &modes) const;
};

/// All that a segment holds between its first slot and its last.
struct SegmentState {
  SegmentState(const GroupEstimator &given, const TimeModes &given_modes, Index given_baselines);

  bool has_weighting() const { return plan.channels().weighted.size() > 0; }

  Index slots_left_in_interval() const { return interval_edges[interval + 1] - next_slot; }

  /// Moves on once all streams have mixed this many slots, which lie in one coherence interval.
  /// `waterfall.bins` starts at the first of them.
  void advance(Index count, const Waterfall &waterfall, const StopSignal &stop);

  /// Returns a stream's z as (mode, channel), given the `fit` of its notch.
  ComplexMatrix amplitudes(Index stream, const ComplexMatrix &fit) const;

  GroupEstimator estimator;
  const GroupPlan &plan;
  Index splits, baselines, streams, slots, mode_count, channels;
  /// Whether filled channels enter the noise alone, which is much cheaper than their response.
  bool folds_fills;
  std::vector<Index> interval_edges;
  std::vector<SplitModes> modes;
  /// For each stream, this is (mode, channel): F^dagger u x, and then the notch's V^T u x.
  std::vector<ComplexMatrix> moments;
  /// These are u and u^2 n, as (stream, slot).
  RealMatrix weights, noise;
  /// Each stream's operator and noise, summed over the present coherence interval.
  std::vector<FilledSpectrum> open_interval;
  IntervalSums finished_intervals;
  Index next_slot = 0;
  std::size_t interval = 0;

  /// A night of a `NightStack` is one interval that never closes. It keeps only the diagonal of
  /// each stream's operator apart, as (coherence interval of the stack, channel), if it has rows.
  struct NightIntervals {
    std::vector<Index> interval_of_slot;
    std::vector<RealMatrix> unflagged;
  };
  std::optional<NightIntervals> night;
};

/// Returns the same waterfall, with bins that start this many slots later.
inline Waterfall without_first_slots(Waterfall waterfall, Index slots) {
  if (waterfall.bins)
    waterfall.bins = View<const std::int64_t, 1>::packed(waterfall.bins.at(slots),
                                                         {waterfall.bins.shape[0] - slots});
  return waterfall;
}

/// One thread's share of a `Waterfall`, over the bins of some consecutive slots.
class PartialWaterfall {
public:
  PartialWaterfall() = default;
  /// `waterfall.bins` starts at the first of the `slots`, and may be absent.
  PartialWaterfall(const Waterfall &waterfall, Index slots);

  void add(Index slot, const ComplexArray &values);
  void merge() const;

private:
  Waterfall waterfall_;
  ComplexMatrix values_;
};

/// Fills the flags of spectra and mixes them into a segment's modes. Each thread needs one of its
/// own, and different threads may work on different streams at once.
class StreamMixer {
public:
  explicit StreamMixer(SegmentState &segment);

  /// Starts on `count` slots of one stream, which lie `offset` slots after the segment's next.
  void begin(Index split, Index baseline, Index offset, Index count);

  /// Takes the next slot from a time of `streams`. The filled spectrum is valid until the next
  /// call, but for the rows of its `filling`. In a night of a stack, it then is the `previous` one.
  FilledSpectrum &take(const Streams &streams, Index time, PartialWaterfall &waterfall);
  FilledSpectrum &previous() { return previous_; }

  /// Takes as the next slot one without data.
  void take_nothing();

  /// Takes as the next slot the difference over sqrt(2) of two spectra that are filled already,
  /// which saves filling the flags of both once more. Each is first rephased by its delay. The
  /// segment must be one that `folds_fills`.
  void take_difference(FilledSpectrum &a, FilledSpectrum &b, std::array<double, 2> delays,
                       ChannelGrid grid);

  /// Mixes the slots that were taken since `begin`.
  void mix();

  /// Does all of that for the times of `streams` from `first_time` on.
  void add(const Streams &streams, Index split, Index baseline, Index first_time, Index count,
           Index offset, PartialWaterfall &waterfall);

  OperatorCounts counts;

private:
  Index stream() const { return split_ * segment_.baselines + baseline_; }
  void record_next(double weight, double noise);

  Index split_ = 0, baseline_ = 0, offset_ = 0, taken_ = 0;
  SegmentState &segment_;
  SpectrumFiller filler_;
  FilledSpectrum filled_, previous_;
  ComplexMatrix batch_, mixing_;
  RealMatrix notch_mixing_;
  std::vector<Index> with_data_;
};

} // namespace delayspec
