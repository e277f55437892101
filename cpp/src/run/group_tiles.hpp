#pragma once

#include "run/add_block.hpp"
#include "run/stream_checks.hpp"
#include "streams/stream_loader.hpp"

#include <optional>

namespace delayspec {

/// Loads the tiles of one group on one thread, and does what every tile needs whichever estimator
/// takes it: the sums of its noise, the checks, and its differences.
class GroupTiles {
public:
  GroupTiles(const BandBlock &band, const GroupWork &group, const BaselineSums &sums);

  /// Returns the rephased slots [first, end) of a baseline of the group.
  Streams load(Index baseline, Index first, Index end);

  /// Returns streams that hold independent draws of the last tile's noise, and no sky.
  Streams differences();

  /// Takes the rephasing out of the last tile, in place.
  void undo_rephasing();

  /// Completes the sums of the checks, and returns what was dropped or assumed.
  BlockCounts finish();

private:
  void measure_noise_excess(Index view);
  void look_for_copies();
  /// Returns a spectrum of the last tile without the band's margin.
  SpectrumRow inner_row(Index split, Index slot) const;

  const BandBlock &band_;
  const GroupWork &group_;
  BaselineSums sums_;
  Index first_channel_;
  StreamLoader loader_;
  StreamTile differences_;
  std::optional<NoiseExcessMeter> meter_;
  StreamBuffer tile_{};
  Index baseline_ = 0, first_ = 0, end_ = 0;
};

} // namespace delayspec
