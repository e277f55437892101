#pragma once

#include "delayspec/streams.hpp"
#include "support/fft.hpp"

namespace delayspec {

/// Where the transform of a tile, which is `kLanes` consecutive times of one stream, goes.
struct TileArrays {
  /// y in FFT order, real and imaginary parts alternating.
  Lanes *spectrum;
  /// r per channel.
  Lanes *weight;
  /// r^2 v per channel. Optional, but the radiometer route needs it.
  Lanes *noise = nullptr;
};

struct TileTotals {
  /// n = sum r^2 v
  Lanes noise;
  /// g^2 = sum kappa r^2
  Lanes response;
};

/// Converts, tapers, flags and transforms tiles. Lanes past the last time count as flagged.
class TileTransform {
public:
  TileTransform(const Band &band, Fft fft);

  TileTotals operator()(const Streams &streams, Index split, Index baseline, Index first_time,
                        const TileArrays &out, Rejects &rejects) const;

  Lanes radiometer_noise(const Streams &streams, Index split, Index baseline, Index first_time,
                         const TileArrays &tile) const;

  const Fft &fft() const { return fft_; }

  struct Channel {
    double taper, taper_squared, response_per_weight;
  };

private:
  Fft fft_;
  std::vector<Channel> channels_;
  std::vector<Flag> all_flagged_;
};

} // namespace delayspec
