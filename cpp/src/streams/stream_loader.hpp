#pragma once

// Makes streams from a block's raw rows: calibrated, in common units, rephased, and with the noise
// variance of each sample. It works on a few slots of one baseline at a time, so that the streams
// are still in the cache when the estimator takes them.

#include "streams/noise_autos.hpp"
#include "streams/noise_differences.hpp"
#include "streams/raw_block.hpp"
#include "streams/stream_tile.hpp"
#include "support/parallel.hpp"

#include <map>

namespace delayspec {

/// This is (split, baseline, slot).
using SpectrumIndex = std::array<Index, 3>;

/// What was dropped or assumed while streams were made.
struct StreamCounts {
  SampleCounts samples;
  NoiseCounts noise;
};

/// Writes the `auto_amplitudes` of one antenna in one noise cell. `tile` is scratch space.
AutoCounts prepare_autos(const BandBlock &band, Index antenna, Index noise_cell, StreamTile &tile);

/// Each thread needs a loader of its own.
class StreamLoader {
public:
  explicit StreamLoader(const BandBlock &band);

  /// Returns the slots [first, end) of a baseline, which stay valid until the next call. If the
  /// first slot pairs with the one before, that one lies at time -1. The tile answers for any of
  /// `group_size` baselines, as in `StreamTile`.
  StreamBuffer load(Index baseline, Index first, Index end, Index group_size);

  /// Whether each spectrum that was loaded last has one exposure in all its unflagged channels.
  bool evenly_exposed() const { return evenly_exposed_; }

  /// Adds the noise of the slots that were loaded last to `sums` (row, channel), which may leave
  /// out channels at either end.
  void add_noise_sums(View<double, 2> sums, Index first_channel) const;

  /// Takes the rephasing out of slots that `load` returned, as operators in time need them.
  void undo_rephasing(const StreamBuffer &tile, Index baseline, Index first) const;

  /// These count all slots that were loaded.
  StreamCounts counts;

private:
  struct MeasuredCell {
    Index noise_cell = -1;
    CellNoise noise;
  };

  /// Fills a tile with the slots from `first` on, with the variance that the autos give. This
  /// and `gather_term` return whether the spectra are known to be evenly exposed.
  bool gather(const StreamBuffer &tile, Index baseline, Index first, Index first_counted);
  AutoRows autos_of(const StreamRecipe::Term &term, SpectrumIndex at) const;
  /// Gathers the spectrum `at`, and meanwhile fetches the `next` one from memory.
  bool gather_term(const StreamRecipe::Term &term, SpectrumIndex at, SpectrumIndex next,
                   const SpectrumRow &out, SampleCounts &sample_counts) const;
  void complete(const SpectrumRow &spectrum, Index baseline, Index slot, double *flagged,
                NoiseCounts &noise_counts);

  const BandBlock &band_;
  const RawBlock &block_;
  const StreamRecipe &recipe_;
  StreamTile tile_, second_term_, whole_cell_;
  /// This is (row, channel). A second set of rows takes what must not be counted.
  LaneArray noise_sums_;
  Index noise_pitch_;
  bool evenly_exposed_ = false;
  /// Most runs never need these. A baseline's latest cell is kept, since its tiles come in order.
  std::map<Index, MeasuredCell> measured_cells_;
};

} // namespace delayspec
