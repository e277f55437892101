#pragma once

#include "delayspec/view.hpp"

#include <cmath>

namespace delayspec {

/// Returns the cubic through the four entries of a `table` around a `position`. The table repeats
/// without end, and its length must be a power of two.
inline Complex interpolate_periodic(View<const Complex, 1> table, double position) {
  const double whole = std::floor(position), x = position - whole;
  if (!(std::abs(whole) < 0x1p62))
    return std::nan("");
  const auto at = [&](Index step) {
    return table((static_cast<Index>(whole) + step) & (table.shape[0] - 1));
  };
  const double outer = x * (x - 1) / 6, inner = (x + 1) * (x - 2) / 2;
  return at(0) * (inner * (x - 1)) - at(1) * (inner * x) + at(2) * (outer * (x + 1)) -
         at(-1) * (outer * (x - 2));
}

} // namespace delayspec
