#pragma once

#include "delayspec/group_sums.hpp"
#include "delayspec/law.hpp"

namespace delayspec {

/// These hold a value for each stream a = split * baselines + baseline, at one time.
struct StreamAmplitudes {
  /// This is u sqrt(n).
  std::vector<double> noise;
  /// This is the amplitude of a sky of unit power in the weighted sum of the stream's partners.
  std::vector<double> partners;
};

/// Adds the distribution of sum u_a u_b Re conj(y_a) y_b over the pairs of each of the `times`.
void add_pair_distributions(Pairing pairing, Index splits,
                            const std::vector<StreamAmplitudes> &times, Law &distribution);

} // namespace delayspec
