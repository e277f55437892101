#include "convert.hpp"

namespace delayspec::bindings {

void bind_pairs(py::module_ &module) {
  module.def("delay_transform",
             [](py::handle streams_, py::handle band_, py::handle out_, int threads) {
               const Streams streams = as_streams(streams_);
               const Band band = as_band(band_, streams.channels());
               const Spectra out = as_spectra(out_, streams.flags.shape);
               return as_tuple(without_gil(threads, [&](const Execution &run) {
                 return delay_transform(streams, band, out, run);
               }));
             });

  module.def("pair_spectra", [](py::handle spectra_, py::handle band_, py::handle pairs_,
                                double debias, py::handle out_, int threads) {
    const Spectra spectra = as_spectra(spectra_);
    const auto &shape = spectra.spectrum.shape;
    const Band band = as_band(band_, shape[3]);
    const PairList pairs = as_pairs(pairs_, shape[0], shape[1]);
    const PairSamples out = as_samples(out_, pairs.shape[0], shape[2], shape[3]);
    without_gil(threads, [&](const Execution &run) {
      pair_spectra(spectra, band, pairs, debias, out, run);
    });
  });

  module.def("add_times", [](py::handle samples_, py::handle cells_, bool square, py::handle sums_,
                             py::handle counts_, int threads) {
    const auto samples = view<const double, 3>(samples_, "samples", {kAny, kAny, kAny});
    const auto cells = view<const std::int64_t, 1>(cells_, "cells", {samples.shape[1]});
    const auto sums = view<double, 3>(sums_, "sums", {samples.shape[0], kAny, samples.shape[2]});
    check_indices(cells, 0, sums.shape[1], "cells");
    const auto add = [&](auto counts) {
      without_gil(threads, [&](const Execution &run) {
        add_times(samples, cells, square, sums, counts, run);
      });
    };
    if (counts_.attr("ndim").cast<int>() == 3)
      add(view<double, 3>(counts_, "counts", sums.shape));
    else
      add(view<double, 2>(counts_, "counts", {sums.shape[0], sums.shape[1]}));
  });
}

} // namespace delayspec::bindings
