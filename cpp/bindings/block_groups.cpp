// The groups that a block is added to.

#include "block.hpp"
#include "sums.hpp"

namespace delayspec::bindings {
namespace {

template <class T, std::size_t Rank>
View<T, Rank> packed_field(py::handle owner, const char *name,
                           const std::array<Index, Rank> &shape) {
  const View<T, Rank> checked = field<T, Rank>(owner, name, shape);
  if (!(py::array(owner.attr(name)).flags() & py::array::c_style))
    throw py::value_error(std::string(name) + " must be contiguous");
  return checked;
}

/// `shape` is that of the streams that the target will be given.
PowerTarget as_target(py::handle target, const std::array<Index, 4> &shape) {
  if (target.is_none())
    return {};
  const auto [splits, baselines, slots, channels] = shape;
  const auto &group = target.attr("estimator").cast<const PlannedGroup &>();
  PowerTarget checked{&group.estimator, group.as_sums(target.attr("sums")), nullptr};
  bool fits = group.estimator.channels() == channels && splits > 0 &&
              (group.baselines() == kAny || group.baselines() == baselines);
  const py::object segment = target.attr("segment");
  if (py::isinstance<PlannedStack>(segment)) {
    auto &planned = segment.cast<PlannedStack &>();
    checked.segment = planned.stack.night();
    fits = fits && splits == 1 && planned.baselines == baselines && checked.segment &&
           planned.group.estimator.channels() == channels && checked.segment->slots_left() >= slots;
  } else if (segment.is_none()) {
    group.check_streams(checked.sums, splits, baselines);
  } else {
    auto &planned = segment.cast<PlannedSegment &>();
    checked.segment = &planned.segment;
    fits = fits && planned.splits == splits && planned.baselines == baselines &&
           planned.group.estimator.channels() == channels && planned.segment.slots_left() >= slots;
  }
  if (!fits)
    throw py::value_error("an estimator does not fit its streams");
  return checked;
}

GroupWork as_group_work(const LoadedBlock &loaded, py::handle group) {
  const auto integer = [&](const char *name) { return group.attr(name).cast<Index>(); };
  GroupWork work{};
  work.band = integer("recipe");
  work.first_baseline = integer("first_baseline");
  work.baselines = integer("baselines");
  if (work.first_baseline < 0 || work.baselines < 1 ||
      work.first_baseline + work.baselines > loaded.block.crosses.shape[1])
    throw py::value_error("a group does not lie within the block");
  const Index splits = loaded.block.splits(), slots = loaded.block.slots();
  const Index baselines = work.baselines, channels = loaded.recipes.at(work.band).channels;

  work.differences_in_frequency = group.attr("differences_in_frequency").cast<bool>();
  work.power = as_target(group.attr("power"), {splits, baselines, slots, channels});
  work.differences = as_target(
      group.attr("differences"),
      {difference_splits(splits, work.differences_in_frequency), baselines, slots, channels});
  if (!work.power || (work.differences && !work.differences.segment != !work.power.segment))
    throw py::value_error("a group needs its power, and differences of the same kind");
  work.bootstrap_bins = optional_field<const std::int64_t, 1>(group, "bootstrap_bins", {slots});
  check_indices(work.bootstrap_bins, 0, work.power.sums.bootstrap_power.shape[0], "bootstrap_bins");
  work.waterfall =
      as_waterfall(group.attr("waterfall_bins"), group.attr("waterfall"), slots, channels);

  const Index delays = work.power.estimator->delays();
  BaselineSums &sums = work.baseline_sums;
  sums.noise = packed_field<double, 3>(group, "noise", {kNoiseRows, baselines, delays});
  sums.excess = packed_field<double, 3>(group, "excess", {kAny, baselines, high_delays(delays)});
  sums.excess_count =
      packed_field<double, 2>(group, "excess_count", {sums.excess.shape[0], baselines});
  work.sampled_slots = field<const Flag, 1>(group, "sampled_slots", {slots});
  work.check_taper = field<const double, 1>(group, "check_taper", {delays});
  work.suspected_copies = field<Flag, 1>(group, "suspected_copies", {baselines});
  work.weighted_responses =
      optional_field<double, 3>(group, "weighted_responses", {splits, baselines, slots});
  return work;
}

py::dict by_kind_of_note(const BlockCounts &counts) {
  py::dict kinds;
  const auto set = [&](const char *kind, Index count) {
    if (count > 0)
      kinds[kind] = count;
  };
  set("non_finite", counts.samples.gathered.non_finite);
  set("inpainted", counts.samples.gathered.inpainted);
  set("zeros", counts.samples.zeros);
  set("noise_from_differences", counts.noise.from_differences);
  set("noise_from_own_time", counts.noise.from_own_time);
  set("unknown_noise", counts.noise.unknown);
  set("identical", counts.noise.identical);
  set("partly_flagged", counts.noise.partly_flagged);
  set("wholly_flagged", counts.noise.wholly_flagged);
  set("too_flagged", counts.operators.too_flagged);
  set("too_wide", counts.operators.too_wide);
  set("filled", counts.operators.filled);
  return kinds;
}

} // namespace

py::list add_to_groups(const LoadedBlock &loaded, py::handle groups, int threads) {
  std::vector<GroupWork> works;
  for (const py::handle group : groups)
    works.push_back(as_group_work(loaded, group));
  const std::vector<BlockCounts> counts = without_gil(
      threads, [&](const Execution &run) { return add_block(loaded.bands, works, run); });
  py::list by_group;
  for (const BlockCounts &of_group : counts)
    by_group.append(by_kind_of_note(of_group));
  return by_group;
}

} // namespace delayspec::bindings
