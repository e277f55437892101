#include "convert.hpp"

namespace delayspec::bindings {

void bind_files(py::module_ &module);
void bind_operators(py::module_ &module);
void bind_segments(py::module_ &module);
void bind_pairs(py::module_ &module);
void bind_groups(py::module_ &module);
void bind_bins(py::module_ &module);
void bind_inputs(py::module_ &module);
void bind_blocks(py::module_ &module);
void bind_distributions(py::module_ &module);
void bind_covariance(py::module_ &module);
void bind_verdict(py::module_ &module);

namespace {

/// The instruction sets that this CPU and its operating system can run, best last.
py::list supported_instruction_sets() {
  py::list names;
  names.append("baseline");
#ifdef __x86_64__
  if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
        __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2")))
    return names;
  names.append("v3");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512cd"))
    names.append("v4");
#endif
  return names;
}

} // namespace
} // namespace delayspec::bindings

// The indirection expands the module's name before pybind11 pastes it into symbols.
#define DELAYSPEC_DEFINE_MODULE(name, variable) PYBIND11_MODULE(name, variable)

DELAYSPEC_DEFINE_MODULE(DELAYSPEC_MODULE, module) {
  using namespace delayspec::bindings;
  module.def("instruction_set", &delayspec::instruction_set);
  module.def("supported_instruction_sets", &supported_instruction_sets);
  bind_files(module);
  bind_operators(module);
  bind_pairs(module);
  bind_groups(module);
  bind_bins(module);
  bind_segments(module);
  bind_inputs(module);
  bind_blocks(module);
  bind_distributions(module);
  bind_covariance(module);
  bind_verdict(module);
}
