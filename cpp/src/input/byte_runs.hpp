#pragma once

#include "delayspec/view.hpp"

#include <cstring>

namespace delayspec {

/// Bytes that lie together both in a chunk's row and in a row of the output.
struct ByteRun {
  /// This is the chunk's position in its row of chunks.
  std::int64_t column;
  std::int64_t from, to, length;
};

/// Runs are short, and copies of a fixed size need no call.
inline void copy_bytes(std::uint8_t *to, const std::uint8_t *from, Index length) {
  if (length == 8) {
    std::memcpy(to, from, 8);
  } else if (length > 256 || length % 16) {
    std::memcpy(to, from, length);
  } else if (length % 64) {
    for (Index k = 0; k < length; k += 16)
      std::memcpy(to + k, from + k, 16);
  } else {
    for (Index k = 0; k < length; k += 64)
      std::memcpy(to + k, from + k, 64);
  }
}

} // namespace delayspec
