#include "delayspec/covariance.hpp"
#include "convert.hpp"

namespace delayspec::bindings {
namespace {

PairMatrices as_matrices(py::handle matrices, Index pairs, Index times, Index delays) {
  const auto noise = field<double, 4>(matrices, "noise", {pairs, kAny, delays, delays});
  if (noise.shape[1] != 1 && noise.shape[1] != times)
    throw py::value_error("matrices must be one for each time, or one for all");
  return {noise, field<double, 4>(matrices, "total", noise.shape),
          field<double, 4>(matrices, "window", noise.shape)};
}

void dense_pairs(py::handle streams_, py::handle kept_, py::handle band_, py::handle weighting,
                 py::handle noise, py::handle pairs_, double debias, py::handle out_,
                 py::handle matrices_, int threads) {
  const Streams streams = as_streams(streams_);
  const auto [splits, baselines, times, length] = streams.flags.shape;
  const auto kept = view<const double, 4>(kept_, "kept", streams.flags.shape);
  const Band band = as_band(band_, length);
  const std::array<Index, 5> shape{splits, baselines, times, length, length};
  const DenseOperators operators{optional_view<const Complex, 5>(weighting, "weighting", shape),
                                 optional_view<const Complex, 5>(noise, "noise", shape)};
  const PairList pairs = as_pairs(pairs_, splits, baselines);
  const PairSamples out = as_samples(out_, pairs.shape[0], times, length);
  const PairMatrices matrices =
      matrices_.is_none() ? PairMatrices{} : as_matrices(matrices_, pairs.shape[0], times, length);
  without_gil(threads, [&](const Execution &run) {
    dense_pair_spectra(streams, kept, band, operators, pairs, debias, out, matrices, run);
  });
}

void general(const py::dict &arrays, py::handle band_, py::handle real_, py::handle imag_,
             int threads) {
  const auto real = view<double, 2>(real_, "real", {kAny, kAny});
  const Index length = real.shape[0];
  const auto imag = view<double, 2>(imag_, "imag", {length, length});
  if (real.shape != imag.shape)
    throw py::value_error("real must be square");
  const auto matrix = [&](const char *name) {
    return optional_view<const Complex, 2>(arrays[name], name, real.shape);
  };
  const SecondMoments moments{{matrix("c_11"), matrix("c_22"), matrix("c_12")},
                              {matrix("u_11"), matrix("u_22"), matrix("u_12")},
                              {matrix("g_11"), matrix("g_22"), matrix("g_12")}};
  const std::array weightings{matrix("weighting_1"), matrix("weighting_2")};
  const Band band = as_band(band_, length);
  without_gil(threads, [&](const Execution &run) {
    general_covariance(moments, band, weightings, real, imag, run);
  });
}

} // namespace

void bind_covariance(py::module_ &module) {
  module.def("pair_covariance", [](py::handle spectra_, py::handle band_, py::handle pairs_,
                                   py::handle out_, int threads) {
    const Spectra spectra = as_spectra(spectra_);
    if (!spectra.channel_noise)
      throw py::value_error("the covariance needs channel_noise");
    const auto &shape = spectra.spectrum.shape;
    const Band band = as_band(band_, shape[3]);
    const PairList pairs = as_pairs(pairs_, shape[0], shape[1]);
    const PairMatrices out = as_matrices(out_, pairs.shape[0], shape[2], shape[3]);
    without_gil(threads,
                [&](const Execution &run) { pair_covariance(spectra, band, pairs, out, run); });
  });
  module.def("dense_pair_spectra", &dense_pairs);
  module.def("general_covariance", &general);
}

} // namespace delayspec::bindings
