#pragma once

// Large buffers come and go with every group and segment. The system takes each back when it is
// freed, and clearing its pages again costs about as much as the work that is done in it. So
// while a run is under way, freed buffers are kept for the next request.

#include <cstddef>

namespace delayspec {

/// Returns memory that is aligned for any register.
void *take_buffer(std::size_t bytes);
/// `bytes` must be those that were asked for.
void return_buffer(void *buffer, std::size_t bytes) noexcept;

/// Buffers are kept between these two calls, which may nest.
void start_keeping_buffers();
void stop_keeping_buffers();

/// Lets a standard container use those buffers.
template <class T> struct LargeBufferAllocator {
  using value_type = T;

  LargeBufferAllocator() = default;
  template <class Other> LargeBufferAllocator(const LargeBufferAllocator<Other> &) {}

  T *allocate(std::size_t count) { return static_cast<T *>(take_buffer(count * sizeof(T))); }
  void deallocate(T *values, std::size_t count) { return_buffer(values, count * sizeof(T)); }

  bool operator==(const LargeBufferAllocator &) const { return true; }
  bool operator!=(const LargeBufferAllocator &) const { return false; }
};

} // namespace delayspec
