#pragma once

#include "delayspec/view.hpp"
#include "support/large_buffers.hpp"

#include <memory>

namespace delayspec {

/// An array of plain numbers that start with arbitrary values. A worker's large arrays are written
/// before they are read, and clearing them would cost as much as a tile of work.
template <class T> class UnsetArray {
public:
  explicit UnsetArray(Index size) : values_(take_buffer(size * sizeof(T)), {size * sizeof(T)}) {
    std::uninitialized_default_construct_n(data(), size);
  }

  T *data() const { return static_cast<T *>(values_.get()); }

private:
  struct Return {
    std::size_t bytes;
    void operator()(void *buffer) const { return_buffer(buffer, bytes); }
  };

  std::unique_ptr<void, Return> values_;
};

} // namespace delayspec
