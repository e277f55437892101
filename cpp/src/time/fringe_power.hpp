#pragma once

#include "delayspec/view.hpp"

namespace delayspec {

/// Transforms `spectra` (time, delay) along time, and sums the power over the delays that `bins`
/// puts together. `out` is (bin, rate in FFT order). It must have at least as many rates as there
/// are times, which are padded with zeros.
void power_by_fringe_rate(View<const Complex, 2> spectra, View<const std::int64_t, 1> bins,
                          View<double, 2> out);

} // namespace delayspec
