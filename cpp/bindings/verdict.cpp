// The kernels behind the tests of the data.

#include "convert.hpp"
#include "distributions/normal_scores.hpp"
#include "run/auto_spectra.hpp"

namespace delayspec::bindings {

void bind_verdict(py::module_ &module) {
  module.def("add_auto_slopes", [](py::handle amplitudes_, py::handle sums_, int threads) {
    const auto sums = view<double, 3>(sums_, "sums", {kAny, kAutoSlopeRows, kAny});
    const auto amplitudes = view<const double, 5>(
        amplitudes_, "amplitudes", {kAny, kAny, sums.shape[0], kAny, sums.shape[2] + 1});
    without_gil(threads, [&](const Execution &run) { add_auto_slopes(amplitudes, sums, run); });
  });

  module.def("normal_scores", [](py::handle shapes_, py::handle noise_scatter_,
                                 py::handle averages_, py::handle out_, int threads) {
    const auto out = view<double, 2>(out_, "out", {kAny, kAny});
    const auto rows = view<const double, 3>(shapes_, "distributions", {out.shape[0], 4, kAny});
    const auto scatter = view<const double, 1>(noise_scatter_, "noise_scatter", {out.shape[0]});
    const auto of_averages = [&](const char *name) {
      return field<const double, 2>(averages_, name, out.shape);
    };
    const ScoredAverages averages{of_averages("measured"), of_averages("mean"),
                                  of_averages("sigma_noise"), of_averages("signal_variance"),
                                  of_averages("independent_delays")};
    without_gil(threads, [&](const Execution &run) {
      std::vector<Law> shapes;
      for (Index group = 0; group < out.shape[0]; ++group)
        shapes.push_back(Law::from_rows(subview(rows, group)));
      normal_scores(shapes, scatter, averages, out, run);
    });
  });
}

} // namespace delayspec::bindings
