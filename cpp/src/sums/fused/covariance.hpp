#pragma once

#include "sums/fused/record.hpp"
#include "sums/pair_walk.hpp"
#include "support/fft.hpp"
#include "support/unset_array.hpp"

namespace delayspec {

/// A chunk's share of the sums between delays; see `GroupSums`.
struct CovarianceSums {
  std::vector<double> lags, signal, tones, borrowed_lags;
};

/// What the threads of one call share.
struct CovariancePlan {
  CovariancePlan(const GroupOptions &options, Index length);

  /// Two delays, as offsets into a spectrum, and their lag as an offset into a full circulant.
  struct Entry {
    std::int32_t first, second, lag;
  };

  RealFft noise_fft, window_fft;
  std::vector<Entry> entries;
};

/// The sums between delays. A record gains the transforms of u^2 r^2 v and, for the window, of
/// u r padded. Both are real sequences, and in their packed form Re conj(a) b is a plain product.
template <class TimeLanes> class GroupCovariance {
public:
  GroupCovariance(const CovariancePlan &plan, const RecordLayout &layout, Index streams);

  /// Takes a record whose noise section holds r^2 v, and whose r is yet to be weighted.
  void complete_record(Index stream, TimeLanes *record);
  void add_term(const TimeLanes *a, const TimeLanes *b);
  /// The terms of `PairProducts::add_two_splits`, which must follow, and its own running sums.
  void add_two_splits(const TimeLanes *a, const TimeLanes *b, TimeLanes *before_a,
                      TimeLanes *before_b);
  /// `reach` is the sky's amplitude in each stream's partners, and `pair_weight` these times' Z.
  /// `borrowed` is their coupling to the mean power.
  void finish_tile(const std::vector<TimeLanes> &reach, TimeLanes pair_weight, TimeLanes borrowed);
  /// The sums since the last call.
  CovarianceSums take_sums();

private:
  const CovariancePlan &plan_;
  RecordLayout layout_;
  UnsetArray<TimeLanes> stream_noise_;
  std::vector<TimeLanes> products_, signal_products_, coupling_, coupling_sum_, signal_;
  /// `products_` holds the noise of one tile, and these its sums.
  std::vector<TimeLanes> noise_sum_, borrowed_sum_;
};

} // namespace delayspec
