#include "time/mixing.hpp"

#include <algorithm>

namespace delayspec {
namespace {

/// So many channels of a few spectra stay in the nearest cache while all modes take them.
constexpr Index kChannelsAtOnce = 96;

/// This is one for a real factor, and two for a complex one.
template <class Factor> constexpr Index kPartsOf = sizeof(Factor) / sizeof(double);

/// The real and the imaginary parts of the factors each have their sums, so the loop is real.
template <Index Modes, Index Width, class Factor>
void add_block(const View<const Factor, 2> &mixing, const View<const Complex, 2> &spectra,
               const View<Complex, 2> &out, Index mode, Index channel) {
  constexpr Index kParts = kPartsOf<Factor>;
  Lanes sums[kParts * Modes][Width] = {};
  for (Index slot = 0; slot < spectra.shape[0]; ++slot) {
    const auto *parts = reinterpret_cast<const double *>(spectra.at(slot, channel));
    Lanes values[Width];
#pragma GCC unroll 3
    for (Index k = 0; k < Width; ++k)
      values[k] = load_lanes(parts + k * kLanes);
#pragma GCC unroll 8
    for (Index row = 0; row < kParts * Modes; ++row) {
      const double factor =
          reinterpret_cast<const double *>(mixing.at(mode + row / kParts, slot))[row % kParts];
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
      Lanes sum = load_lanes(parts) + sums[kParts * row][k];
      if constexpr (kParts == 2)
        sum += times_i(sums[2 * row + 1][k]);
      store_lanes(sum, parts);
    }
}

/// Adds the modes from `mode` on, in blocks of at most `Modes`, for the channels `first` to `end`.
template <Index Modes, class Factor>
void add_modes(const View<const Factor, 2> &mixing, const View<const Complex, 2> &spectra,
               const View<Complex, 2> &out, Index mode, Index first, Index end) {
  constexpr Index kStep = kLanes / 2;
  for (; mode + Modes <= out.shape[0]; mode += Modes) {
    Index channel = first;
    for (; channel + 3 * kStep <= end; channel += 3 * kStep)
      add_block<Modes, 3>(mixing, spectra, out, mode, channel);
    for (; channel + kStep <= end; channel += kStep)
      add_block<Modes, 1>(mixing, spectra, out, mode, channel);
    for (; channel < end; ++channel)
      for (Index row = mode; row < mode + Modes; ++row)
        for (Index slot = 0; slot < spectra.shape[0]; ++slot)
          out(row, channel) += mixing(row, slot) * spectra(slot, channel);
  }
  if constexpr (Modes > 1)
    add_modes<Modes - 1>(mixing, spectra, out, mode, first, end);
}

template <class Factor>
void add_all_modes(const View<const Factor, 2> &mixing, const View<const Complex, 2> &spectra,
                   const View<Complex, 2> &out) {
  // Only the widest instruction set has the registers for four complex modes.
  constexpr Index kModes = kLanes == 8 ? 4 : 4 / kPartsOf<Factor>;
  for (Index first = 0; first < out.shape[1]; first += kChannelsAtOnce)
    add_modes<kModes>(mixing, spectra, out, 0, first,
                      std::min(first + kChannelsAtOnce, out.shape[1]));
}

} // namespace

void add_mixed(View<const Complex, 2> mixing, View<const Complex, 2> spectra,
               View<Complex, 2> out) {
  add_all_modes(mixing, spectra, out);
}

void add_mixed(View<const double, 2> mixing, View<const Complex, 2> spectra, View<Complex, 2> out) {
  add_all_modes(mixing, spectra, out);
}

} // namespace delayspec
