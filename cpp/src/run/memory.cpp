#include "run/memory.hpp"

#include "streams/stream_tile.hpp"
#include "sums/group_worker.hpp"

namespace delayspec {

Index thread_bytes(const GroupEstimator &estimator, Index splits, Index baselines) {
  // A loader holds a tile, its differences, and at worst the longest noise cell.
  constexpr Index kLoadedSlots = 64;
  const Index tiles = kLoadedSlots * splits * estimator.channels() * StreamTile::kBytesPerSample;
  // Noise from differences keeps two numbers for each sample of a baseline's noise cell.
  constexpr Index kCellSlots = 16;
  const Index cells = kCellSlots * baselines * estimator.channels() * 16;
  return tiles + cells + worker_bytes(estimator.plan(), splits, baselines);
}

Index segment_bytes(const GroupEstimator &estimator, const SegmentSize &size, bool only_ratio) {
  const ChannelPlan &plan = estimator.plan().channels();
  Index of_stream = 16 * ((size.modes + 4) * plan.channels + size.slots);
  // Flags that change with time may come to fill every channel of a coherence interval.
  if (plan.fill.size() && (!only_ratio || plan.weighted.size())) {
    const auto &choice = estimator.plan().noise_diagonals;
    const Index noise_rows = choice ? most_noise_rows(plan.channels) : plan.channels;
    of_stream += 8 * (plan.channels + noise_rows) * plan.channels;
    if (choice)
      of_stream += NoiseDiagonals::bytes(*choice, plan.delays);
  }
  return size.splits *
         (size.baselines * of_stream + 16 * size.slots * (size.modes + size.sky_modes));
}

} // namespace delayspec
