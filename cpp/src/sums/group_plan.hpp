#pragma once

#include "delayspec/estimator.hpp"
#include "spectra/spectrum_operator.hpp"
#include "sums/fused/covariance.hpp"
#include "sums/fused/signal_coupling.hpp"

#include <optional>

namespace delayspec {

/// All that the blocks of one group share. `band` and `options` point into it.
struct GroupPlan {
  GroupPlan(const Band &band, const GroupOptions &options,
            const FrequencyOperator *frequency_operator);
  GroupPlan(const GroupPlan &) = delete;

  const ChannelPlan &channels() const { return frequency_operator.plan(); }

  /// This is set if there is no operator in frequency. The fused kernel then does the work.
  bool plain;
  FrequencyOperator frequency_operator;
  Band band;
  GroupOptions options;
  RealMatrix baseline_draws;
  std::vector<DelayPair> entries;
  /// This is set if a sum of filled spectra needs its noise on only a few diagonals.
  std::optional<DiagonalChoice> noise_diagonals;
  std::vector<std::int64_t> foreground_delays, floor_delays;
  std::optional<CovariancePlan> covariance;
  /// Times whose pairs overlap less than this take the run's mean power for V_S.
  double least_overlap = kLeastOverlap;
};

/// Throws unless the options can pair this many splits.
void check_pairing(const GroupOptions &options, Index splits);

} // namespace delayspec
