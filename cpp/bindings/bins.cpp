// The kernel that sums a group's delays into bins.

#include "bandpowers/bin_sums.hpp"
#include "convert.hpp"

namespace delayspec::bindings {

void bind_bins(py::module_ &module) {
  // This takes some microseconds, which is less than another thread would keep the GIL.
  module.def("sum_bins", [](py::handle bandpowers, py::handle assignment, py::handle cosmic_,
                            py::handle sums_, py::handle between_) {
    const auto bins = field<const std::int64_t, 1>(assignment, "bins", {kAny});
    const auto pairs = field<const std::int64_t, 2>(bandpowers, "delay_pairs", {kAnyOrNone, 2});
    const auto sums = view<double, 2>(sums_, "sums", {kBinRows, kAny});
    const auto between =
        optional_view<double, 2>(between_, "between", {sums.shape[1], sums.shape[1]});
    check_indices(bins, -1, sums.shape[1], "bins");
    check_indices(pairs, 0, bins.shape[0], "delay_pairs");
    const auto by_delay = [&](const char *name) {
      return field<const double, 1>(bandpowers, name, bins.shape);
    };
    const SpectrumToBin spectrum{by_delay("power"),
                                 by_delay("power_imag"),
                                 by_delay("noise_variance"),
                                 by_delay("signal_variance"),
                                 by_delay("coupling"),
                                 optional_field<const double, 1>(assignment, "k", bins.shape),
                                 optional_view<const double, 1>(cosmic_, "cosmic", bins.shape),
                                 pairs,
                                 field<const double, 1>(bandpowers, "noise", {pairs.shape[0]}),
                                 field<const double, 1>(bandpowers, "signal", {pairs.shape[0]}),
                                 bins};
    sum_bins(spectrum, sums);
    if (between)
      write_noise_between_bins(spectrum, by_delay("noise_lags"), between);
  });
}

} // namespace delayspec::bindings
