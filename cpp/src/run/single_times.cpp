// Groups that cross each time with itself. An item is all baselines over some noise cells.

#include "distributions/rules.hpp"
#include "run/group_tiles.hpp"
#include "run/work_items.hpp"
#include "sums/group_worker.hpp"

namespace delayspec {
namespace {

/// An item has at least this many slots if it can, so that the lanes of a tile are full.
constexpr Index kFewestItemSlots = 16;

/// Baseline sums of an item's own, for when another item may be adding to those of its group.
class SpareBaselineSums {
public:
  BaselineSums zeros_like(const BaselineSums &sums) {
    return {zeros(noise_, sums.noise), zeros(excess_, sums.excess),
            zeros(excess_count_, sums.excess_count)};
  }

  /// The arrays of `sums` must be densely packed.
  void merge_into(const BaselineSums &sums) const {
    RealArray::Map(sums.noise.data, noise_.size()) += noise_;
    RealArray::Map(sums.excess.data, excess_.size()) += excess_;
    RealArray::Map(sums.excess_count.data, excess_count_.size()) += excess_count_;
  }

private:
  template <std::size_t Rank>
  static View<double, Rank> zeros(RealArray &values, const View<double, Rank> &like) {
    Index size = 1;
    for (const Index length : like.shape)
      size *= length;
    values.setZero(size);
    return View<double, Rank>::packed(values.data(), like.shape);
  }

  RealArray noise_, excess_, excess_count_;
};

struct SummedItem {
  WorkItem item;
  PartialSums power, differences;
  SpareBaselineSums baseline_sums;
  BlockCounts counts;
};

void add_items_by_slot(const BandBlock &band, const GroupWork &work, Index group,
                       std::vector<WorkItem> &items) {
  const RawBlock &block = band.block;
  const Index per_slot = block.splits() * work.baselines * band.recipe.channels;
  const Index least = std::max(kFewestItemSlots, kItemSamples / per_slot);
  Index first = 0;
  for (Index cell = 1; cell < block.noise_cells.shape[0]; ++cell)
    if (const Index end = block.noise_cells(cell); end - first >= least || end == block.slots())
      items.push_back({group, 0, work.baselines, std::exchange(first, end), end});
}

SummedItem sum_item(const BandBlock &band, const GroupWork &work, const WorkItem &item,
                    const StopSignal &stop) {
  SummedItem summed{item, {}, {}, {}, {}};
  // Later items of the group are merged only after its first, which can therefore add in place.
  GroupTiles tiles(band, work,
                   item.first_slot == 0 ? work.baseline_sums
                                        : summed.baseline_sums.zeros_like(work.baseline_sums));
  const Index splits = band.block.splits(), times = item.end_slot - item.first_slot;
  const auto power = make_worker(work.power.estimator->plan(),
                                 {splits, work.baselines, times, bool(work.power.sums.law)}, stop);
  std::unique_ptr<GroupWorker> differences;
  if (work.differences) {
    WorkerSetup setup{work.differences_in_frequency ? splits : splits / 2, work.baselines, times};
    setup.wants_signal_variance = false;
    differences = make_worker(work.differences.estimator->plan(), setup, stop);
  }

  for (Index first = item.first_slot; first < item.end_slot; first += power->tile_times()) {
    const Index slots = std::min(power->tile_times(), item.end_slot - first);
    for (Index baseline = 0; baseline < work.baselines; ++baseline) {
      const Streams tile = tiles.load(baseline, first, first + slots);
      power->add_baseline(tile, baseline, 0);
      if (differences &&
          (work.differences_in_frequency || !differences->add_difference_from(*power, baseline)))
        differences->add_baseline(tiles.differences(), baseline, 0);
    }
    power->finish_tile(slots, work.bootstrap_bins ? work.bootstrap_bins.at(first) : nullptr);
    if (differences)
      differences->finish_tile(slots, nullptr);
    for (Index stream = 0; work.weighted_responses && stream < splits * work.baselines; ++stream)
      for (Index time = 0; time < slots; ++time)
        work.weighted_responses(stream / work.baselines, stream % work.baselines, first + time) =
            power->weighted_response(stream, time);
  }
  summed.power = power->take_sums();
  // Merging holds a lock, so the costly part of it is done here.
  if (Law &distribution = summed.power.distribution; work.power.sums.law)
    compress_rules({&distribution.noise, &distribution.signal}, work.power.sums.law.shape[1]);
  if (differences)
    summed.differences = differences->take_sums();
  summed.counts = tiles.finish();
  return summed;
}

} // namespace

void add_single_times(const std::vector<BandBlock> &bands, const std::vector<GroupWork> &groups,
                      std::vector<BlockCounts> &counts, const Execution &execution) {
  std::vector<WorkItem> items;
  for (Index group = 0; group < static_cast<Index>(groups.size()); ++group)
    if (!groups[group].power.segment)
      add_items_by_slot(bands[groups[group].band], groups[group], group, items);
  std::optional<SumMerger> power, differences;
  parallel_reduce<SummedItem>(
      static_cast<Index>(items.size()), execution,
      [&](const StopSignal &stop) {
        return [&](Index index) {
          const GroupWork &work = groups[items[index].group];
          return sum_item(bands[work.band], work, items[index], stop);
        };
      },
      [&](const SummedItem &summed) {
        const GroupWork &work = groups[summed.item.group];
        if (summed.item.first_slot == 0) {
          power.emplace(work.power.sums);
          differences.emplace(work.differences.sums);
        }
        (*power)(summed.power);
        if (work.differences)
          (*differences)(summed.differences);
        summed.baseline_sums.merge_into(work.baseline_sums);
        counts[summed.item.group] += summed.counts;
        if (summed.item.end_slot == bands[work.band].block.slots())
          counts[summed.item.group].operators += power->close();
      });
}

} // namespace delayspec
