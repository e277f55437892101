#include "output/shuffle.hpp"

#include <stdexcept>

namespace delayspec {
namespace {

/// The loop vectorises only if the size is known at compile time.
template <Index Size>
void shuffle(const std::uint8_t *__restrict values, Index count, std::uint8_t *__restrict out) {
#pragma omp simd
  for (Index k = 0; k < count; ++k)
    for (Index byte = 0; byte < Size; ++byte)
      out[byte * count + k] = values[k * Size + byte];
}

} // namespace

void shuffle_bytes(const std::uint8_t *values, Index count, Index size, std::uint8_t *out) {
  if (size != 4 && size != 8)
    throw std::invalid_argument("values must have 4 or 8 bytes");
  size == 4 ? shuffle<4>(values, count, out) : shuffle<8>(values, count, out);
}

} // namespace delayspec
