#pragma once

// Loops over one spectrum, with neighbouring channels side by side in the lanes of a register.

#include "delayspec/streams.hpp"
#include "support/lanes.hpp"

namespace delayspec {

/// The arrays of one stream at one time, each with a value for every channel.
struct SpectrumRow {
  Complex *data;
  double *variance;
  Flag *flags;
  double *exposure;
};

inline SpectrumRow spectrum_row(const StreamBuffer &streams, Index split, Index baseline,
                                Index time) {
  return {streams.data.at(split, baseline, time), streams.variance.at(split, baseline, time),
          streams.flags.at(split, baseline, time),
          streams.exposure ? streams.exposure.at(split, baseline, time) : nullptr};
}

/// `kLanes` complex numbers in two registers, with real and imaginary parts alternating.
struct ZippedLanes {
  Lanes low, high;

  ZippedLanes operator-(const ZippedLanes &other) const {
    return {low - other.low, high - other.high};
  }

  Lanes real() const { return every_other<0>(); }
  Lanes imag() const { return every_other<1>(); }
  Lanes squared_sizes() const {
    const auto parts = unzipped(low, high);
    const Lanes sizes = parts[0] * parts[0] + parts[1] * parts[1];
    return from_elements(
        [&](Index place) { return sizes[place % (kLanes / 2) * 2 + place / (kLanes / 2)]; });
  }

  template <Index kFirst> Lanes every_other() const {
    return from_elements([&](Index lane) {
      const Index at = kFirst + 2 * lane;
      return at < kLanes ? low[at % kLanes] : high[at % kLanes];
    });
  }
};

/// The channels that fill one register, or with `kWhole` false the few that are left at the end.
/// Channels past the end load as zero and count as flagged.
template <bool kWhole> struct ChannelLanes {
  Index first, count;

  Lanes load(const double *row) const {
    if constexpr (kWhole)
      return load_lanes(row + first);
    Lanes values{};
    std::memcpy(&values, row + first, count * sizeof(double));
    return values;
  }

  ZippedLanes load(const Complex *row) const {
    const auto *parts = reinterpret_cast<const double *>(row + first);
    if constexpr (kWhole)
      return {load_lanes(parts), load_lanes(parts + kLanes)};
    ZippedLanes values{};
    std::memcpy(&values, parts, count * sizeof(Complex));
    return values;
  }

  void store(double *row, Lanes values) const {
    std::memcpy(row + first, &values, (kWhole ? kLanes : count) * sizeof(double));
  }

  void add(double *row, Lanes values) const { store(row, load(row) + values); }

  LaneMask unflagged(const Flag *flags) const {
    std::int64_t bytes = kWhole ? 0 : -1;
    std::memcpy(&bytes, flags + first, kWhole ? kLanes : count);
    const auto byte_of_lane = from_elements<LaneMask>([](std::size_t lane) {
      const std::size_t byte = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? lane : 7 - lane;
      return static_cast<std::int64_t>(std::uint64_t{0xff} << 8 * byte);
    });
    return (byte_of_lane & bytes) == 0;
  }
};

/// Calls `body(at)` with the `ChannelLanes` that together cover a spectrum.
template <class Body> [[gnu::always_inline]] inline void for_channels(Index channels, Body body) {
  Index first = 0;
  for (; first + kLanes <= channels; first += kLanes)
    body(ChannelLanes<true>{first, kLanes});
  if (first < channels)
    body(ChannelLanes<false>{first, channels - first});
}

} // namespace delayspec
