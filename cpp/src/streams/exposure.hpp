#pragma once

#include "delayspec/view.hpp"

namespace delayspec {

/// The exposure that stands in for a spectrum's inpainted samples: the mean over its measured
/// ones, or zero if there are none.
inline double mean_exposure(const double *exposure, const Flag *flags, Index length) {
  double sum = 0, measured = 0;
  for (Index k = 0; k < length; ++k)
    if (!flags[k] && exposure[k] > 0) {
      sum += exposure[k];
      measured += 1;
    }
  return measured > 0 ? sum / measured : 0.0;
}

inline bool has_inpainted(const double *exposure, const Flag *flags, Index length) {
  int found = 0;
  for (Index k = 0; k < length; ++k)
    found |= (flags[k] == 0) & (exposure[k] == 0);
  return found;
}

} // namespace delayspec
