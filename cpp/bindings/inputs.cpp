#include "convert.hpp"
#include "run/noise_summary.hpp"
#include "streams/raw_block.hpp"

namespace delayspec::bindings {

void bind_inputs(py::module_ &module) {
  module.def("summarise_noise", [](py::handle sums_, double samples, double channel_width,
                                   double unit, py::handle out, py::handle counts) {
    const auto sums = view<const double, 3>(sums_, "sums", {kNoiseRows, kAny, kAny});
    const auto by_channel = [&](const char *name) {
      return view<float, 2>(out[name], name, {sums.shape[1], sums.shape[2]});
    };
    const NoiseSummary summary{by_channel("t_sys_autos"), by_channel("t_sys_differences"),
                               by_channel("flag_fraction"),
                               view<double, 1>(out["noise_ratio"], "noise_ratio", {sums.shape[1]}),
                               view<double, 2>(counts, "counts", {3, sums.shape[1]})};
    without_gil(1, [&](const Execution &) {
      summarise_noise(sums, samples, channel_width, unit, summary);
    });
  });

  module.def("combine", [](py::handle a_, Complex c_a, py::handle b_, Complex c_b, py::handle out_,
                           int threads) {
    const StreamBuffer out = as_buffer(out_, false);
    const Streams a = as_streams(a_, out.data.shape), b = as_streams(b_, out.data.shape);
    if (out.exposure && !(a.exposure && b.exposure))
      throw py::value_error("an exposure needs the exposures of both inputs");
    without_gil(threads, [&](const Execution &run) { combine(a, c_a, b, c_b, out, run); });
  });
}

} // namespace delayspec::bindings
