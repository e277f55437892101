#include "run/add_block.hpp"

#include "run/work_items.hpp"
#include "streams/gather_row.hpp"
#include "streams/stream_loader.hpp"
#include "sums/group_plan.hpp"

namespace delayspec {

BlockCounts &BlockCounts::operator+=(const BlockCounts &other) {
  samples += other.samples;
  noise += other.noise;
  operators += other.operators;
  return *this;
}

std::vector<AutoCounts> prepare_autos(const std::vector<BandBlock> &bands,
                                      const Execution &execution) {
  const RawBlock &block = bands[0].block;
  const Index antennas = block.autos.shape[1];
  std::vector<AutoCounts> counts(bands.size() * antennas);
  parallel_for(static_cast<Index>(counts.size()), 1, execution, [&](Index item) {
    const BandBlock &band = bands[item / antennas];
    StreamTile tile(block.splits(), band.recipe.channels);
    for (Index cell = 0; cell + 1 < block.noise_cells.shape[0]; ++cell) {
      const AutoCounts of_cell = prepare_autos(band, item % antennas, cell, tile);
      counts[item].filled += of_cell.filled;
      counts[item].negative += of_cell.negative;
    }
  });
  return counts;
}

std::vector<BlockCounts> add_block(const std::vector<BandBlock> &bands,
                                   const std::vector<GroupWork> &groups,
                                   const Execution &execution) {
  for (const GroupWork &work : groups) {
    if (work.power.segment) // It has checked its own pairing.
      continue;
    const Index splits = bands[work.band].block.splits();
    check_pairing(work.power.estimator->plan().options, splits);
    if (work.differences && !work.differences_in_frequency)
      check_pairing(work.differences.estimator->plan().options, splits / 2);
  }
  std::vector<BlockCounts> counts(groups.size());
  add_single_times(bands, groups, counts, execution);
  add_to_segments(bands, groups, counts, execution);
  return counts;
}

void load_streams(const BandBlock &band, Index first_baseline, Index first_slot, bool rephased,
                  const StreamBuffer &out, const Execution &execution) {
  constexpr Index kTileSlots = 8;
  const Index slots = out.flags.shape[2], channels = band.recipe.channels;
  parallel_workers(out.flags.shape[1], execution, [&](const StopSignal &) {
    return [&](Index baseline) {
      StreamLoader loader(band);
      for (Index first = 0; first < slots; first += kTileSlots) {
        const Index end = std::min(first + kTileSlots, slots);
        const StreamBuffer tile =
            loader.load(first_baseline + baseline, first_slot + first, first_slot + end, 1);
        if (!rephased)
          loader.undo_rephasing(tile, first_baseline + baseline, first_slot + first);
        for (Index split = 0; split < band.block.splits(); ++split)
          for (Index time = first; time < end; ++time) {
            const SpectrumRow from = spectrum_row(tile, split, 0, time - first);
            const SpectrumRow to = spectrum_row(out, split, baseline, time);
            std::copy_n(from.data, channels, to.data);
            std::copy_n(from.variance, channels, to.variance);
            std::copy_n(from.flags, channels, to.flags);
            std::copy_n(from.exposure, channels, to.exposure);
          }
      }
    };
  });
}

} // namespace delayspec
