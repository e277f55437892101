#pragma once

#include "delayspec/streams.hpp"
#include "support/fft.hpp"

namespace delayspec {

// `TimeLanes` is `Lanes` or `ShortLanes`, with one time in each lane.

inline Index gap_words(Index channels) { return (channels + 3) / 4; }

/// Where the transform of a tile, which is a few consecutive times of one stream, goes.
template <class TimeLanes> struct TileArrays {
  /// y in FFT order, real and imaginary parts alternating.
  TimeLanes *spectrum;
  /// r per channel.
  TimeLanes *weight;
  /// Each word has a byte for each of four channels, which is zero if the channel is used. So two
  /// tiles with the same words have the same r.
  MaskOf<TimeLanes> *gaps;
  /// r^2 v per channel. Optional, but the radiometer route needs it.
  TimeLanes *noise = nullptr;
};

template <class TimeLanes> struct TileTotals {
  /// n = sum r^2 v
  TimeLanes noise;
  /// g^2 = sum kappa r^2
  TimeLanes response;
  /// n by the radiometer route, if that is wanted, and else zero.
  TimeLanes radiometer_noise;
};

/// The constants of one channel.
struct TileChannel {
  double taper, taper_squared, response_per_weight;
};

/// Converts, tapers, flags and transforms tiles. TimeLanes past the last time count as flagged.
template <class TimeLanes> class TileTransform {
public:
  TileTransform(const Band &band, Fft fft, bool radiometer);

  TileTotals<TimeLanes> operator()(const Streams &streams, Index split, Index baseline,
                                   Index first_time, const TileArrays<TimeLanes> &out,
                                   Rejects &rejects) const;

  const Fft &fft() const { return fft_; }

private:
  TimeLanes radiometer_noise(const Streams &streams, Index split, Index baseline, Index first_time,
                             const TileArrays<TimeLanes> &tile) const;

  Fft fft_;
  bool radiometer_;
  std::vector<TileChannel> channels_;
  std::vector<Flag> all_flagged_;
};

} // namespace delayspec
