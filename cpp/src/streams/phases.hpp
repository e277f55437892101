#pragma once

#include "streams/raw_block.hpp"
#include "support/constants.hpp"
#include "support/lanes.hpp"

namespace delayspec {

/// Returns a b, without the slow recovery of infinities that std::complex's product has.
inline Complex plain_product(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

/// Multiplies a spectrum by exp(2 pi i nu delay).
///
/// The phase is a coarse step times a fine one. Both come from short recurrences, whose rounding
/// stays far below the foregrounds' dynamic range.
inline void apply_delay(double delay, ChannelGrid grid, Complex *values, Index channels) {
  if (delay == 0)
    return;
  constexpr Index kFine = 16;
  const Complex fine_step = std::polar(1.0, 2 * kPi * delay * grid.spacing);
  const Complex coarse_step = std::polar(1.0, 2 * kPi * delay * grid.spacing * kFine);
  Complex coarse = std::polar(1.0, 2 * kPi * delay * grid.first_frequency), fine = 1;
  // Each fine phase stands twice, to meet both parts of a value. The signs are those of i times it.
  double fine_real[2 * kFine], fine_imag[2 * kFine];
  for (Index k = 0; k < 2 * kFine; k += 2, fine = plain_product(fine, fine_step)) {
    fine_real[k] = fine_real[k + 1] = fine.real();
    fine_imag[k] = -fine.imag();
    fine_imag[k + 1] = fine.imag();
  }
  for (; channels >= kFine; channels -= kFine, values += kFine) {
    auto *parts = reinterpret_cast<double *>(values);
    const Lanes coarse_imag = times_i(all_lanes(coarse.imag()));
#pragma GCC unroll 16
    for (Index k = 0; k < 2 * kFine; k += kLanes) {
      const Lanes given = load_lanes(parts + k);
      const Lanes turned =
          given * load_lanes(fine_real + k) + swapped_parts(given) * load_lanes(fine_imag + k);
      store_lanes(turned * coarse.real() + swapped_parts(turned) * coarse_imag, parts + k);
    }
    coarse = plain_product(coarse, coarse_step);
  }
  for (Index k = 0; k < channels; ++k)
    values[k] =
        plain_product(values[k], plain_product(coarse, {fine_real[2 * k], fine_imag[2 * k + 1]}));
}

} // namespace delayspec
