#pragma once

#include "delayspec/group_sums.hpp"
#include "delayspec/law.hpp"

namespace delayspec {

/// Adds the law of sum u_a u_b Re conj(y_a) y_b over the pairs of one time.
///
/// For stream a = split * baselines + baseline, `amplitudes` holds u sqrt(n), and `couplings`
/// the element of N^1/2 H mu for a sky of unit power.
void add_time_law(Pairing pairing, Index splits, const std::vector<double> &amplitudes,
                  const std::vector<double> &couplings, Law &law);

} // namespace delayspec
