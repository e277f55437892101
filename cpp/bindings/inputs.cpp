#include "convert.hpp"
#include "delayspec/noise.hpp"
#include "delayspec/standard_form.hpp"

namespace delayspec::bindings {
namespace {

py::tuple gather_rows(py::handle raw_, py::handle rows, py::handle column_, py::handle scale_,
                      double first_frequency, double channel_width, bool flag_zeros,
                      bool flag_inpainted, py::handle out_, int threads) {
  const StreamBuffer out = as_buffer(out_);
  const auto &shape = out.data.shape;
  const std::array<Index, 3> spectra{shape[0], shape[1], shape[2]};
  const auto flags = field<const Flag, 2>(raw_, "flags", {kAny, kAny});
  const RawRows raw{either_field<std::complex<float>, Complex, 2>(raw_, "data", flags.shape), flags,
                    field<const float, 2>(raw_, "nsamples", flags.shape)};
  const Placement placement{field<const std::int64_t, 3>(rows, "row", spectra),
                            field<const Flag, 3>(rows, "reversed", spectra),
                            field<const double, 3>(rows, "delay", spectra),
                            field<const double, 3>(rows, "integration_time", spectra),
                            view<const std::int64_t, 2>(column_, "column", {2, shape[3]}),
                            view<const double, 1>(scale_, "scale", {shape[3]}),
                            first_frequency,
                            channel_width};
  check_indices(placement.row, -1, flags.shape[0], "row");
  check_indices(placement.column, -1, flags.shape[1], "column");
  const auto [counts, zeros] = without_gil(threads, [&](const Execution &run) {
    return gather(raw, placement, {flag_zeros, flag_inpainted}, out, run);
  });
  return py::make_tuple(counts.non_finite, counts.inpainted, zeros);
}

} // namespace

void bind_inputs(py::module_ &module) {
  module.def("gather", &gather_rows);

  module.def("rephase", [](py::handle data_, py::handle delays_, double first_frequency,
                           double channel_width, int threads) {
    const auto data = view<Complex, 4>(data_, "data", {kAny, kAny, kAny, kAny});
    const auto delays =
        view<const double, 3>(delays_, "delays", {data.shape[0], data.shape[1], data.shape[2]});
    without_gil(threads, [&](const Execution &run) {
      rephase(data, delays, first_frequency, channel_width, run);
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

  module.def("auto_amplitudes",
             [](py::handle autos_, py::handle cells_, py::handle out_, int threads) {
               const StreamBuffer autos = as_buffer(autos_);
               const NoiseCells cells = as_cells(cells_, autos.data.shape[2]);
               const auto out = view<double, 4>(out_, "amplitude", autos.data.shape);
               const AutoCounts counts = without_gil(threads, [&](const Execution &run) {
                 return checked_auto_amplitudes(autos, cells, out, run);
               });
               return py::make_tuple(counts.filled, counts.negative);
             });

  module.def("variance_from_autos", [](py::handle first_, py::handle second_, py::handle antennas_,
                                       double channel_width, py::handle streams_, int threads) {
    const StreamBuffer streams = as_buffer(streams_);
    const auto &shape = streams.data.shape;
    const auto first = view<const double, 4>(first_, "first", {shape[0], kAny, shape[2], shape[3]});
    const auto second = view<const double, 4>(second_, "second", first.shape);
    const auto antennas = view<const std::int64_t, 2>(antennas_, "antennas", {shape[1], 2});
    check_indices(antennas, -1, first.shape[1], "antennas");
    without_gil(threads, [&](const Execution &run) {
      variance_from_autos(first, second, antennas, channel_width, streams, run);
    });
  });

  module.def("complete_variance", [](py::handle streams_, py::handle cells_, py::handle follows_,
                                     bool replace_all, py::handle sums_, int threads) {
    const StreamBuffer streams = as_buffer(streams_);
    const auto &shape = streams.data.shape;
    const NoiseCells cells = as_cells(cells_, shape[2]);
    const auto follows = view<const Flag, 1>(follows_, "follows", {shape[2]});
    const auto sums = view<double, 3>(sums_, "sums", {kNoiseSums, shape[1], shape[3]});
    const NoiseCounts counts = without_gil(threads, [&](const Execution &run) {
      return compare_noise(streams, cells, follows, replace_all, sums, run);
    });
    return py::make_tuple(counts.from_differences, counts.from_own_time, counts.unknown,
                          counts.identical, counts.partly_flagged, counts.wholly_flagged);
  });
}

} // namespace delayspec::bindings
