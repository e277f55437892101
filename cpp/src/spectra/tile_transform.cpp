#include "spectra/tile_transform.hpp"

#include "streams/radiometer.hpp"
#include "support/constants.hpp"

#include <algorithm>

namespace delayspec {
namespace {

/// The hardware follows longer rows by itself, and their next tile would crowd the cache.
constexpr Index kLongestPrefetchedRow = 512;

template <class Scalar, class TimeLanes, class T>
LaneRows<Scalar, TimeLanes> rows_of(const View<const T, 4> &view, Index split, Index baseline,
                                    Index first) {
  LaneRows<Scalar, TimeLanes> rows;
  for (Index lane = 0; lane < kLanesOf<TimeLanes>; ++lane)
    rows[lane] = reinterpret_cast<const Scalar *>(
        view.at(split, baseline, std::min(first + lane, view.shape[2] - 1)));
  return rows;
}

// GCC takes a function that only prefetches for one without effect, and drops calls to it.
template <class T>
[[gnu::always_inline]] inline void prefetch_share(const T *start, Index first, Index count) {
  for (std::size_t offset = 0; offset < count * sizeof(T); offset += 64)
    prefetch(start, first * sizeof(T) + offset);
}

template <class TimeLanes, class Data, class Variance> struct TileRows {
  LaneRows<Data, TimeLanes> data;
  LaneRows<Variance, TimeLanes> variance;
  LaneRows<Flag, TimeLanes> flags;
  /// The start of the tile that the caller wants next.
  const Data *next_data;
  const Variance *next_variance;
  const Flag *next_flags;
  bool prefetches;

  /// Tiles lie too far apart for the hardware to foresee. Each four channels of this one fetch
  /// the same share of the next, whose rows usually follow each other in memory.
  [[gnu::always_inline]] void prefetch_next(Index channel) const {
    prefetch_share(next_data, 2 * channel * kLanesOf<TimeLanes>, 8 * kLanesOf<TimeLanes>);
    prefetch_share(next_variance, channel * kLanesOf<TimeLanes>, 4 * kLanesOf<TimeLanes>);
    prefetch_share(next_flags, channel * kLanesOf<TimeLanes>, 4 * kLanesOf<TimeLanes>);
  }
};

/// Returns the bits of a word of `TileArrays::gaps` that belong to a channel.
constexpr long long gap_bits(Index channel) {
  return 0xffLL << 8 * (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? channel % 4 : 3 - channel % 4);
}

/// The running state of one tile's load.
template <class TimeLanes, bool kKeepNoise> struct Loader {
  const TileChannel *channels;
  TileArrays<TimeLanes> out;
  /// Square roots have a unit of their own, so here they cost little beside the shuffles.
  bool sums_even_radiometer;
  RadiometerSums<TimeLanes> radiometer{};
  TileTotals<TimeLanes> totals{};
  TimeLanes least_variance{};

  void take(Index channel, MaskOf<TimeLanes> valid, TimeLanes real, TimeLanes imag,
            TimeLanes variance) {
    const TileChannel constants = channels[channel];
    const TimeLanes kept = keep(valid, variance), noise = kept * constants.taper_squared;
    const TimeLanes weight = keep(valid, all_lanes<TimeLanes>(constants.taper));
    least_variance = kept < least_variance ? kept : least_variance;
    totals.noise += noise;
    totals.response += weight * constants.response_per_weight;
    out.spectrum[2 * channel] = keep(valid, real) * constants.taper;
    out.spectrum[2 * channel + 1] = keep(valid, imag) * constants.taper;
    out.weight[channel] = weight;
    if constexpr (kKeepNoise) {
      out.noise[channel] = noise;
      if (sums_even_radiometer)
        radiometer.add_evenly_exposed(weight * weight, noise);
    }
  }

  /// Trusts the flags, four channels at a time. Returns the first channel left over.
  template <class Rows> Index take_quads(const Rows &shared_rows, Index length) {
    const Rows rows = shared_rows; // A copy cannot alias the output, so it stays in registers.
    MaskOf<TimeLanes> *gaps = out.gaps;
    const Index quads = length / 4;
    // The flags have a loop of their own, since there are too few registers for all the rows.
#pragma GCC unroll 3
    for (Index quad = 0; quad < quads; ++quad)
      gaps[quad] = from_elements<MaskOf<TimeLanes>>([&](std::size_t lane) {
        std::uint32_t word;
        std::memcpy(&word, rows.flags[lane] + 4 * quad, 4);
        return word;
      });
    Index channel = 0;
#pragma GCC unroll 2
    for (; channel + 4 <= length; channel += 4) {
      const MaskOf<TimeLanes> four_flags = *gaps++;
      if (rows.prefetches)
        rows.prefetch_next(channel);
      // The data come two channels at a time, so that all fits in the machine's registers.
      TimeLanes data[4], variance[4];
      four_columns(rows.variance, channel, variance);
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) {
        if (k % 2 == 0)
          four_columns(rows.data, 2 * (channel + k), data);
        take(channel + k, (four_flags & gap_bits(k)) == 0, data[k % 2 * 2], data[k % 2 * 2 + 1],
             variance[k]);
      }
    }
    return channel;
  }

