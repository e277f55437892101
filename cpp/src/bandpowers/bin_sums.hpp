#pragma once

// Sums one group's delays into bins. A delay has the weight w = 1 / sigma_noise^2. Delays are
// correlated, so the variance of a bin's sum is sum w_a w_b C_ab over all pairs of its delays.

#include "delayspec/view.hpp"

namespace delayspec {

/// A delay without data has a power that is not finite.
struct SpectrumToBin {
  /// These are (delay). The `coupling` is the signal variance for each unit of true power.
  View<const double, 1> power, power_imag, noise_variance, signal_variance, coupling;
  /// These two are optional.
  View<const double, 1> k, cosmic_variance;
  /// This is (pair, 2). It must hold each pair of delays that share a bin, once.
  View<const std::int64_t, 2> delay_pairs;
  /// These are the covariances at those pairs.
  View<const double, 1> noise, signal;
  /// This is each delay's bin, or -1.
  View<const std::int64_t, 1> bins;
};

/// The rows of a power, of the weight and of k are sums of w x. The others are variances of the
/// power's sum. For the last two, the delays are taken to be correlated as the noise is.
enum BinRow : Index {
  kBinPower,
  kBinPowerImag,
  kBinNoise,
  kBinSignal,
  kBinWeight,
  kBinK,
  kBinCosmic,
  kBinCoupling,
  kBinRows
};

/// Writes the `sums`, which are (`BinRow`, bin).
void sum_bins(const SpectrumToBin &spectrum, View<double, 2> sums);

/// Writes the noise covariance of the bins' sums, as far as the noise's covariance by lag
/// tells it. `lags` is in FFT order, and its unit does not matter.
void write_noise_between_bins(const SpectrumToBin &spectrum, View<const double, 1> lags,
                              View<double, 2> out);

} // namespace delayspec
