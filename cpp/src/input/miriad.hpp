#pragma once

// A MIRIAD `visdata` file is a stream of updates to numbered variables. A record ends with a mark,
// and has the latest value of each. All numbers are big-endian.

#include "delayspec/execution.hpp"
#include "delayspec/view.hpp"
#include "input/file.hpp"

#include <vector>

namespace delayspec {

/// For each record: where it ends, then the offset of each of the `wanted` variables, or -1 if it
/// has no value yet. `word_bytes` (variable) gives their alignment. `lengths` is set to the bytes
/// of each wanted one, or -1 if they change.
std::vector<std::int64_t> index_miriad(int file, std::int64_t end,
                                       View<const std::int64_t, 1> word_bytes,
                                       View<const std::int64_t, 1> wanted,
                                       View<std::int64_t, 1> lengths, const Execution &execution);

/// Fills each row of `out` from its offset, with words of 4 or 8 bytes in this machine's order.
void read_big_endian(int file, View<const std::int64_t, 1> offsets, Index word_bytes,
                     View<std::uint8_t, 2> out, const Execution &execution);

/// Each row's flags, from its first bit in a `flags` file. That has 31 in a word, set for good
/// data.
void read_miriad_flags(int file, View<const std::int64_t, 1> first_bits, View<Flag, 2> out,
                       const Execution &execution);

} // namespace delayspec
