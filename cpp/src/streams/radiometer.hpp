#pragma once

#include "support/lanes.hpp"

namespace delayspec {

/// Of one channel: r^2, r^2 v, and the exposure t.
template <class T> struct RadiometerTerm {
  T weight, noise, exposure;
};

/// sum(r^2) T^2 / (dnu t) for the r^2-weighted means of T_sys and 1 / t over the band.
/// The mean of the exposure t itself would overlook the shallow channels, which hold the noise.
template <class T> struct RadiometerSums {
  void add(const RadiometerTerm<T> &term) {
    weight += term.weight;
    inverse_exposure += ratio(term.weight, term.exposure);
    temperature += root(term.noise * term.weight * term.exposure); // r^2 T_sys / sqrt(dnu)
  }

  /// Does the same for an exposure of one, which stands for any that is the same in all channels.
  void add_evenly_exposed(T term_weight, T term_noise) {
    weight += term_weight;
    inverse_exposure += term_weight;
    temperature += root(term_noise * term_weight);
  }

  T noise() const {
    const T mean = ratio(temperature, weight);
    return mean * mean * inverse_exposure;
  }

  T weight{}, inverse_exposure{}, temperature{};
};

/// Of one spectrum, with channels in the lanes. `add(sums, at)` loads them from a row by `at(row)`.
template <class Add> double radiometer_noise_of_row(Index channels, Add add) {
  RadiometerSums<Lanes> sums;
  Index first = 0;
  for (; first + kLanes <= channels; first += kLanes)
    add(sums, [&](const double *row) { return load_lanes(row + first); });
  add(sums, [&](const double *row) {
    return from_elements(
        [&](Index lane) { return first + lane < channels ? row[first + lane] : 0; });
  });
  return RadiometerSums<double>{total(sums.weight), total(sums.inverse_exposure),
                                total(sums.temperature)}
      .noise();
}

} // namespace delayspec
