#pragma once

#include "delayspec/pair_spectra.hpp"
#include "support/constants.hpp"

#include <algorithm>
#include <cmath>

namespace delayspec {

/// One pair of streams at one time.
struct Sample {
  Sample(const Spectra &spectra, const Band &band, PairList pairs, Index pair, Index time) {
    const std::int64_t *streams = pairs.at(pair);
    for (int side = 0; side < 2; ++side) {
      split[side] = streams[2 * side];
      baseline[side] = streams[2 * side + 1];
      spectrum[side] = spectra.spectrum.at(split[side], baseline[side], time);
      weight[side] = spectra.weight.at(split[side], baseline[side], time);
      noise[side] = spectra.noise(split[side], baseline[side], time);
      radiometer_noise[side] = spectra.radiometer_noise(split[side], baseline[side], time);
    }
    double response = 0, own_a = 0, own_b = 0;
    const double *kappa = band.kappa.data, *a = weight[0], *b = weight[1];
#pragma omp simd reduction(+ : response, own_a, own_b)
    for (Index channel = 0; channel < band.kappa.shape[0]; ++channel) {
      response += kappa[channel] * a[channel] * b[channel];
      own_a += kappa[channel] * a[channel] * a[channel];
      own_b += kappa[channel] * b[channel] * b[channel];
    }
    normalisation = response > 0 ? 1 / response : kNaN;
    partner_sky[0] = normalisation * own_b;
    partner_sky[1] = normalisation * own_a;
  }

  bool has_data() const { return !std::isnan(normalisation); }

  Index split[2], baseline[2];
  const Complex *spectrum[2];
  const double *weight[2];
  double noise[2], radiometer_noise[2];
  /// M, or NaN where the streams share no channel.
  double normalisation;
  /// M g^2 of the other stream: the sky there, over that in the product. One for shared flags.
  double partner_sky[2];
};

/// The error bars of one bandpower, from its noise levels M n_a and M n_b and its P_N. `coupled`
/// is the sum of those levels, each times its `Sample::partner_sky`.
inline std::array<double, kErrorBars> error_bars(double power, double level_a, double level_b,
                                                 double coupled, double p_n, double debias) {
  const double signal = power > 0 ? power : 0.0;
  const double sigma_n = std::sqrt(level_a * level_b / 2);
  const double sigma_sn = std::sqrt((level_a * level_b + signal * coupled) / 2);
  const double p_sn = std::sqrt(kSqrt2 * signal * p_n + p_n * p_n);
  return {p_n, p_sn, sigma_n, sigma_sn, p_sn - debias * p_n, sigma_sn - debias * sigma_n};
}

/// Marks a sample as holding no data.
inline void write_no_data(const PairSamples &out, Index pair, Index time) {
  const Index length = out.power.shape[2];
  std::fill_n(out.power.at(pair, time), length, kNaN);
  std::fill_n(out.power_imag.at(pair, time), length, kNaN);
  for (Index bar = 0; out.errors && bar < kErrorBars; ++bar)
    std::fill_n(out.errors.at(bar, pair, time), length, kInfinity);
}

} // namespace delayspec
