#include "convert.hpp"
#include "delayspec/sum_of_laplacians.hpp"

namespace delayspec::bindings {
namespace {

Quantity as_quantity(const std::string &name) {
  const std::pair<const char *, Quantity> known[] = {{"logpdf", Quantity::kLogDensity},
                                                     {"logcdf", Quantity::kLogCdf},
                                                     {"logsf", Quantity::kLogSf},
                                                     {"ppf", Quantity::kQuantile},
                                                     {"isf", Quantity::kUpperQuantile}};
  for (const auto &[text, quantity] : known)
    if (name == text)
      return quantity;
  throw py::value_error("unknown quantity " + name);
}

Law as_law(py::handle rows) {
  return Law::from_rows(view<const double, 2>(rows, "law", {4, kAny}));
}

/// Calls `kernel(points, out, execution)` on checked views.
template <class Kernel>
void at_points(py::handle points_, py::handle out_, int threads, Kernel kernel) {
  const auto points = view<const double, 1>(points_, "points", {kAnyOrNone});
  const auto out = view<double, 1>(out_, "out", points.shape);
  without_gil(threads, [&](const Execution &run) { kernel(points, out, run); });
}

} // namespace

void bind_distributions(py::module_ &module) {
  // Local, since the modules of several instruction sets may share a process.
  py::class_<SumOfLaplacians>(module, "SumOfLaplacians", py::module_local())
      .def(py::init([](py::handle widths) {
        return std::make_unique<SumOfLaplacians>(view<const double, 1>(widths, "widths", {kAny}));
      }))
      .def("evaluate", [](const SumOfLaplacians &self, const std::string &name, bool exponentiate,
                          py::handle points, py::handle out, int threads) {
        const Quantity quantity = as_quantity(name);
        at_points(points, out, threads,
                  [&](const auto &...rest) { self.evaluate(quantity, exponentiate, rest...); });
      });

  module.def("evaluate_law", [](py::handle rows, double power, const std::string &name,
                                py::handle points, py::handle out, int threads) {
    const Law law = as_law(rows);
    const Quantity quantity = as_quantity(name);
    at_points(points, out, threads,
              [&](const auto &...rest) { evaluate_law(law, power, quantity, rest...); });
  });

  module.def("p_values_and_limits", [](py::handle rows, py::handle values_, double noise_scatter,
                                       double confidence, py::handle out_, int threads) {
    const Law law = as_law(rows);
    const auto values = view<const double, 2>(values_, "values", {3, kAny});
    const auto out = view<double, 2>(out_, "out", {2, values.shape[1]});
    const ScaledBandpowers bandpowers{row_of(values, 0), row_of(values, 1), row_of(values, 2),
                                      noise_scatter};
    without_gil(threads, [&](const Execution &run) {
      p_values_and_limits(law, bandpowers, confidence, row_of(out, 0), row_of(out, 1), run);
    });
  });

  module.def("scan_law", [](py::handle rows, double measured, double noise_scatter,
                            py::handle powers_, py::handle out_, int threads) {
    const Law law = as_law(rows);
    const auto powers = view<const double, 1>(powers_, "powers", {kAny});
    const auto out = view<double, 2>(out_, "out", {3, powers.shape[0]});
    without_gil(threads, [&](const Execution &run) {
      scan_law(law, measured, noise_scatter, powers, out, run);
    });
  });

  module.def("add_law", [](py::handle total, py::handle other) {
    Law sum = as_law(total);
    sum.add(as_law(other));
    sum.to_rows(view<double, 2>(total, "law", {4, kAny}));
  });

  module.def("add_bin_laws", [](py::handle rows, py::handle shape_, py::handle bins_, double weight,
                                py::handle variances_, py::handle laws_, int threads) {
    const Law law = as_law(rows);
    const auto shape = view<const double, 2>(shape_, "shape", {2, kAny});
    const auto bins = view<const std::int64_t, 1>(bins_, "bins", {shape.shape[1]});
    const auto laws = view<double, 3>(laws_, "laws", {kAny, 4, kAny});
    const auto variances = view<const double, 1>(variances_, "variances", {laws.shape[0]});
    check_indices(bins, -1, laws.shape[0], "bins");
    without_gil(threads, [&](const Execution &run) {
      add_bin_laws(law, shape, bins, weight, variances, laws, run);
    });
  });
}

} // namespace delayspec::bindings
