#include "time/mixing.hpp"

#include <algorithm>

namespace delayspec {
namespace {

/// So many channels of a few spectra stay in the nearest cache while all modes take them.
constexpr Index kChannelsAtOnce = 96;

/// The real and the imaginary parts of the factors each have their sums, so the loop is real.
template <Index Modes, Index Width>
void add_block(const View<const Complex, 2> &mixing, const View<const Complex, 2> &spectra,
               const View<Complex, 2> &out, Index mode, Index channel) {
  Lanes sums[2 * Modes][Width] = {};
  for (Index slot = 0; slot < spectra.shape[0]; ++slot) {
    const auto *parts = reinterpret_cast<const double *>(spectra.at(slot, channel));
    Lanes values[Width];
#pragma GCC unroll 3
    for (Index k = 0; k < Width; ++k)
      values[k] = load_lanes(parts + k * kLanes);
#pragma GCC unroll 8
    for (Index row = 0; row < 2 * Modes; ++row) {
      const double factor =
          reinterpret_cast<const double *>(mixing.at(mode + row / 2, slot))[row % 2];
#pragma GCC unroll 3
      for (Index k = 0; k < Width; ++k)
        sums[row][k] += factor * values[k];
    }
  }
#pragma GCC unroll 4
  for (Index row = 0; row < Modes; ++row)
#pragma GCC unroll 3
    for (Index k = 0; k < Width; ++k) {
      double *parts = reinterpret_cast<double *>(out.at(mode + row, channel)) + k * kLanes;
      store_lanes(load_lanes(parts) + sums[2 * row][k] + times_i(sums[2 * row + 1][k]), parts);
    }
}

template <Index Modes>
void add_modes(const View<const Complex, 2> &mixing, const View<const Complex, 2> &spectra,
               const View<Complex, 2> &out, Index mode, Index channel, Index end) {
  constexpr Index kStep = kLanes / 2;
  for (; channel + 3 * kStep <= end; channel += 3 * kStep)
    add_block<Modes, 3>(mixing, spectra, out, mode, channel);
  for (; channel + kStep <= end; channel += kStep)
    add_block<Modes, 1>(mixing, spectra, out, mode, channel);
  for (; channel < end; ++channel)
    for (Index row = mode; row < mode + Modes; ++row)
      for (Index slot = 0; slot < spectra.shape[0]; ++slot)
        out(row, channel) += mixing(row, slot) * spectra(slot, channel);
}

} // namespace

void add_mixed(View<const Complex, 2> mixing, View<const Complex, 2> spectra,
               View<Complex, 2> out) {
  for (Index first = 0; first < out.shape[1]; first += kChannelsAtOnce) {
    const Index end = std::min(first + kChannelsAtOnce, out.shape[1]);
    Index mode = 0;
    // Only the widest instruction set has the registers for four modes.
    for (; kLanes == 8 && mode + 4 <= out.shape[0]; mode += 4)
      add_modes<4>(mixing, spectra, out, mode, first, end);
    for (; mode + 2 <= out.shape[0]; mode += 2)
      add_modes<2>(mixing, spectra, out, mode, first, end);
    if (mode < out.shape[0])
      add_modes<1>(mixing, spectra, out, mode, first, end);
  }
}

} // namespace delayspec
