#include "support/large_buffers.hpp"

#include <cstdint>
#include <mutex>
#include <new>

namespace delayspec {
namespace {

/// The allocator itself reuses buffers of fewer bytes than this.
constexpr std::size_t kSmallestKept = 1 << 20;
/// A buffer may be this many times as large as the request that it serves.
constexpr std::size_t kMostWaste = 2;
constexpr std::size_t kAlignment = 64;

/// This precedes the memory of each large buffer.
struct alignas(kAlignment) Header {
  std::size_t bytes;
  /// Kept buffers form a list.
  Header *next;
};

std::mutex kept_mutex;
Header *first_kept = nullptr;
int keepers = 0;

void *new_aligned(std::size_t bytes) { return ::operator new(bytes, std::align_val_t{kAlignment}); }
void delete_aligned(void *memory) { ::operator delete(memory, std::align_val_t{kAlignment}); }

/// Frees kept buffers until they add up to `bytes`, or none is left.
void free_kept(std::size_t bytes) {
  for (std::size_t freed = 0; first_kept && freed < bytes;) {
    Header *header = first_kept;
    first_kept = header->next;
    freed += header->bytes;
    delete_aligned(header);
  }
}

} // namespace

void *take_buffer(std::size_t bytes) {
  if (bytes < kSmallestKept)
    return new_aligned(bytes);
  const std::lock_guard<std::mutex> lock(kept_mutex);
  for (Header **link = &first_kept; *link; link = &(*link)->next)
    if (Header *header = *link; bytes <= header->bytes && header->bytes <= kMostWaste * bytes) {
      *link = header->next;
      return header + 1;
    }
  // None fits. As much is let go as is taken, so that keeping buffers never raises their peak.
  free_kept(bytes);
  return new (new_aligned(sizeof(Header) + bytes)) Header{bytes, nullptr} + 1;
}

void return_buffer(void *buffer, std::size_t bytes) noexcept {
  if (bytes < kSmallestKept)
    return delete_aligned(buffer);
  Header *header = static_cast<Header *>(buffer) - 1;
  const std::lock_guard<std::mutex> lock(kept_mutex);
  if (keepers == 0)
    return delete_aligned(header);
  header->next = first_kept;
  first_kept = header;
}

void start_keeping_buffers() {
  const std::lock_guard<std::mutex> lock(kept_mutex);
  ++keepers;
}

void stop_keeping_buffers() {
  const std::lock_guard<std::mutex> lock(kept_mutex);
  if (--keepers == 0)
    free_kept(SIZE_MAX);
}

} // namespace delayspec
