#pragma once

#include "sums/fused/record.hpp"
#include "sums/pair_walk.hpp"
#include "sums/partial_sums.hpp"
#include "support/parallel.hpp"

namespace delayspec {

/// Repeats a tile's pair sums with each baseline counted as often as a resample drew it.
template <class TimeLanes> class BaselineBootstrap {
public:
  BaselineBootstrap(const Band &band, const GroupOptions &options, Index splits, Index baselines)
      : band_(band), options_(options), baselines_(baselines), layout_(band.taper.shape[0]),
        records_(splits * baselines * layout_.size), walk_(splits, layout_.size),
        products_(layout_.length) {}

  void keep_record(Index stream, const TimeLanes *record) {
    std::copy_n(record, layout_.size, records_.data() + stream * layout_.size);
  }

  /// Adds the tile to `rows`, of which there is one for each resample.
  void add_tile(std::vector<PartialSums::BootstrapRow> &rows, const StopSignal &stop) {
    const Index delays = layout_.length;
    for (Index resample = 0; resample < options_.baseline_draws.shape[0]; ++resample) {
      stop.check();
      products_.clear();
      for_resampled_pairs(options_.pairing, [&](Pairing pairing, auto factor_of) {
        add_pairs(pairing, factor_of, resample);
      });
      if (resample == static_cast<Index>(rows.size()))
        rows.push_back({resample, RealArray::Zero(delays), RealArray::Zero(1)});
      for (Index delay = 0; delay < delays; ++delay)
        rows[resample].power(delay) += total(products_.power[2 * fft_bin(delay, delays)]);
      rows[resample].weight(0) += total(products_.weight);
    }
  }

private:
  template <class Factor> void add_pairs(Pairing pairing, Factor factor_of, Index resample) {
    walk_(
        pairing, baselines_,
        [&](Index split, Index baseline, TimeLanes *record) {
          const double factor = factor_of(options_.baseline_draws(resample, baseline));
          const TimeLanes *kept = records_.data() + (split * baselines_ + baseline) * layout_.size;
          for (Index k = 0; k < layout_.size; ++k)
            record[k] = factor * kept[k];
        },
        [&](const TimeLanes *a, const TimeLanes *b) {
          products_.add(layout_, band_.kappa.data, a, b);
        });
  }

  const Band &band_;
  const GroupOptions &options_;
  Index baselines_;
  RecordLayout layout_;
  std::vector<TimeLanes> records_;
  PairWalk<TimeLanes> walk_;
  PairProducts<TimeLanes> products_;
};

} // namespace delayspec
