#pragma once

// Checked views on NumPy arrays. Nothing is copied or cast here: the Python layer passes arrays
// that fit, and whatever does not fit raises instead of reaching the core.

#include "delayspec/execution.hpp"
#include "delayspec/frequency_operator.hpp"
#include "support/subview.hpp"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <chrono>
#include <string>

namespace delayspec::bindings {

namespace py = pybind11;

/// In an expected shape: any length from one up.
inline constexpr Index kAny = -1;
/// In an expected shape: any length, zero too.
inline constexpr Index kAnyOrNone = -2;

template <class T> bool holds(py::handle object) {
  using Element = std::conditional_t<std::is_same_v<T, Flag>, bool, T>;
  return py::isinstance<py::array_t<Element, 0>>(object);
}

template <class T, std::size_t Rank>
View<T, Rank> view(py::handle object, const std::string &name,
                   const std::array<Index, Rank> &shape) {
  if (!holds<std::remove_const_t<T>>(object))
    throw py::type_error(name + " is not an array of the right dtype");
  auto array = py::reinterpret_borrow<py::array>(object);
  if (array.ndim() != static_cast<Index>(Rank))
    throw py::value_error(name + " must have " + std::to_string(Rank) + " dimensions");
  if (!std::is_const_v<T> && !array.writeable())
    throw py::value_error(name + " is read-only");
  View<T, Rank> result{static_cast<T *>(const_cast<void *>(array.data()))};
  constexpr auto size = static_cast<Index>(sizeof(T));
  bool aligned = reinterpret_cast<std::uintptr_t>(result.data) % alignof(T) == 0;
  for (std::size_t axis = 0; axis < Rank; ++axis) {
    const Index length = array.shape()[axis], stride = array.strides()[axis];
    if (shape[axis] == kAny ? length < 1 : shape[axis] != kAnyOrNone && length != shape[axis])
      throw py::value_error(name + " has the wrong length on axis " + std::to_string(axis));
    aligned = aligned && (length < 2 || stride % size == 0);
    result.shape[axis] = length;
    result.strides[axis] = length < 2 ? 1 : stride / size;
  }
  if (!aligned || (array.size() > 0 && result.strides[Rank - 1] != 1))
    throw py::value_error(name + " must be aligned, with a contiguous last axis");
  return result;
}

template <class T, std::size_t Rank>
View<T, Rank> optional_view(py::handle object, const std::string &name,
                            const std::array<Index, Rank> &shape) {
  return object.is_none() ? View<T, Rank>{} : view<T, Rank>(object, name, shape);
}

template <class T> View<T, 1> row_of(const View<T, 2> &rows, Index row) {
  return View<T, 1>::packed(rows.at(row), {rows.shape[1]});
}

/// A view on the attribute `name`, whose array `owner` keeps alive.
template <class T, std::size_t Rank>
View<T, Rank> field(py::handle owner, const char *name, const std::array<Index, Rank> &shape) {
  return view<T, Rank>(owner.attr(name), name, shape);
}

template <class T, std::size_t Rank>
View<T, Rank> optional_field(py::handle owner, const char *name,
                             const std::array<Index, Rank> &shape) {
  return optional_view<T, Rank>(owner.attr(name), name, shape);
}

/// A view on an attribute of either precision.
template <class Single, class Double, std::size_t Rank>
std::variant<View<const Single, Rank>, View<const Double, Rank>>
either_field(py::handle owner, const char *name, const std::array<Index, Rank> &shape) {
  if (holds<Single>(owner.attr(name)))
    return field<const Single, Rank>(owner, name, shape);
  return field<const Double, Rank>(owner, name, shape);
}

/// Raises unless all indices lie in [low, end).
template <std::size_t Rank>
void check_indices(View<const std::int64_t, Rank> indices, Index low, Index end, const char *name) {
  for (Index k = 0; indices && k < indices.shape[0]; ++k)
    if constexpr (Rank > 1)
      check_indices(subview(indices, k), low, end, name);
    else if (indices(k) < low || indices(k) >= end)
      throw py::value_error(std::string(name) + " holds an index out of range");
}

inline Streams as_streams(py::handle streams,
                          const std::array<Index, 4> &expected = {kAny, kAny, kAny, kAny}) {
  const auto flags = field<const Flag, 4>(streams, "flags", expected);
  return {either_field<std::complex<float>, Complex, 4>(streams, "data", flags.shape),
          either_field<float, double, 4>(streams, "variance", flags.shape), flags,
          optional_field<const double, 4>(streams, "exposure", flags.shape)};
}

inline StreamBuffer as_buffer(py::handle streams, bool needs_exposure = true) {
  const auto flags = field<Flag, 4>(streams, "flags", {kAny, kAny, kAny, kAny});
  return {field<Complex, 4>(streams, "data", flags.shape),
          field<double, 4>(streams, "variance", flags.shape), flags,
          needs_exposure ? field<double, 4>(streams, "exposure", flags.shape)
                         : optional_field<double, 4>(streams, "exposure", flags.shape)};
}

inline View<const std::int64_t, 1> as_cells(py::handle object, Index times) {
  const auto cells = view<const std::int64_t, 1>(object, "cells", {kAny});
  bool valid = cells(0) == 0 && cells(cells.shape[0] - 1) == times;
  for (Index k = 1; k < cells.shape[0]; ++k)
    valid = valid && cells(k) > cells(k - 1);
  if (!valid)
    throw py::value_error("cells must rise from zero to the number of times");
  return cells;
}

inline Band as_band(py::handle band, Index channels) {
  return {field<const double, 1>(band, "taper", {channels}),
          field<const double, 1>(band, "kappa", {channels})};
}

inline py::tuple as_tuple(const Rejects &rejects) {
  return py::make_tuple(rejects.data, rejects.variance, rejects.noiseless);
}

inline py::tuple as_tuple(const OperatorCounts &counts) {
  return py::make_tuple(counts.rejects.data, counts.rejects.variance, counts.rejects.noiseless,
                        counts.too_flagged, counts.too_wide, counts.filled);
}

/// One matrix between channels for each spectrum, or None.
inline View<const Complex, 5> matrices_of(py::handle object, const char *name,
                                          const Streams &streams) {
  const auto [splits, baselines, times, length] = streams.flags.shape;
  return optional_view<const Complex, 5>(object, name, {splits, baselines, times, length, length});
}

/// Calls `kernel(execution)` without the GIL, taking it back ten times a second to let Python
/// see Ctrl-C and other signals.
template <class Kernel> auto without_gil(int threads, Kernel kernel) {
  using Clock = std::chrono::steady_clock;
  constexpr std::chrono::milliseconds interval(100);
  const Execution execution{threads, [due = Clock::now() + interval, interval]() mutable {
                              if (Clock::now() < due)
                                return false;
                              const py::gil_scoped_acquire gil;
                              due = Clock::now() + interval;
                              return PyErr_CheckSignals() != 0;
                            }};
  try {
    const py::gil_scoped_release released;
    return kernel(execution);
  } catch (const Interrupted &) {
    throw py::error_already_set();
  }
}

} // namespace delayspec::bindings
