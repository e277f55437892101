#pragma once

#include "support/lanes.hpp"

#include <algorithm>

namespace delayspec {

/// Per-stream numbers whose products over pairs are summed.
enum StreamScalar : Index {
  kUnitWeight,    ///< u
  kWeightedNoise, ///< u^2 n
  kWeightedRadiometer,
  kHasData,
  kStreamScalars
};

/// Offsets in the record of one stream: u y (real and imaginary parts alternating), u r per
/// channel, the scalars, and then what `GroupCovariance` adds.
struct RecordLayout {
  explicit RecordLayout(Index channels, bool with_noise = false, bool with_window = false)
      : length(channels), weight(2 * channels), scalars(3 * channels),
        noise(scalars + kStreamScalars), window(noise + with_noise * channels),
        size(window + with_window * 2 * channels) {}

  Index length, weight, scalars, noise, window, size;
};

/// The sum over pairs at the times of a tile.
template <class TimeLanes> struct PairProducts {
  explicit PairProducts(Index length) : power(2 * length) {}

  void clear() {
    std::fill(power.begin(), power.end(), TimeLanes{});
    weight = TimeLanes{};
    scalars = {};
  }

  void add(const RecordLayout &layout, const double *kappa, const TimeLanes *a,
           const TimeLanes *b) {
    TimeLanes *sum = power.data();
    const TimeLanes *weight_a = a + layout.weight, *weight_b = b + layout.weight;
    TimeLanes overlap{};
    for (Index k = 0, length = layout.length; k < length; ++k) {
      const TimeLanes ar = a[2 * k], ai = a[2 * k + 1], br = b[2 * k], bi = b[2 * k + 1];
      sum[2 * k] = sum[2 * k] + ar * br + ai * bi;
      sum[2 * k + 1] = sum[2 * k + 1] + ar * bi - ai * br;
      overlap += kappa[k] * weight_a[k] * weight_b[k];
    }
    weight += overlap;
    for (Index k = 0; k < kStreamScalars; ++k)
      scalars[k] += a[layout.scalars + k] * b[layout.scalars + k];
  }

  /// Opens the walk over the cross-baseline pairs of two splits: a record of the first baseline
  /// becomes the sum `before`. Its r is left out, since `TwoSplitOverlap` takes care of that.
  static void start_sum(const RecordLayout &layout, const TimeLanes *__restrict record,
                        TimeLanes *__restrict before) {
    const TimeLanes u = record[layout.scalars + kUnitWeight];
    for (Index k = 0, end = layout.weight; k < end; ++k)
      before[k] = u * record[k];
    std::copy(record + layout.scalars, record + layout.size, before + layout.scalars);
  }

  /// Does a further step of that walk in a single pass: weights the records `a` and `b` of a
  /// baseline, crosses them with the sums of those before, and adds them to those sums. Their
  /// scalars are weighted already.
  void add_two_splits(const RecordLayout &layout, const TimeLanes *__restrict a,
                      const TimeLanes *__restrict b, TimeLanes *__restrict before_a,
                      TimeLanes *__restrict before_b) {
    const TimeLanes u_a = a[layout.scalars + kUnitWeight], u_b = b[layout.scalars + kUnitWeight];
    TimeLanes *__restrict sum = power.data();
#pragma GCC unroll 8
    for (Index k = 0, end = layout.weight; k < end; k += 2) {
      const TimeLanes ar = u_a * a[k], ai = u_a * a[k + 1], br = u_b * b[k], bi = u_b * b[k + 1];
      const TimeLanes pr = before_a[k], pi = before_a[k + 1], qr = before_b[k],
                      qi = before_b[k + 1];
      sum[k] = sum[k] + pr * br + pi * bi + ar * qr + ai * qi;
      sum[k + 1] = sum[k + 1] + pr * bi - pi * br + ar * qi - ai * qr;
      before_a[k] = pr + ar;
      before_a[k + 1] = pi + ai;
      before_b[k] = qr + br;
      before_b[k + 1] = qi + bi;
    }
    for (Index k = 0, at = layout.scalars; k < kStreamScalars; ++k, ++at) {
      scalars[k] += before_a[at] * b[at] + a[at] * before_b[at];
      before_a[at] += a[at];
      before_b[at] += b[at];
    }
  }

  /// The same for one split whose spectrum is (a - b) / sqrt(2), and which has the r of `a`. It
  /// sums no coupling.
  void add_difference(const RecordLayout &layout, const double *__restrict kappa,
                      const TimeLanes *__restrict a, const TimeLanes *__restrict b,
                      const TimeLanes *__restrict own_scalars, TimeLanes *__restrict before) {
    const TimeLanes u = own_scalars[kUnitWeight], factor = std::sqrt(0.5) * u;
    TimeLanes *__restrict sum = power.data(), overlap{};
    for (Index k = 0, end = layout.weight; k < end; k += 2) {
      const TimeLanes real = factor * (a[k] - b[k]), imag = factor * (a[k + 1] - b[k + 1]);
      const TimeLanes pr = before[k], pi = before[k + 1];
      sum[k] = sum[k] + pr * real + pi * imag;
      sum[k + 1] = sum[k + 1] + pr * imag - pi * real;
      before[k] = pr + real;
      before[k + 1] = pi + imag;
    }
    for (Index k = layout.weight, end = layout.scalars; k < end; ++k, ++kappa) {
      overlap += *kappa * before[k] * a[k];
      before[k] += u * a[k];
    }
    weight += u * overlap;
    for (Index k = 0; k < kStreamScalars; ++k) {
      scalars[k] += before[layout.scalars + k] * own_scalars[k];
      before[layout.scalars + k] += own_scalars[k];
    }
  }

  /// sum u_a u_b conj(y_a) y_b in FFT order, real and imaginary parts alternating.
  std::vector<TimeLanes> power;
  /// sum u_a u_b / M_ab
  TimeLanes weight{};
  std::array<TimeLanes, kStreamScalars> scalars{};
};

} // namespace delayspec
