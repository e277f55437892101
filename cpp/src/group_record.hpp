#pragma once

#include "lanes.hpp"

namespace delayspec {

/// Per-stream numbers whose products over pairs are summed.
enum StreamScalar : Index {
  kUnitWeight,    ///< u
  kWeightedNoise, ///< u^2 n
  kWeightedRadiometer,
  kHasData,
  kStreamScalars
};

/// Offsets in the record of one stream, and in the sum of record products at one time.
///
/// A record starts with u y (real and imaginary parts alternating), then u r per channel and the
/// scalars. The sum of products has the same start: sum u_a u_b conj(y_a) y_b.
struct RecordLayout {
  explicit RecordLayout(Index channels)
      : length(channels), weight(2 * channels), scalars(3 * channels),
        size(scalars + kStreamScalars) {}

  Index length, weight, scalars, size;
};

/// The sum over pairs at `kLanes` times.
struct PairProducts {
  explicit PairProducts(Index length) : power(2 * length) {}

  void clear() {
    std::fill(power.begin(), power.end(), Lanes{});
    weight = Lanes{};
    scalars = {};
  }

  void add(const RecordLayout &layout, const double *kappa, const Lanes *a, const Lanes *b) {
    Lanes *sum = power.data();
    const Lanes *weight_a = a + layout.weight, *weight_b = b + layout.weight;
    Lanes overlap{};
    for (Index k = 0, length = layout.length; k < length; ++k) {
      const Lanes ar = a[2 * k], ai = a[2 * k + 1], br = b[2 * k], bi = b[2 * k + 1];
      sum[2 * k] = sum[2 * k] + ar * br + ai * bi;
      sum[2 * k + 1] = sum[2 * k + 1] + ar * bi - ai * br;
      overlap += kappa[k] * weight_a[k] * weight_b[k];
    }
    weight += overlap;
    for (Index k = 0; k < kStreamScalars; ++k)
      scalars[k] += a[layout.scalars + k] * b[layout.scalars + k];
  }

  /// sum u_a u_b conj(y_a) y_b in FFT order, real and imaginary parts alternating.
  LaneArray power;
  /// sum u_a u_b / M_ab
  Lanes weight{};
  std::array<Lanes, kStreamScalars> scalars{};
};

} // namespace delayspec
