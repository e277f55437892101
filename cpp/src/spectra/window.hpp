#pragma once

#include "support/constants.hpp"
#include "support/fft.hpp"

#include <algorithm>
#include <numeric>

namespace delayspec {

/// The response of conj(a . x)(b . x) to each band of delays, whose covariance is
/// Q[i, j] = exp(2 pi i tau (nu_i - nu_j)) sinc((i - j) / N). That is the transform of the rows'
/// correlation, tapered by the sinc; padding to 2N keeps the correlation from wrapping.
class WindowTransform {
public:
  explicit WindowTransform(Index length) : length_(length), fft_(length), padded_fft_(2 * length) {}

  /// From conj(A) B, the rows' padded transforms. Not normalised, and in FFT order.
  std::vector<double> from_cross_spectrum(std::vector<Complex> cross) const {
    padded_fft_.forward(cross.data());
    for (Index lag = 1; lag < length_; ++lag) {
      const double sine = std::sin(kPi * lag / length_) * length_ / kPi;
      cross[lag] = cross[lag] * (sine / lag) + cross[lag + length_] * (sine / (length_ - lag));
    }
    fft_.forward(cross.data());
    std::vector<double> window(length_);
    std::transform(cross.begin(), cross.begin() + length_, window.begin(),
                   [](Complex value) { return value.real(); });
    return window;
  }

  /// Summing to one, in FFT order.
  template <class T> std::vector<double> from_rows(const T *a, const T *b) const {
    std::vector<Complex> cross = padded(b);
    const std::vector<Complex> left = padded(a);
    for (Index k = 0; k < 2 * length_; ++k)
      cross[k] *= std::conj(left[k]);
    std::vector<double> window = from_cross_spectrum(std::move(cross));
    const double sum = std::accumulate(window.begin(), window.end(), 0.0);
    for (double &value : window)
      value /= sum;
    return window;
  }

private:
  template <class T> std::vector<Complex> padded(const T *row) const {
    std::vector<Complex> values(2 * length_);
    std::copy_n(row, length_, values.begin());
    padded_fft_.forward(values.data());
    return values;
  }

  Index length_;
  Fft fft_, padded_fft_;
};

} // namespace delayspec
