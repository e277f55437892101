#include "convert.hpp"
#include "delayspec/sum_of_laplacians.hpp"
#include "distributions/evaluation.hpp"
#include "distributions/rules.hpp"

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

Law as_distribution(py::handle rows) {
  return Law::from_rows(view<const double, 2>(rows, "distribution", {4, kAny}));
}

/// Reads one of an array (distribution, row, term) of distributions.
Law distribution_at(View<const double, 3> rows, Index index) {
  return Law::from_rows(subview(rows, index));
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
  // The class is local, since the modules of several instruction sets may share a process.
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
    const Law distribution = as_distribution(rows);
    const Quantity quantity = as_quantity(name);
    at_points(points, out, threads,
              [&](const auto &...rest) { evaluate_law(distribution, power, quantity, rest...); });
  });

  module.def("p_values_and_limits", [](py::handle shapes_, py::handle skies_, py::handle power_,
                                       py::handle sigma_noise_, py::handle coupling_,
                                       py::handle noise_scatter_, double confidence,
                                       py::handle p_value_, py::handle upper_limit_, int threads) {
    const auto shapes = view<const double, 3>(shapes_, "distributions", {kAny, 4, kAny});
    const Index count = shapes.shape[0];
    const auto skies = view<const double, 3>(skies_, "skies", {count, 4, kAny});
    const auto power = view<const double, 2>(power_, "power", {count, kAny});
    const auto sigma_noise = view<const double, 2>(sigma_noise_, "sigma_noise", power.shape);
    const auto coupling = view<const double, 2>(coupling_, "coupling", power.shape);
    const auto noise_scatter = view<const double, 1>(noise_scatter_, "noise_scatter", {count});
    const auto p_value = view<double, 2>(p_value_, "p_value", power.shape);
    const auto upper_limit = view<double, 2>(upper_limit_, "upper_limit", power.shape);
    without_gil(threads, [&](const Execution &run) {
      std::vector<LimitRequest> requests;
      for (Index k = 0; k < count; ++k) {
        const ScaledBandpowers bandpowers{row_of(power, k), row_of(sigma_noise, k),
                                          row_of(coupling, k), noise_scatter(k)};
        requests.push_back({distribution_at(shapes, k), distribution_at(skies, k).noise, bandpowers,
                            row_of(p_value, k), row_of(upper_limit, k)});
      }
      solve_limits(requests, confidence, run);
    });
  });

  module.def("scan_powers",
             [](py::handle rows, py::handle sky, double measured, double noise_scatter,
                py::handle powers_, py::handle out_, int threads) {
               const Law distribution = as_distribution(rows);
               const Rule patch_modes = as_distribution(sky).noise;
               const auto powers = view<const double, 1>(powers_, "powers", {kAny});
               const auto out = view<double, 2>(out_, "out", {3, powers.shape[0]});
               without_gil(threads, [&](const Execution &run) {
                 scan_powers(distribution, patch_modes, measured, noise_scatter, powers, out, run);
               });
             });

  module.def("add_distributions", [](py::handle totals_, py::handle others_) {
    const auto totals = view<double, 3>(totals_, "totals", {kAnyOrNone, 4, kAny});
    const auto others = view<const double, 3>(others_, "others", {totals.shape[0], 4, kAny});
    without_gil(1, [&](const Execution &) {
      std::vector<Law> added;
      for (Index index = 0; index < others.shape[0]; ++index)
        added.push_back(distribution_at(others, index));
      add_to_rows(std::move(added), totals);
    });
  });

  module.def("add_bin_laws", [](py::handle rows, py::handle shape_, py::handle bins_, double weight,
                                py::handle variances_, py::handle laws_, int threads) {
    const Law distribution = as_distribution(rows);
    const auto shape = view<const double, 2>(shape_, "shape", {2, kAny});
    const auto bins = view<const std::int64_t, 1>(bins_, "bins", {shape.shape[1]});
    const auto laws = view<double, 3>(laws_, "laws", {kAny, 4, kAny});
    const auto variances = view<const double, 1>(variances_, "variances", {laws.shape[0]});
    check_indices(bins, -1, laws.shape[0], "bins");
    without_gil(threads, [&](const Execution &run) {
      add_bin_laws(distribution, shape, bins, weight, variances, laws, run);
    });
  });
}

} // namespace delayspec::bindings
