#pragma once

#include <cstddef>
#include <cstdint>

namespace delayspec {

/// Decodes an LZF stream, the compression that pyuvdata gives flags and nsamples. Returns false
/// unless it fills `out` exactly. Any input is safe.
bool decode_lzf(const std::uint8_t *in, std::size_t in_size, std::uint8_t *out,
                std::size_t out_size);

} // namespace delayspec
