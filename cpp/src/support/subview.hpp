#pragma once

#include "delayspec/view.hpp"

#include <algorithm>

namespace delayspec {

/// Returns what NumPy calls `view[index]`.
template <class T, std::size_t Rank>
View<T, Rank - 1> subview(const View<T, Rank> &view, Index index) {
  View<T, Rank - 1> inner{view.at(index)};
  std::copy_n(view.shape.begin() + 1, Rank - 1, inner.shape.begin());
  std::copy_n(view.strides.begin() + 1, Rank - 1, inner.strides.begin());
  return inner;
}

} // namespace delayspec
