#pragma once

#include "support/lanes.hpp"

#include <memory>

namespace delayspec {

/// The place in an FFT's output of the delay that comes `index`-th in ascending order.
inline Index fft_bin(Index index, Index length) {
  return index < length / 2 ? index + length - length / 2 : index - length / 2;
}

/// A plan for forward transforms of one length, which threads may share.
class Fft {
public:
  explicit Fft(Index length);

  /// Transforms `kLanes` rows in place; `values` alternates real and imaginary parts.
  void forward(Lanes *values) const;
  void forward(Complex *values) const;

private:
  struct Plan;
  std::shared_ptr<const Plan> plan_;
};

/// The same for real rows. The result is packed: the real part of frequency 0, then real and
/// imaginary parts alternating, up to the Nyquist frequency.
class RealFft {
public:
  explicit RealFft(Index length);
  void forward(Lanes *values) const;

private:
  struct Plan;
  std::shared_ptr<const Plan> plan_;
};

} // namespace delayspec
