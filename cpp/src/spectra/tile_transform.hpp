#pragma once

#include "delayspec/streams.hpp"
#include "support/fft.hpp"

namespace delayspec {

// `TimeLanes` is `Lanes` or `ShortLanes`, with one time in each lane.

/// Where the transform of a tile, which is a few consecutive times of one stream, goes.
template <class TimeLanes> struct TileArrays {
  /// y in FFT order, real and imaginary parts alternating.
  TimeLanes *spectrum;
  /// r per channel.
  TimeLanes *weight;
  /// r^2 v per channel. Optional, but the radiometer route needs it.
  TimeLanes *noise = nullptr;
};

template <class TimeLanes> struct TileTotals {
  /// n = sum r^2 v
  TimeLanes noise;
  /// g^2 = sum kappa r^2
  TimeLanes response;
};

/// The constants of one channel.
struct TileChannel {
  double taper, taper_squared, response_per_weight;
};

/// Converts, tapers, flags and transforms tiles. TimeLanes past the last time count as flagged.
template <class TimeLanes> class TileTransform {
public:
  TileTransform(const Band &band, Fft fft);

  TileTotals<TimeLanes> operator()(const Streams &streams, Index split, Index baseline,
                                   Index first_time, const TileArrays<TimeLanes> &out,
                                   Rejects &rejects) const;

  TimeLanes radiometer_noise(const Streams &streams, Index split, Index baseline, Index first_time,
                             const TileArrays<TimeLanes> &tile) const;

  const Fft &fft() const { return fft_; }

private:
  Fft fft_;
  std::vector<TileChannel> channels_;
  std::vector<Flag> all_flagged_;
};

} // namespace delayspec
