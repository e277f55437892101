#pragma once

#include "sums/group_record.hpp"
#include "sums/pair_walk.hpp"
#include "support/parallel.hpp"

namespace delayspec {

/// Repeats a tile's pair sums with each baseline counted as often as a resample drew it.
class BaselineBootstrap {
public:
  BaselineBootstrap(const Streams &streams, const Band &band, const GroupOptions &options)
      : band_(band), options_(options), baselines_(streams.baselines()),
        layout_(streams.channels()), records_(streams.splits() * baselines_ * layout_.size),
        walk_(streams.splits(), layout_.size), products_(layout_.length) {}

  void keep_record(Index stream, const Lanes *record) {
    std::copy_n(record, layout_.size, records_.data() + stream * layout_.size);
  }

  /// Adds to `rows`, which holds for each resample Z Re P in FFT order and then Z.
  void add_tile(double *rows, const StopSignal &stop) {
    for (Index resample = 0; resample < options_.baseline_draws.shape[0]; ++resample) {
      stop.check();
      products_.clear();
      for_resampled_pairs(options_.pairing, [&](Pairing pairing, auto factor_of) {
        add_pairs(pairing, factor_of, resample);
      });
      double *row = rows + resample * (layout_.length + 1);
      for (Index k = 0; k < layout_.length; ++k)
        row[k] += total(products_.power[2 * k]);
      row[layout_.length] += total(products_.weight);
    }
  }

private:
  template <class Factor> void add_pairs(Pairing pairing, Factor factor_of, Index resample) {
    walk_(
        pairing, baselines_,
        [&](Index split, Index baseline, Lanes *record) {
          const double factor = factor_of(options_.baseline_draws(resample, baseline));
          const Lanes *kept = records_.data() + (split * baselines_ + baseline) * layout_.size;
          for (Index k = 0; k < layout_.size; ++k)
            record[k] = factor * kept[k];
        },
        [&](const Lanes *a, const Lanes *b) { products_.add(layout_, band_.kappa.data, a, b); });
  }

  const Band &band_;
  const GroupOptions &options_;
  Index baselines_;
  RecordLayout layout_;
  LaneArray records_;
  PairWalk<Lanes> walk_;
  PairProducts products_;
};

} // namespace delayspec
