#include "run/memory.hpp"
#include "sums.hpp"
#include "support/periodic_table.hpp"
#include "time/fringe_power.hpp"

namespace delayspec::bindings {
namespace {

TimeModes as_modes(py::handle modes) {
  const auto weights = field<const Complex, 3>(modes, "weights", {kAny, kAny, kAny});
  const Index splits = weights.shape[0], slots = weights.shape[1];
  return {weights, field<const Complex, 3>(modes, "sky", {splits, slots, kAny}),
          field<const double, 3>(modes, "notch", {splits, slots, kAnyOrNone}),
          as_cells(modes.attr("cells"), slots), modes.attr("only_ratio").cast<bool>()};
}

void check_baselines(const PlannedGroup &group, Index baselines) {
  if (baselines < 1 || (group.baselines() != kAny && group.baselines() != baselines))
    throw py::value_error("the baselines do not fit the estimator");
}

std::unique_ptr<PlannedSegment> plan_segment(const PlannedGroup &group, py::handle modes,
                                             Index baselines) {
  check_baselines(group, baselines);
  return std::make_unique<PlannedSegment>(group, as_modes(modes), baselines);
}

std::unique_ptr<PlannedStack> plan_stack(const PlannedGroup &group, py::handle grid, double step,
                                         double zenith_rate, Index splits, Index baselines) {
  check_baselines(group, baselines);
  const StackModes modes{as_modes(grid), step, zenith_rate};
  if (splits < 2 || modes.grid.sky.shape[0] < 2 || !(step > 0))
    throw py::value_error("a stack needs two splits, two times in a slot, and a positive step");
  return std::make_unique<PlannedStack>(group, modes, splits, baselines);
}

void bind_stack(py::module_ &module) {
  py::class_<PlannedStack>(module, "NightStack", py::module_local())
      .def(py::init(&plan_stack))
      .def(
          "begin_night",
          [](PlannedStack &self, Index split, py::handle times_, py::handle notch_) {
            const auto times = view<const double, 1>(times_, "times", {kAny});
            const auto notch = view<const double, 2>(notch_, "notch", {times.shape[0], kAnyOrNone});
            without_gil(1, [&](const Execution &) { self.stack.begin_night(split, times, notch); });
            self.night_slots = times.shape[0];
          })
      .def("end_night",
           [](PlannedStack &self, py::handle totals_, int threads) {
             const auto totals = view<double, 2>(totals_, "totals", {2, self.night_slots});
             without_gil(threads, [&](const Execution &run) { self.stack.end_night(totals, run); });
           })
      .def("flat_power",
           [](const PlannedStack &self, py::handle power_) {
             const auto power = view<double, 1>(power_, "power", {self.group.estimator.delays()});
             const FlatTerms terms =
                 without_gil(1, [&](const Execution &) { return self.stack.flat_power(power); });
             return py::make_tuple(terms.weight, terms.noise);
           })
      .def("finish", [](const PlannedStack &self, py::handle sums_, py::handle matrix_,
                        py::handle weights_, int threads) {
        const DelaySums sums = self.group.as_sums(sums_);
        self.group.check_streams(sums, self.splits, self.baselines);
        const auto matrix = view<Complex, 2>(matrix_, "sky_matrix", {self.rank, self.rank});
        const auto weights = view<double, 1>(weights_, "pair_weights", {self.slots});
        const SkyKept kept = without_gil(threads, [&](const Execution &run) {
          return self.stack.finish(sums, matrix, weights, run);
        });
        return py::make_tuple(kept.weight, kept.full_weight);
      });
}

} // namespace

void bind_segments(py::module_ &module) {
  module.def("segment_bytes", [](const PlannedGroup &group, Index splits, Index baselines,
                                 Index slots, Index modes, Index sky_modes, bool only_ratio) {
    return segment_bytes(group.estimator, {splits, baselines, slots, modes, sky_modes}, only_ratio);
  });

  // This keeps the GIL, since it takes less time than waiting to get the GIL back could.
  module.def("interpolate_periodic", [](py::handle table_, py::handle positions_, py::handle out_) {
    const auto table = view<const Complex, 1>(table_, "table", {kAny});
    const auto positions = view<const double, 1>(positions_, "positions", {kAnyOrNone});
    const auto out = view<Complex, 1>(out_, "out", positions.shape);
    if (table.shape[0] & (table.shape[0] - 1))
      throw py::value_error("the table's length must be a power of two");
    for (Index k = 0; k < out.shape[0]; ++k)
      out(k) = interpolate_periodic(table, positions(k));
  });

  module.def("power_by_fringe_rate", [](py::handle spectra_, py::handle bins_, py::handle out_) {
    const auto spectra = view<const Complex, 2>(spectra_, "spectra", {kAny, kAny});
    const auto bins = view<const std::int64_t, 1>(bins_, "bins", {spectra.shape[1]});
    const auto out = view<double, 2>(out_, "out", {kAny, kAny});
    check_indices(bins, 0, out.shape[0], "bins");
    if (out.shape[1] < spectra.shape[0])
      throw py::value_error("there must be at least as many rates as times");
    without_gil(1, [&](const Execution &) { power_by_fringe_rate(spectra, bins, out); });
  });

  py::class_<PlannedSegment>(module, "Segment", py::module_local())
      .def(py::init(&plan_segment))
      .def("finish", [](PlannedSegment &self, py::handle sums_, py::handle matrix_, int threads) {
        const DelaySums sums = self.group.as_sums(sums_);
        self.group.check_streams(sums, self.splits, self.baselines);
        const auto matrix = view<Complex, 2>(matrix_, "sky_matrix", {self.rank, self.rank});
        const SkyKept kept = without_gil(
            threads, [&](const Execution &run) { return self.segment.finish(sums, matrix, run); });
        return py::make_tuple(kept.weight, kept.full_weight);
      });
  bind_stack(module);
}

} // namespace delayspec::bindings
