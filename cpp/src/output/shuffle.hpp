#pragma once

#include "delayspec/view.hpp"

namespace delayspec {

/// Does what HDF5's shuffle filter does to `count` values of `size` bytes: writes the first byte of
/// every value, then the second, and so on. The size must be 4 or 8.
void shuffle_bytes(const std::uint8_t *values, Index count, Index size, std::uint8_t *out);

} // namespace delayspec
