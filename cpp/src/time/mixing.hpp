#pragma once

#include "support/lanes.hpp"

namespace delayspec {

/// out += mixing spectra, for `mixing` (mode, slot). The product is so thin that a library would
/// spend more time on repacking it than on the arithmetic.
void add_mixed(View<const Complex, 2> mixing, View<const Complex, 2> spectra, View<Complex, 2> out);
/// Does the same for real modes, with half the arithmetic.
void add_mixed(View<const double, 2> mixing, View<const Complex, 2> spectra, View<Complex, 2> out);

} // namespace delayspec