  /// Checks every value, and leaves out and counts what cannot be used.
  template <class Rows>
  void take_checked(const Rows &rows, Index channel, Index length, Rejects &rejects) {
    for (; channel < length; ++channel) {
      const TimeLanes real = column<TimeLanes>(rows.data, 2 * channel),
                      imag = column<TimeLanes>(rows.data, 2 * channel + 1);
      const TimeLanes variance = column<TimeLanes>(rows.variance, channel);
      const MaskOf<TimeLanes> wanted =
          (column<TimeLanes>(rows.flags, channel) == 0.0) & (variance != kInfinity);
      const MaskOf<TimeLanes> finite = is_finite(real) & is_finite(imag), known = variance >= 0.0;
      rejects.data += count(wanted & ~finite);
      rejects.variance += count(wanted & finite & ~known);
      const MaskOf<TimeLanes> valid = wanted & finite & known;
      if (channel % 4 == 0)
        out.gaps[channel / 4] = MaskOf<TimeLanes>{};
      out.gaps[channel / 4] |= ~valid & gap_bits(channel);
      take(channel, valid, real, imag, variance);
    }
  }
};

// Bad values are rare, and any of them spoils the tile's sums. So look at the sums, and only then
// load again with every value checked.
template <bool kKeepNoise, class TimeLanes, class Rows>
TileTotals<TimeLanes> transform(const Rows &rows, const std::vector<TileChannel> &channels,
                                const Fft &fft, const TileArrays<TimeLanes> &out,
                                bool sums_even_radiometer, Rejects &rejects) {
  const auto length = static_cast<Index>(channels.size());
  Rejects found;
  Loader<TimeLanes, kKeepNoise> loader{channels.data(), out, sums_even_radiometer};
  loader.take_checked(rows, loader.take_quads(rows, length), length, found);
  fft.forward(out.spectrum);
  if (count((loader.least_variance < 0.0) |
            ~is_finite(out.spectrum[0] + out.spectrum[1] + loader.totals.noise))) {
    found = {};
    loader = {channels.data(), out, sums_even_radiometer};
    loader.take_checked(rows, 0, length, found);
    fft.forward(out.spectrum);
  }
  rejects += found;
  if (sums_even_radiometer)
    loader.totals.radiometer_noise = loader.radiometer.noise();
  return loader.totals;
}

} // namespace

template <class TimeLanes>
TileTransform<TimeLanes>::TileTransform(const Band &band, Fft fft, bool radiometer)
    : fft_(std::move(fft)), radiometer_(radiometer), all_flagged_(band.taper.shape[0], 1) {
  for (Index channel = 0; channel < band.taper.shape[0]; ++channel) {
    const double taper = band.taper(channel);
    channels_.push_back({taper, taper * taper, band.kappa(channel) * taper});
  }
}

template <class TimeLanes>
TileTotals<TimeLanes> TileTransform<TimeLanes>::operator()(const Streams &streams, Index split,
                                                           Index baseline, Index first_time,
                                                           const TileArrays<TimeLanes> &out,
                                                           Rejects &rejects) const {
  auto flags = rows_of<Flag, TimeLanes>(streams.flags, split, baseline, first_time);
  for (Index lane = streams.times() - first_time; lane < kLanesOf<TimeLanes>; ++lane)
    flags[lane] = all_flagged_.data();
  // Kernels go through splits, then baselines, then times. One tile ahead would be too late.
  Index next_split = split, next_baseline = baseline + 1, next_time = first_time;
  if (next_baseline == streams.baselines()) {
    next_baseline = 0;
    next_time = std::min(first_time + kLanesOf<TimeLanes>, streams.times() - 1);
  }
  // A tile that a loader has just made shows all baselines alike, and is in the cache already.
  const bool prefetches =
      streams.channels() <= kLongestPrefetchedRow && streams.flags.strides[1] != 0;
  TileTotals<TimeLanes> totals = std::visit(
      [&](const auto &data, const auto &variance) {
        using Data = decltype(data.data->real());
        using Variance = std::decay_t<decltype(*variance.data)>;
        const TileRows<TimeLanes, Data, Variance> rows{
            rows_of<Data, TimeLanes>(data, split, baseline, first_time),
            rows_of<Variance, TimeLanes>(variance, split, baseline, first_time),
            flags,
            reinterpret_cast<const Data *>(data.at(next_split, next_baseline, next_time)),
            variance.at(next_split, next_baseline, next_time),
            streams.flags.at(next_split, next_baseline, next_time),
            prefetches};
        return out.noise ? transform<true>(rows, channels_, fft_, out,
                                           radiometer_ && !streams.exposure, rejects)
                         : transform<false>(rows, channels_, fft_, out, false, rejects);
      },
      streams.data, streams.variance);
  if (radiometer_ && streams.exposure)
    totals.radiometer_noise = radiometer_noise(streams, split, baseline, first_time, out);
  return totals;
}

template <class TimeLanes>
TimeLanes TileTransform<TimeLanes>::radiometer_noise(const Streams &streams, Index split,
                                                     Index baseline, Index first_time,
                                                     const TileArrays<TimeLanes> &tile) const {
  const Index length = streams.channels();
  RadiometerSums<TimeLanes> sums;
  const auto add = [&](Index channel, TimeLanes exposure) {
    const TimeLanes weight = tile.weight[channel] * tile.weight[channel];
    sums.add({weight, tile.noise[channel], keep(weight > 0.0, exposure)});
  };
  const auto rows = rows_of<double, TimeLanes>(streams.exposure, split, baseline, first_time);
  Index channel = 0;
  for (TimeLanes exposures[4]; channel + 4 <= length; channel += 4) {
    four_columns(rows, channel, exposures);
    for (Index k = 0; k < 4; ++k)
      add(channel + k, exposures[k]);
  }
  for (; channel < length; ++channel)
    add(channel, column<TimeLanes>(rows, channel));
  return sums.noise();
}

template class TileTransform<Lanes>;
#if DELAYSPEC_LANES > 4
template class TileTransform<ShortLanes>;
#endif

} // namespace delayspec
