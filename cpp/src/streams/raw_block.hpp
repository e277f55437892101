#pragma once

// A block is the slots of a run that are read at once. It holds the rows as the files gave them,
// and knows which rows make up each spectrum.
//
// The bindings are compiled once for all instruction sets, so this header holds no lanes.

#include "delayspec/noise.hpp"
#include "delayspec/standard_form.hpp"

#include <algorithm>
#include <utility>
#include <vector>

namespace delayspec {

class MappedRows;

/// A run sums the rows of `NoiseSum`, and then the samples that are flagged or missing.
inline constexpr Index kFlaggedSamples = kNoiseSums, kNoiseRows = kNoiseSums + 1;

/// The frequencies of evenly spaced channels, in Hz.
struct ChannelGrid {
  double first_frequency, spacing;
};

/// Neighbouring channels of a band that a file holds at evenly spaced positions.
struct ChannelRun {
  Index first_channel, length, first_position, stride;
};

/// Cuts a band into runs, given each channel's position in the file or -1 if it has none.
std::vector<ChannelRun> channel_runs(View<const std::int64_t, 1> positions);

/// The unit conversion for each real and imaginary part of a band's spectrum.
class PartScales {
public:
  explicit PartScales(View<const double, 1> scale);

  /// A reversed baseline is conjugated, so its imaginary parts change sign.
  const double *of(bool reversed) const { return reversed ? conjugating_.data() : direct_.data(); }

private:
  std::vector<double> direct_, conjugating_;
};

/// The gains of a source's rows. A sample is multiplied by the factor of its first antenna and by
/// the conjugate factor of its second.
struct RawGains {
  /// This is (feed, solution and antenna, channel). It is absent for calibrated data.
  View<const Complex, 3> factors{};
  /// For each row, these index the middle axis of `factors`.
  View<const std::int64_t, 1> first{}, second{};
  /// For each polarisation of the rows, this gives the feed of the first and the second antenna.
  View<const std::int64_t, 2> feeds{};
  /// A sample is flagged unless the size of its factor lies between these two.
  double least = 0, most = 0;
};

inline Index visibility_bytes(const RawRows &rows) {
  return std::visit([](const auto &data) -> Index { return sizeof(*data.data); }, rows.data);
}

/// The rows that were read from one file.
struct RawSource {
  RawRows rows;
  /// These are AIPS codes.
  std::vector<int> pols;
  /// For each band, the runs of its channels among those that were read.
  std::vector<std::vector<ChannelRun>> runs;
  /// This indexes the `StreamRecipe::scales` that suit the file's units.
  Index units = 0;
  RawGains gains{};
  /// Neighbouring channels and neighbouring `pols` lie this many columns apart.
  Index channel_stride = 1, pol_stride = 1;
  /// If this is set, it holds the visibilities, and `rows.data` only tells their type.
  const MappedRows *mapped = nullptr;
  /// Whether the parts of the single-precision visibilities are in truth 32-bit integers. They
  /// have no type in `RawRows`, because a further one would break callers that visit its variant.
  bool holds_integers = false;
  /// Whether the visibilities are the conjugates of those stored.
  bool conjugated = false;

  Index column(Index position, Index pol) const {
    return position * channel_stride + pol * pol_stride;
  }
};

/// A row that holds some or all channels of a spectrum.
struct PlacedRow {
  std::int32_t source, row;
  /// This is the next row of the same spectrum, or -1.
  std::int32_t next;
  /// Whether the file holds the baseline with its antennas the other way round.
  bool reversed;
  /// This delay, in seconds, undoes the file's phasing.
  double delay;
  double integration_time;
};

/// The rows of each (split, baseline, slot). A spectrum has several if files share out its channels
/// or polarisations.
class RowIndex {
public:
  RowIndex(Index splits, Index baselines, Index slots)
      : shape{splits, baselines, slots}, first_(splits * baselines * slots, -1) {
    rows_.reserve(first_.size());
  }

  /// Where two rows hold the same sample, the one that was added first counts.
  void add(Index split, Index baseline, Index slot, PlacedRow row) {
    row.next =
        std::exchange(first_[flat(split, baseline, slot)], static_cast<std::int32_t>(rows_.size()));
    rows_.push_back(row);
  }

  /// Returns null if the spectrum has no row.
  const PlacedRow *first(Index split, Index baseline, Index slot) const {
    return at(first_[flat(split, baseline, slot)]);
  }
  const PlacedRow *next(const PlacedRow &row) const { return at(row.next); }

  const std::array<Index, 3> shape;

private:
  Index flat(Index split, Index baseline, Index slot) const {
    return (baseline * shape[0] + split) * shape[2] + slot;
  }
  const PlacedRow *at(std::int32_t index) const { return index < 0 ? nullptr : &rows_[index]; }

  std::vector<std::int32_t> first_;
  std::vector<PlacedRow> rows_;
};

struct RawBlock {
  std::vector<RawSource> sources;
  /// The baselines of `autos` are antennas.
  RowIndex crosses, autos;
  /// For each baseline, this gives its two antennas among `autos`, or -1.
  View<const std::int64_t, 2> antennas;
  /// These delays (split, baseline, slot) bring the splits to a common LST. They are optional.
  View<const double, 3> rephasing;
  NoiseCells noise_cells;
  /// Whether each slot comes straight after the one before.
  View<const Flag, 1> follows;

  Index splits() const { return crosses.shape[0]; }
  Index slots() const { return crosses.shape[2]; }
  Index noise_cell_of(Index slot) const {
    const std::int64_t *edges = noise_cells.data;
    return std::upper_bound(edges, edges + noise_cells.shape[0], slot) - edges - 1;
  }
  /// With a single split, whether this slot is differenced with the one before.
  bool pairs_with_previous(Index slot) const {
    return splits() == 1 && (slot - noise_cells(noise_cell_of(slot))) % 2 == 1 && follows(slot);
  }
};

/// How the streams of one band and polarisation are made from a block.
struct StreamRecipe {
  /// A polarisation is one stored polarisation, or for pseudo-Stokes a sum of two.
  struct Term {
    Complex coefficient;
    /// The AIPS codes to read from direct and from reversed rows.
    int pol, reversed_pol;
    /// These index `auto_pols`, for the first and the second antenna.
    Index first_auto, second_auto;
  };

  Index band, channels;
  ChannelGrid grid;
  /// The bandwidth of a channel, which may differ from the spacing.
  double channel_width;
  std::vector<Term> terms;
  /// There is one for each of the units that files are in.
  std::vector<PartScales> scales;
  SampleRules rules;
  /// The AIPS codes of the autos that give the noise. Without any, differences give it.
  std::vector<int> auto_pols;
  /// Whether differences give the noise even where autos could.
  bool always_differences;
  /// Whether the files average nights that were each inpainted; see inpainted_nights.hpp.
  bool inpainted_nights;
  /// The share of all delays that lay within the foreground model of those nights.
  double model_share;
};

/// One band and polarisation of a block.
struct BandBlock {
  const RawBlock &block;
  const StreamRecipe &recipe;
  /// The amplitudes of the autos are (auto pol, split, antenna, slot, channel).
  View<double, 5> auto_amplitudes;
};

} // namespace delayspec
