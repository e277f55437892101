#pragma once

#include "support/lanes.hpp"

#include <algorithm>
#include <memory>

namespace delayspec {

/// Returns the place in an FFT's output of the delay that comes `index`-th in ascending order.
inline Index fft_bin(Index index, Index length) {
  return index < length / 2 ? index + length - length / 2 : index - length / 2;
}

/// A plan for forward transforms of one length, which threads may share.
class Fft {
public:
  explicit Fft(Index length);

  /// Transforms one row in each lane, in place; `values` alternates real and imaginary parts.
  template <class Vector> void forward(Vector *values) const;
  void forward(Complex *values) const;

private:
  struct Plan;
  std::shared_ptr<const Plan> plan_;
};

/// A plan for real rows. The result is packed: the real part of frequency 0, then real and
/// imaginary parts alternating, up to the Nyquist frequency.
class RealFft {
public:
  explicit RealFft(Index length);
  template <class Vector> void forward(Vector *values) const;

private:
  struct Plan;
  std::shared_ptr<const Plan> plan_;
};

/// Returns the real and imaginary part of frequency `k` of a packed transform, whose element `p`
/// is `at(p)`.
template <class At> auto unpack_from(At at, Index k, Index length) {
  using Parts = std::array<std::decay_t<decltype(at(0))>, 2>;
  const Index low = std::min(k, length - k);
  if (low == 0 || 2 * low == length)
    return Parts{at(low == 0 ? 0 : length - 1), {}};
  return Parts{at(2 * low - 1), low == k ? at(2 * low) : -at(2 * low)};
}

template <class T> std::array<T, 2> unpack(const T *packed, Index k, Index length) {
  return unpack_from([&](Index p) { return packed[p]; }, k, length);
}

/// Returns Re conj(a) b at frequency `k`, from the product of two packed transforms.
inline double unpack_product(const double *packed, Index k, Index length) {
  const auto [real, imag] = unpack(packed, std::min(k, length - k), length);
  return real + imag;
}

} // namespace delayspec
