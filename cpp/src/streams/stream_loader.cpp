#include "streams/stream_loader.hpp"

#include "input/mapped_rows.hpp"
#include "streams/combine_rows.hpp"
#include "streams/gather_row.hpp"
#include "streams/inpainted_nights.hpp"
#include "streams/noise_autos.hpp"

namespace delayspec {
namespace {

/// What to gather for one spectrum, beside where it lies.
struct GatherRequest {
  int pol, reversed_pol;
  SampleRules rules;
  /// This delay is applied once the file's own phasing is undone.
  double delay;
};

RunGains gains_of(const RawGains &gains, Index row, Index pol, const ChannelRun &run) {
  if (!gains.factors)
    return {};
  return {gains.factors.at(gains.feeds(pol, 0), gains.first(row), run.first_position),
          gains.factors.at(gains.feeds(pol, 1), gains.second(row), run.first_position), run.stride,
          gains.least, gains.most};
}

/// Returns the index of the wanted polarisation in a row, or -1 if its file lacks that.
Index pol_in(const RawSource &source, const PlacedRow &row, const GatherRequest &request) {
  const int code = row.reversed ? request.reversed_pol : request.pol;
  const auto found = std::find(source.pols.begin(), source.pols.end(), code);
  return found == source.pols.end() ? -1 : found - source.pols.begin();
}

/// Returns the bytes of a row over which one polarisation of a run is spread.
ByteRange bytes_of(const RawSource &source, const ChannelRun &run, Index pol) {
  const Index first = source.column(run.first_position, pol);
  const Index last = source.column(run.first_position + (run.length - 1) * run.stride, pol);
  const Index size = visibility_bytes(source.rows);
  return {std::min(first, last) * size, (std::max(first, last) + 1) * size};
}

/// Returns the source's rows, from which the `run` of this `row` can be read. Mapped visibilities
/// are first copied to a buffer, which stands for every row until the thread's next call.
RawRows rows_with(const RawSource &source, Index row, const ChannelRun &run, Index pol) {
  RawRows rows = source.rows;
  if (!source.mapped)
    return rows;
  thread_local LaneArray copy;
  copy.resize(std::max<std::size_t>(copy.size(), source.mapped->row_bytes() / sizeof(Lanes) + 1));
  const ByteRange bytes = bytes_of(source, run, pol);
  source.mapped->copy(row, bytes, reinterpret_cast<std::uint8_t *>(copy.data()) + bytes.first);
  const auto show_copy = [](auto &data) {
    data.data = reinterpret_cast<decltype(data.data)>(copy.data());
    data.strides[0] = 0;
  };
  std::visit(show_copy, rows.data);
  return rows;
}

/// Returns the first run of a spectrum, which is usually all of it. If it is mapped, its data are
/// fetched at once.
UpcomingRun first_run_of(const BandBlock &band, const PlacedRow *row,
                         const GatherRequest &request) {
  if (!row)
    return {};
  const RawSource &source = band.block.sources[row->source];
  const Index pol = pol_in(source, *row, request);
  if (pol < 0 || source.runs[band.recipe.band].empty())
    return {};
  const ChannelRun &run = source.runs[band.recipe.band].front();
  const Index column = source.column(run.first_position, pol);
  const RunGains gains = gains_of(source.gains, row->row, pol, run);
  if (source.mapped)
    source.mapped->fetch(row->row, bytes_of(source, run, pol));
  const auto start = [&](const auto &rows) -> const void * { return rows.at(row->row, column); };
  return {source.mapped ? nullptr : std::visit(start, source.rows.data),
          source.rows.flags.at(row->row, column), source.rows.nsamples.at(row->row, column),
          gains.first, gains.second};
}

/// Sets the data, flags and exposure of the spectrum `at`. What no file holds is flagged.
void gather_spectrum(const BandBlock &band, const RowIndex &index, SpectrumIndex at,
                     SpectrumIndex next, const GatherRequest &request, const SpectrumRow &out,
                     SampleCounts &counts) {
  const StreamRecipe &recipe = band.recipe;
  std::fill_n(out.flags, recipe.channels, 1);
  const UpcomingRun upcoming = first_run_of(band, index.first(next[0], next[1], next[2]), request);
  for (const PlacedRow *row = index.first(at[0], at[1], at[2]); row; row = index.next(*row)) {
    const RawSource &source = band.block.sources[row->source];
    const Index pol = pol_in(source, *row, request);
    if (pol < 0)
      continue;
    // Conjugating comes last. A file that is conjugated as a whole therefore takes the conjugate
    // of its gains, which is what swapping the two gives.
    const bool conjugates = row->reversed != source.conjugated;
    const double *scales = recipe.scales[source.units].of(conjugates);
    for (const ChannelRun &run : source.runs[recipe.band]) {
      const auto [first_frequency, spacing] = recipe.grid;
      const double delay = row->delay + request.delay;
      RunGains gains = gains_of(source.gains, row->row, pol, run);
      if (source.conjugated)
        std::swap(gains.first, gains.second);
      gather_run(rows_with(source, row->row, run, pol),
                 {row->row,
                  source.column(run.first_position, pol),
                  run.stride * source.channel_stride,
                  run.length,
                  scales + 2 * run.first_channel,
                  row->integration_time,
                  gains,
                  upcoming,
                  conjugates ? -delay : delay,
                  {first_frequency + run.first_channel * spacing, spacing},
                  source.holds_integers},
                 request.rules, from_channel(out, run.first_channel), counts);
    }
  }
}

template <class T> View<T, 2> times_of_split(const View<T, 4> &view, Index split) {
  return {view.at(split), {view.shape[2], view.shape[3]}, {view.strides[2], 1}};
}

} // namespace

AutoCounts prepare_autos(const BandBlock &band, Index antenna, Index noise_cell, StreamTile &tile) {
  const Index first = band.block.noise_cells(noise_cell);
  const Index slots = band.block.noise_cells(noise_cell + 1) - first;
  const StreamBuffer autos = tile.resized(slots);
  const View<double, 5> &amplitudes = band.auto_amplitudes;
  AutoCounts counts;
  SampleCounts ignored;
  for (Index pol = 0; pol < amplitudes.shape[0]; ++pol) {
    const int code = band.recipe.auto_pols[pol];
    const GatherRequest request{code, code, {band.recipe.rules.flag_zeros, false}, 0};
    for (Index split = 0; split < band.block.splits(); ++split) {
      for (Index time = 0; time < slots; ++time)
        gather_spectrum(band, band.block.autos, {split, antenna, first + time},
                        {split, antenna, first + std::min(time + 1, slots - 1)}, request,
                        spectrum_row(autos, split, 0, time), ignored);
      const AutoCounts cell =
          cell_amplitudes(times_of_split(autos.data, split), times_of_split(autos.flags, split),
                          {amplitudes.at(pol, split, antenna, first),
                           {slots, band.recipe.channels},
                           {amplitudes.strides[3], 1}});
      counts.filled += cell.filled;
      counts.negative += cell.negative;
    }
  }
  return counts;
}

StreamLoader::StreamLoader(const BandBlock &band)
    : band_(band), block_(band.block), recipe_(band.recipe),
      tile_(block_.splits(), recipe_.channels), second_term_(1, recipe_.channels),
      whole_cell_(block_.splits(), recipe_.channels),
      noise_pitch_(ceil_div(recipe_.channels, 8) * 8 | 8) {
  noise_sums_.resize(2 * kNoiseRows * noise_pitch_ / kLanes);
}

AutoRows StreamLoader::autos_of(const StreamRecipe::Term &term, SpectrumIndex at) const {
  const auto [split, baseline, slot] = at;
  const Index first = block_.antennas(baseline, 0), second = block_.antennas(baseline, 1);
  if (recipe_.auto_pols.empty() || first < 0 || second < 0)
    return {};
  return {band_.auto_amplitudes.at(term.first_auto, split, first, slot),
          band_.auto_amplitudes.at(term.second_auto, split, second, slot)};
}

bool StreamLoader::gather_term(const StreamRecipe::Term &term, SpectrumIndex at, SpectrumIndex next,
                               const SpectrumRow &out, SampleCounts &sample_counts) const {
  const auto [split, baseline, slot] = at;
  const double delay = block_.rephasing ? block_.rephasing(split, baseline, slot) : 0.0;
  gather_spectrum(band_, block_.crosses, at, next,
                  {term.pol, term.reversed_pol, recipe_.rules, delay}, out, sample_counts);
  if (recipe_.inpainted_nights)
    set_exposure_of_inpainted_nights(out, recipe_.channels, recipe_.model_share);
  if (const AutoRows autos = autos_of(term, at); autos.first)
    return set_radiometer_variance(autos, recipe_.channel_width, out, recipe_.channels,
                                   autos_of(term, next));
  std::fill_n(out.variance, recipe_.channels, kNaN);
  return false;
}

bool StreamLoader::gather(const StreamBuffer &tile, Index baseline, Index first,
                          Index first_counted) {
  const std::vector<StreamRecipe::Term> &terms = recipe_.terms;
  SampleCounts ignored;
  bool even = true;
  for (Index time = 0; time < tile.flags.shape[2]; ++time)
    for (Index split = 0; split < block_.splits(); ++split) {
      const Index slot = first + time;
      SampleCounts &sample_counts = slot >= first_counted ? counts.samples : ignored;
      const SpectrumRow out = spectrum_row(tile, split, 0, time);
      SpectrumIndex next{split + 1, baseline, slot};
      if (split + 1 == block_.splits())
        next = {0, baseline, slot + 1};
      if (next[2] == first + tile.flags.shape[2]) // Kernels take the next baseline's tile next.
        next = {0, std::min(baseline + 1, block_.crosses.shape[1] - 1), first};
      even &= gather_term(terms[0], {split, baseline, slot}, next, out, sample_counts);
      if (terms.size() == 1)
        continue;
      const SpectrumRow second = spectrum_row(second_term_.resized(1), 0, 0, 0);
      even &= gather_term(terms[1], {split, baseline, slot}, next, second, sample_counts);
      combine_rows(out, terms[0].coefficient, second, terms[1].coefficient, out, recipe_.channels);
    }
  return even;
}

void StreamLoader::complete(const SpectrumRow &spectrum, Index baseline, Index slot,
                            double *flagged, NoiseCounts &noise_counts) {
  const Index noise_cell = block_.noise_cell_of(slot), first = block_.noise_cells(noise_cell);
  MeasuredCell &cell = measured_cells_[baseline];
  if (cell.noise_cell != noise_cell) {
    const Index slots = block_.noise_cells(noise_cell + 1) - first;
    const StreamBuffer streams = whole_cell_.resized(slots);
    gather(streams, baseline, first, first + slots);
    cell.noise.measure({streams, 0}, 0, slots, block_.follows.at(first));
    cell.noise_cell = noise_cell;
  }
  cell.noise.complete(spectrum, slot - first, recipe_.always_differences, flagged, noise_counts);
}

StreamBuffer StreamLoader::load(Index baseline, Index first, Index end, Index group_size) {
  const Index lead = block_.pairs_with_previous(first) ? 1 : 0;
  const StreamBuffer with_lead = tile_.resized(lead + end - first, group_size);
  evenly_exposed_ = gather(with_lead, baseline, first - lead, first) && !recipe_.inpainted_nights;
  const StreamBuffer tile = without_first_times(with_lead, lead);

  auto *rows = reinterpret_cast<double *>(noise_sums_.data());
  const View<double, 2> sums{rows, {kNoiseRows, recipe_.channels}, {noise_pitch_, 1}};
  const View<double, 2> uncounted{rows + kNoiseRows * noise_pitch_, sums.shape, sums.strides};
  std::fill_n(rows, kNoiseRows * noise_pitch_, 0.0);
  const BaselineTimes times{tile, 0, evenly_exposed_};
  // Differences come first, since they must not see the exposures that stand in for missing ones.
  for (Index slot = first; slot < end; ++slot)
    counts.noise.identical += add_differences(times, slot - first, block_.pairs_with_previous(slot),
                                              sums.at(kFromDifferences), sums.at(kDifferences));
  NoiseCounts ignored;
  for (Index slot = first - lead; slot < end; ++slot)
    for (Index split = 0; split < block_.splits(); ++split) {
      const View<double, 2> &into = slot < first ? uncounted : sums;
      NoiseCounts &noise_counts = slot < first ? ignored : counts.noise;
      const SpectrumRow spectrum = times.row(split, slot - first);
      if (recipe_.inpainted_nights)
        empty_unmeasured_channels(spectrum, recipe_.channels);
      if (!add_prediction(spectrum, into, noise_counts) || recipe_.always_differences)
        complete(spectrum, baseline, slot, into.at(kFlaggedSamples), noise_counts);
    }
  return tile;
}

void StreamLoader::add_noise_sums(View<double, 2> sums, Index first_channel) const {
  const auto *rows = reinterpret_cast<const double *>(noise_sums_.data()) + first_channel;
  for (Index row = 0; row < kNoiseRows; ++row) {
    double *total = sums.at(row);
    const double *part = rows + row * noise_pitch_;
    for_channels(sums.shape[1], [&](auto at) { at.add(total, at.load(part)); });
  }
}

void StreamLoader::undo_rephasing(const StreamBuffer &tile, Index baseline, Index first) const {
  for (Index split = 0; block_.rephasing && split < block_.splits(); ++split)
    for (Index time = 0; time < tile.flags.shape[2]; ++time)
      apply_delay(-block_.rephasing(split, baseline, first + time), recipe_.grid,
                  tile.data.at(split, 0, time), recipe_.channels);
}

} // namespace delayspec
