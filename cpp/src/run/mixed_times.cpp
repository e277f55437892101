// Groups that cross different times. Their streams are independent until a coherence interval
// ends, so an item is some baselines over the slots up to that end.

#include "run/group_tiles.hpp"
#include "run/work_items.hpp"
#include "time/segment_state.hpp"

namespace delayspec {
namespace {

/// A segment mixes this many slots at once. More would leave the cache.
constexpr Index kMixedTileSlots = 16;

struct MixedItem {
  Index group;
  PartialWaterfall waterfall;
  BlockCounts counts;
};

/// Mixes the tiles of one item into its group's segments.
class ItemMixer {
public:
  ItemMixer(const BandBlock &band, const GroupWork &work, const WorkItem &item)
      : band_(band), work_(work), item_(item), tiles_(band, work, work.baseline_sums),
        power_{StreamMixer(work.power.segment->state()), StreamMixer(work.power.segment->state())},
        waterfall_(without_first_slots(work.waterfall, item.first_slot),
                   item.end_slot - item.first_slot) {
    if (!work.differences)
      return;
    SegmentState &segment = work.differences.segment->state();
    differences_.emplace(segment);
    shares_fills_ = segment.folds_fills && segment.plan.channels().fill.size() > 0 &&
                    !work.differences_in_frequency;
  }

  void add_tile(Index baseline, Index first, Index slots) {
    const Index offset = first - item_.first_slot;
    const Streams tile = tiles_.load(baseline, first, first + slots);
    if (differences_ && !shares_fills_) {
      const Streams differenced = tiles_.differences();
      PartialWaterfall none;
      for (Index split = 0; split < differenced.splits(); ++split)
        differences_->add(differenced, split, baseline, 0, slots, offset, none);
    }
    tiles_.undo_rephasing();
    for (Index split = 0; split < tile.splits(); split += 2)
      add_splits(tile, split, std::min<Index>(2, tile.splits() - split), baseline, first);
  }

  MixedItem finish() {
    BlockCounts counts = tiles_.finish();
    for (const StreamMixer &mixer : power_)
      counts.operators += mixer.counts;
    return {item_.group, std::move(waterfall_), counts};
  }

private:
  double rephasing(Index split, Index baseline, Index slot) const {
    const View<const double, 3> &delays = band_.block.rephasing;
    return delays ? delays(split, work_.first_baseline + baseline, slot) : 0.0;
  }

  /// Adds one or two neighbouring splits. Two are taken side by side, to give their difference.
  void add_splits(const Streams &tile, Index first_split, Index splits, Index baseline,
                  Index first) {
    const Index offset = first - item_.first_slot, slots = tile.times();
    const bool differenced = shares_fills_ && (splits == 2 || tile.splits() == 1);
    for (Index k = 0; k < splits; ++k)
      power_[k].begin(first_split + k, baseline, offset, slots);
    if (differenced)
      differences_->begin(first_split / 2, baseline, offset, slots);
    for (Index time = 0; time < slots; ++time) {
      std::array<FilledSpectrum *, 2> filled{};
      std::array<double, 2> delays{};
      for (Index k = 0; k < splits; ++k) {
        const Index split = first_split + k;
        filled[k] = &power_[k].take(tile, time, waterfall_);
        if (work_.weighted_responses)
          work_.weighted_responses(split, baseline, first + time) = filled[k]->gain;
        delays[k] = rephasing(split, baseline, first + time);
      }
      if (!differenced)
        continue;
      if (splits == 2)
        differences_->take_difference(*filled[0], *filled[1], delays, band_.recipe.grid);
      else if (time > 0 && band_.block.pairs_with_previous(first + time))
        differences_->take_difference(power_[0].previous(), *filled[0],
                                      {rephasing(0, baseline, first + time - 1), delays[0]},
                                      band_.recipe.grid);
      else
        differences_->take_nothing();
    }
    for (Index k = 0; k < splits; ++k)
      power_[k].mix();
    if (differenced)
      differences_->mix();
  }

  const BandBlock &band_;
  const GroupWork &work_;
  const WorkItem &item_;
  GroupTiles tiles_;
  std::array<StreamMixer, 2> power_;
  std::optional<StreamMixer> differences_;
  /// Whether the differences are taken of spectra that are filled already.
  bool shares_fills_ = false;
  PartialWaterfall waterfall_;
};

MixedItem mix_item(const BandBlock &band, const GroupWork &work, const WorkItem &item,
                   const StopSignal &stop) {
  ItemMixer mixer(band, work, item);
  for (Index baseline = item.first_baseline; baseline < item.end_baseline; ++baseline)
    for (Index first = item.first_slot; first < item.end_slot; first += kMixedTileSlots) {
      stop.check();
      mixer.add_tile(baseline, first, std::min(kMixedTileSlots, item.end_slot - first));
    }
  return mixer.finish();
}

} // namespace

void add_to_segments(const std::vector<BandBlock> &bands, const std::vector<GroupWork> &groups,
                     std::vector<BlockCounts> &counts, const Execution &execution) {
  const Index slots = bands[0].block.slots();
  std::vector<Index> slots_done(groups.size());
  while (true) {
    std::vector<WorkItem> stretches, items;
    for (Index group = 0; group < static_cast<Index>(groups.size()); ++group) {
      const GroupWork &work = groups[group];
      const Index first = slots_done[group];
      if (!work.power.segment || first == slots)
        continue;
      const SegmentState &segment = work.power.segment->state();
      const Index end = slots_done[group] =
          std::min(slots, first + segment.slots_left_in_interval());
      stretches.push_back({group, 0, work.baselines, first, end});
      const Index step =
          ceil_div(kItemSamples / 4, segment.splits * (end - first) * segment.channels);
      for (Index baseline = 0; baseline < work.baselines; baseline += step)
        items.push_back({group, baseline, std::min(baseline + step, work.baselines), first, end});
    }
    if (stretches.empty())
      return;
    parallel_reduce<MixedItem>(
        static_cast<Index>(items.size()), execution,
        [&](const StopSignal &stop) {
          return [&](Index index) {
            const GroupWork &work = groups[items[index].group];
            return mix_item(bands[work.band], work, items[index], stop);
          };
        },
        [&](const MixedItem &mixed) {
          mixed.waterfall.merge();
          counts[mixed.group] += mixed.counts;
        });
    parallel_workers(static_cast<Index>(stretches.size()), execution, [&](const StopSignal &stop) {
      return [&](Index index) {
        const WorkItem &stretch = stretches[index];
        const GroupWork &work = groups[stretch.group];
        const Index count = stretch.end_slot - stretch.first_slot;
        work.power.segment->state().advance(
            count, without_first_slots(work.waterfall, stretch.first_slot), stop);
        if (work.differences)
          work.differences.segment->state().advance(count, {}, stop);
      };
    });
  }
}

} // namespace delayspec
