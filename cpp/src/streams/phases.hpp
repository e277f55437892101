#pragma once

#include "streams/raw_block.hpp"
#include "support/constants.hpp"
#include "support/lanes.hpp"

namespace delayspec {

/// Returns a b, without the slow recovery of infinities that std::complex's product has.
inline Complex plain_product(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

/// `kLanes` complex numbers as `unzipped` gives them, in which form products need no shuffle.
struct UnzippedLanes {
  static UnzippedLanes of(Lanes low, Lanes high) {
    const auto parts = unzipped(low, high);
    return {parts[0], parts[1]};
  }

  UnzippedLanes operator*(const UnzippedLanes &other) const {
    return {real * other.real - imag * other.imag, real * other.imag + imag * other.real};
  }
  UnzippedLanes times_conjugate(const UnzippedLanes &other) const {
    return {real * other.real + imag * other.imag, imag * other.real - real * other.imag};
  }
  Lanes squared_sizes() const { return real * real + imag * imag; }
  std::array<Lanes, 2> zipped() const { return unzipped(real, imag); }

  Lanes real, imag;
};

/// The phases exp(2 pi i nu delay) of a spectrum's channels.
///
/// Each is a coarse step times a fine one. Both come from short recurrences, whose rounding stays
/// far below the foregrounds' dynamic range.
class DelayPhases {
public:
  DelayPhases(double delay, ChannelGrid grid)
      : coarse_(std::polar(1.0, 2 * kPi * delay * grid.first_frequency)),
        coarse_step_(std::polar(1.0, 2 * kPi * delay * grid.spacing * kFine)) {
    const Complex step = std::polar(1.0, 2 * kPi * delay * grid.spacing);
    fine_[0] = 1;
    for (Index k = 1; k < kFine; ++k)
      fine_[k] = plain_product(fine_[k - 1], step);
    for (Index k = 0; k < kFine / kLanes; ++k) {
      const auto *parts = reinterpret_cast<const double *>(fine_ + k * kLanes);
      fine_lanes_[k] = UnzippedLanes::of(load_lanes(parts), load_lanes(parts + kLanes));
    }
  }

  /// Calls `whole(channel, phases)` for each full register of channels, and then
  /// `single(channel, phase)` for each channel that is left.
  template <class Whole, class Single>
  [[gnu::always_inline]] void for_each(Index channels, Whole whole, Single single) const {
    Complex coarse = coarse_;
    for (Index first = 0; first < channels; first += kFine) {
      const UnzippedLanes of_all{all_lanes(coarse.real()), all_lanes(coarse.imag())};
      const Index count = std::min(kFine, channels - first);
      Index k = 0;
      for (; k + kLanes <= count; k += kLanes)
        whole(first + k, of_all * fine_lanes_[k / kLanes]);
      for (; k < count; ++k)
        single(first + k, plain_product(coarse, fine_[k]));
      coarse = plain_product(coarse, coarse_step_);
    }
  }

private:
  static constexpr Index kFine = 16;
  Complex coarse_, coarse_step_, fine_[kFine];
  UnzippedLanes fine_lanes_[kFine / kLanes];
};

/// Multiplies a spectrum by exp(2 pi i nu delay).
inline void apply_delay(double delay, ChannelGrid grid, Complex *values, Index channels) {
  if (delay == 0)
    return;
  DelayPhases(delay, grid)
      .for_each(
          channels,
          [values](Index channel, const UnzippedLanes &phases) {
            auto *parts = reinterpret_cast<double *>(values + channel);
            const auto given = UnzippedLanes::of(load_lanes(parts), load_lanes(parts + kLanes));
            const auto turned = (given * phases).zipped();
            store_lanes(turned[0], parts);
            store_lanes(turned[1], parts + kLanes);
          },
          [values](Index channel, Complex phase) {
            values[channel] = plain_product(values[channel], phase);
          });
}

} // namespace delayspec
