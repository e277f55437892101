#pragma once

// The noise that the radiometer equation predicts from the autocorrelations.

#include "delayspec/noise.hpp"
#include "streams/channel_lanes.hpp"

namespace delayspec {

/// Writes the amplitudes (time, channel) of one antenna over one noise cell, as `auto_amplitudes`
/// describes them, from its `data` and `flags`.
AutoCounts cell_amplitudes(View<const Complex, 2> data, View<const Flag, 2> flags,
                           View<double, 2> amplitude);

/// Returns the exposure that stands in for a spectrum's inpainted samples: the mean over its
/// measured ones, or zero if there are none.
double mean_exposure(const SpectrumRow &spectrum, Index channels);

/// The amplitudes of the autos of a baseline's two antennas, at one time.
struct AutoRows {
  const double *first = nullptr, *second = nullptr;
};

/// Sets the variance |V_pp V_qq| / (dnu exposure) of a spectrum, from the amplitudes of its
/// `autos`. The `upcoming` ones are fetched from memory meanwhile. Returns whether all unflagged
/// channels have one positive exposure.
bool set_radiometer_variance(AutoRows autos, double channel_width, const SpectrumRow &spectrum,
                             Index channels, AutoRows upcoming = {});

} // namespace delayspec
