#include "convert.hpp"
#include "delayspec/bootstrap.hpp"
#include "delayspec/group_sums.hpp"

namespace delayspec::bindings {
namespace {

Pairing as_pairing(const std::string &name) {
  if (name == "cross-baseline")
    return Pairing::kCrossBaseline;
  if (name == "same-baseline")
    return Pairing::kSameBaseline;
  if (name == "all")
    return Pairing::kAll;
  throw py::value_error("unknown pairing " + name);
}

GroupOptions as_options(py::handle recipe, py::handle time_cells, const Streams &streams) {
  GroupOptions options;
  options.pairing = as_pairing(recipe.attr("pairing").cast<std::string>());
  options.weighting =
      recipe.attr("noise_weights").cast<bool>() ? Weighting::kNoise : Weighting::kUniform;
  options.radiometer = recipe.attr("radiometer").cast<bool>();
  options.time_cells =
      optional_view<const std::int64_t, 1>(time_cells, "time_cells", {streams.times()});
  options.baseline_draws =
      optional_field<const double, 2>(recipe, "baseline_draws", {kAny, streams.baselines()});
  options.entries = optional_field<const std::int64_t, 2>(recipe, "entries", {kAnyOrNone, 2});
  check_indices(options.entries, 0, streams.channels(), "entries");
  options.between_delays = !recipe.attr("entries").is_none();
  options.window = recipe.attr("matrices").cast<bool>();
  return options;
}

GroupSums as_sums(const py::dict &arrays, const GroupOptions &options, Index channels) {
  GroupSums sums{view<double, 1>(arrays["totals"], "totals", {kGroupTotals}),
                 view<double, 2>(arrays["spectra"], "spectra", {kGroupSpectra, channels})};
  if (options.time_cells || options.baseline_draws) {
    const Index rows = options.baseline_draws ? options.baseline_draws.shape[0] : kAny;
    sums.bootstrap_power =
        view<double, 2>(arrays["bootstrap_power"], "bootstrap_power", {rows, channels});
    sums.bootstrap_weight = view<double, 1>(arrays["bootstrap_weight"], "bootstrap_weight",
                                            {sums.bootstrap_power.shape[0]});
    check_indices(options.time_cells, 0, sums.bootstrap_power.shape[0], "time_cells");
  }
  if (options.between_delays) {
    sums.lags = view<double, 2>(arrays["lags"], "lags", {kGroupLags, channels});
    sums.signal_entries =
        view<double, 1>(arrays["signal_entries"], "signal_entries", {options.entries.shape[0]});
  }
  if (arrays.contains("couplings"))
    sums.couplings = view<double, 1>(arrays["couplings"], "couplings", {kGroupCouplings});
  if (arrays.contains("law"))
    sums.law = view<double, 2>(arrays["law"], "law", {4, kAny});
  return sums;
}

} // namespace

void bind_groups(py::module_ &module) {
  module.def("add_group_sums", [](py::handle streams_, py::handle band_, py::handle recipe,
                                  py::handle time_cells, const py::dict &sums_, int threads) {
    const Streams streams = as_streams(streams_);
    const Band band = as_band(band_, streams.channels());
    const GroupOptions options = as_options(recipe, time_cells, streams);
    const GroupSums sums = as_sums(sums_, options, streams.channels());
    return as_tuple(without_gil(threads, [&](const Execution &run) {
      return add_group_sums(streams, band, options, sums, run);
    }));
  });

  module.def("draw_resamples", [](std::uint64_t seed, py::handle draws) {
    draw_resamples(seed, view<double, 2>(draws, "draws", {kAny, kAny}));
  });

  module.def("bootstrap_sigma", [](py::handle power_, py::handle weight_, Index resamples,
                                   std::uint64_t seed, py::handle sigma_, int threads) {
    const auto power = view<const double, 3>(power_, "power", {kAny, kAny, kAny});
    const auto weight =
        view<const double, 3>(weight_, "weight", {power.shape[0], power.shape[1], kAny});
    if (weight.shape[2] != 1 && weight.shape[2] != power.shape[2])
      throw py::value_error("weight must be one for each delay, or one for all");
    const auto sigma = view<double, 2>(sigma_, "sigma", {power.shape[0], power.shape[2]});
    if (resamples < 1)
      throw py::value_error("resamples must be positive");
    without_gil(threads, [&](const Execution &run) {
      bootstrap_sigma(power, weight, resamples, seed, sigma, run);
    });
  });
}

} // namespace delayspec::bindings
