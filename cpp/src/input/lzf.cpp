// A control byte below 32 announces that many literal bytes, plus one. Any other holds a length in
// its top three bits, which one more byte extends if all are set, and the top of a distance back.

#include "input/lzf.hpp"

#include <algorithm>
#include <cstring>

namespace delayspec {
namespace {

/// Copies of this fixed size need no call, and may run past their end while there is room.
constexpr std::size_t kWide = 32;

void repeat(std::uint8_t *out, std::size_t distance, std::size_t length) {
  if (distance == 1) {
    std::memset(out, out[-1], length);
    return;
  }
  // What has been copied repeats too, so each copy can be twice as long as the last.
  const std::uint8_t *from = out - distance;
  for (std::size_t step; length > 0; out += step, length -= step) {
    step = std::min<std::size_t>(length, out - from);
    std::memcpy(out, from, step);
  }
}

} // namespace

bool decode_lzf(const std::uint8_t *in, std::size_t in_size, std::uint8_t *out,
                std::size_t out_size) {
  std::size_t read = 0, written = 0;
  while (read < in_size) {
    const std::size_t control = in[read++], unread = in_size - read, room = out_size - written;
    if (control < 32) {
      const std::size_t length = control + 1;
      if (length > unread || length > room)
        return false;
      if (unread >= kWide && room >= kWide)
        std::memcpy(out + written, in + read, kWide);
      else
        std::memcpy(out + written, in + read, length);
      read += length;
      written += length;
      continue;
    }
    const bool extended = control >> 5 == 7;
    if (unread < 1u + extended)
      return false;
    const std::size_t length = (control >> 5) + 2 + (extended ? in[read++] : 0);
    const std::size_t distance = ((control & 31) << 8) + in[read++] + 1;
    if (distance > written || length > room)
      return false;
    if (distance >= kWide && length <= kWide && room >= kWide)
      std::memcpy(out + written, out + written - distance, kWide);
    else
      repeat(out + written, distance, length);
    written += length;
  }
  return written == out_size;
}

} // namespace delayspec
