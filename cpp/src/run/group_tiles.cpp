#include "run/group_tiles.hpp"

#include "streams/combine_rows.hpp"
#include "streams/gather_row.hpp"
#include "sums/group_plan.hpp"

namespace delayspec {

GroupTiles::GroupTiles(const BandBlock &band, const GroupWork &group, const BaselineSums &sums)
    : band_(band), group_(group), sums_(sums),
      first_channel_(group.power.estimator->plan().channels().first), loader_(band),
      differences_(difference_splits(band.block.splits(), group.differences_in_frequency),
                   band.recipe.channels, false) {}

Streams GroupTiles::load(Index baseline, Index first, Index end) {
  baseline_ = baseline;
  first_ = first;
  end_ = end;
  tile_ = loader_.load(group_.first_baseline + baseline, first, end, group_.baselines);
  const View<double, 3> &noise = sums_.noise;
  loader_.add_noise_sums(
      {noise.at(0, baseline), {kNoiseRows, noise.shape[2]}, {noise.strides[0], 1}}, first_channel_);
  look_for_copies();
  measure_noise_excess(0);
  // The estimators use only how the exposure varies over the band, and are quicker without one.
  Streams streams = read_only(tile_);
  if (loader_.evenly_exposed())
    streams.exposure = {};
  return streams;
}

SpectrumRow GroupTiles::inner_row(Index split, Index slot) const {
  return from_channel(spectrum_row(tile_, split, 0, slot - first_), first_channel_);
}

void GroupTiles::look_for_copies() {
  for (Index slot = first_; slot < end_; ++slot)
    for (Index split = 1; group_.sampled_slots(slot) && split < band_.block.splits(); ++split)
      if (may_be_copies(inner_row(split - 1, slot), inner_row(split, slot), sums_.noise.shape[2]))
        // Threads that share a baseline's slots may all set this.
        __atomic_store_n(group_.suspected_copies.at(baseline_), Flag{1}, __ATOMIC_RELAXED);
}

void GroupTiles::measure_noise_excess(Index view) {
  const auto add = [&](const SpectrumRow &a, const SpectrumRow &b) {
    if (!meter_)
      meter_.emplace(group_.check_taper);
    meter_->add(a, b, sums_.excess.at(view, baseline_), sums_.excess_count(view, baseline_));
  };
  for (Index slot = first_; slot < end_; ++slot) {
    if (!group_.sampled_slots(slot))
      continue;
    for (Index split = 0; split + 1 < band_.block.splits(); split += 2)
      add(inner_row(split, slot), inner_row(split + 1, slot));
    if (band_.block.pairs_with_previous(slot))
      add(inner_row(0, slot - 1), inner_row(0, slot));
  }
}

Streams GroupTiles::differences() {
  const StreamBuffer out = differences_.resized(end_ - first_, group_.baselines);
  const Index channels = band_.recipe.channels;
  // A difference over sqrt(2) has the noise of its inputs.
  const double half_root = std::sqrt(0.5);
  for (Index split = 0; split < out.flags.shape[0]; ++split)
    for (Index time = 0; time < end_ - first_; ++time) {
      const SpectrumRow difference = spectrum_row(out, split, 0, time);
      if (group_.differences_in_frequency) {
        const SpectrumRow row = spectrum_row(tile_, split, 0, time);
        combine_rows(row, half_root, from_channel(row, 1), -half_root, difference, channels - 1);
        difference.flags[channels - 1] = 1; // The last channel has no neighbour.
      } else if (band_.block.pairs_with_previous(first_ + time)) {
        combine_rows(spectrum_row(tile_, 0, 0, time - 1), half_root,
                     spectrum_row(tile_, 0, 0, time), -half_root, difference, channels);
      } else if (band_.block.splits() == 1) {
        std::fill_n(difference.flags, channels, 1);
      } else {
        combine_rows(spectrum_row(tile_, 2 * split, 0, time), half_root,
                     spectrum_row(tile_, 2 * split + 1, 0, time), -half_root, difference, channels);
      }
    }
  return read_only(out);
}

void GroupTiles::undo_rephasing() {
  loader_.undo_rephasing(tile_, group_.first_baseline + baseline_, first_);
  // Rephasing makes steady crosstalk differ between splits, which a notch would take out.
  if (sums_.excess_count.shape[0] > 1)
    measure_noise_excess(1);
}

BlockCounts GroupTiles::finish() {
  if (meter_)
    meter_->flush();
  BlockCounts counts{loader_.counts.samples, loader_.counts.noise, {}};
  // Where differences are the only source of the noise, that is no news.
  if (band_.recipe.auto_pols.empty() || band_.recipe.always_differences)
    counts.noise.from_differences = 0;
  return counts;
}

} // namespace delayspec
