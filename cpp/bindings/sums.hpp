#pragma once

#include "convert.hpp"
#include "delayspec/time_operator.hpp"
#include "time/night_stack.hpp"

#include <algorithm>

namespace delayspec::bindings {

/// An estimator, with what it takes to check the arrays that it is given.
struct PlannedGroup {
  GroupEstimator estimator;
  Index entries;
  /// The shape of the baselines' draws, or zeros.
  std::array<Index, 2> draws;
  bool between_delays, tones, plain;
  /// The number of `RedundancyDelays::floor`, or zero without that test.
  Index floor_delays;

  Index baselines() const { return draws[1] ? draws[1] : kAny; }

  /// Raises unless the sums have a row for each of these streams.
  void check_streams(const DelaySums &sums, Index splits, Index given_baselines) const {
    if (floor_delays && (sums.redundancy.baselines.shape[0] != given_baselines ||
                         sums.redundancy.steady.shape[0] != splits * given_baselines))
      throw py::value_error("the sums of redundancy do not fit the streams");
  }

  RedundancySums as_redundancy(py::handle sums) const {
    if (!floor_delays)
      return {};
    return {field<double, 2>(sums, "redundancy", {kAny, kRedundancyColumns}),
            field<double, 2>(sums, "steady", {kAny, 1 + 2 * floor_delays})};
  }

  DelaySums as_sums(py::handle sums) const {
    const Index delays = estimator.delays();
    const auto power =
        field<double, 2>(sums, "bootstrap_power", {draws[0] ? draws[0] : kAnyOrNone, delays});
    const auto weight =
        field<double, 2>(sums, "bootstrap_weight", {power.shape[0], plain ? 1 : delays});
    if (plain && weight.shape[0] > 1 && weight.strides[0] != 1)
      throw py::value_error("bootstrap_weight must be contiguous");
    const auto law = field<double, 2>(sums, "law", {4, kAnyOrNone});
    const Index tone_rows = !tones ? 0 : plain ? 1 : delays;
    return {field<double, 2>(sums, "spectra", {DelaySums::kRows, delays}),
            field<double, 1>(sums, "samples", {1}),
            field<double, 2>(sums, "entries", {3, entries}),
            field<double, 2>(sums, "lags", {between_delays * kWindowLags, delays}),
            field<double, 2>(sums, "tones", {tone_rows, 2 * estimator.channels()}),
            power,
            weight,
            law.shape[1] ? law : View<double, 2>{},
            as_redundancy(sums)};
  }
};

struct PlannedSegment {
  PlannedSegment(const PlannedGroup &given, const TimeModes &modes, Index given_baselines)
      : group(given), splits(modes.sky.shape[0]), baselines(given_baselines),
        rank(modes.sky.shape[2]), segment(given.estimator, modes, baselines) {}

  PlannedGroup group;
  Index splits, baselines, rank;
  Segment segment;
};

struct PlannedStack {
  PlannedStack(const PlannedGroup &given, const StackModes &modes, Index given_splits,
               Index given_baselines)
      : group(given), splits(given_splits), baselines(given_baselines),
        slots(modes.grid.sky.shape[1]), rank(modes.grid.sky.shape[2]),
        stack(given.estimator, modes, splits, baselines) {}

  PlannedGroup group;
  Index splits, baselines, slots, rank;
  /// This is the length of the night that is open.
  Index night_slots = 0;
  NightStack stack;
};

inline Waterfall as_waterfall(py::handle bins_, py::handle waterfall, Index slots, Index channels) {
  if (waterfall.is_none())
    return {};
  const auto values = field<Complex, 2>(waterfall, "values", {kAny, channels});
  const auto bins = view<const std::int64_t, 1>(bins_, "bins", {slots});
  check_indices(bins, 0, values.shape[0], "bins");
  if (!std::is_sorted(bins.data, bins.data + slots))
    throw py::value_error("bins must not fall");
  return {bins, values, field<double, 1>(waterfall, "weights", {values.shape[0]})};
}

} // namespace delayspec::bindings
