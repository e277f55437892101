#pragma once

// The last step of a segment: its streams' modes are transformed, crossed and added to the sums.

#include "sums/operated/pair_terms.hpp"
#include "time/mode_algebra.hpp"

namespace delayspec {

/// The streams of a segment once all their times are mixed.
struct MixedStreams {
  Index splits, baselines, mode_count;
  /// Returns a stream's z as (mode, channel). Threads may call this at once.
  std::function<ComplexMatrix(Index)> amplitudes;
};

/// Writes the optional `sky_matrix`, and returns whether any sky is left beside `full_weight`.
bool report_sky(const ModeSums &modes, double full_weight, View<Complex, 2> sky_matrix);

/// Adds the power of all pairs to `sums`, together with the `response` that belongs to it.
void add_crossed_modes(const GroupPlan &plan, const MixedStreams &streams, const ModeSums &modes,
                       const ResponseTerms &response, const DelaySums &sums,
                       const Execution &execution);

} // namespace delayspec
