#pragma once

#include "lanes.hpp"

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

} // namespace delayspec
