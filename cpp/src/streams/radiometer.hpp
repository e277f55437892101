#pragma once

#include "support/lanes.hpp"

namespace delayspec {

/// Of one channel: r^2, r^2 v, and the exposure t.
template <class T> struct RadiometerTerm {
  T weight, noise, exposure;
};

/// sum(r^2) T^2 / (dnu t) for the r^2-weighted means of T_sys and 1 / t over the band.
/// The mean of the exposure t itself would overlook the shallow channels, which hold the noise.
template <class T, class Term> T radiometer_noise(Index channels, Term term) {
  T weight_sum{}, inverse_exposure_sum{}, temperature_sum{};
  for (Index channel = 0; channel < channels; ++channel) {
    const auto [weight, noise, exposure] = term(channel);
    weight_sum += weight;
    inverse_exposure_sum += ratio(weight, exposure);
    temperature_sum += root(noise * weight * exposure); // r^2 T_sys / sqrt(dnu)
  }
  const T temperature = ratio(temperature_sum, weight_sum);
  return temperature * temperature * inverse_exposure_sum;
}

} // namespace delayspec
