#include "input/miriad.hpp"

#include "support/parallel.hpp"

namespace delayspec {
namespace {

enum MiriadUpdate : std::uint8_t { kNewLength, kNewValue, kEndOfRecord };

constexpr Index kMaskBits = 31, kWindowBytes = 256;

Index rounded_up(Index value, Index step) { return ceil_div(value, step) * step; }

std::uint32_t big_endian_word(const std::uint8_t *bytes) {
  return std::uint32_t{bytes[0]} << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
}

template <class Word, class Swap> void swap_words(std::uint8_t *bytes, Index size, Swap swap) {
  for (Index k = 0; __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ && k < size; k += sizeof(Word)) {
    Word word;
    std::memcpy(&word, bytes + k, sizeof word);
    word = swap(word);
    std::memcpy(bytes + k, &word, sizeof word);
  }
}

} // namespace

std::vector<std::int64_t> index_miriad(int file, std::int64_t end,
                                       View<const std::int64_t, 1> word_bytes,
                                       View<const std::int64_t, 1> wanted,
                                       View<std::int64_t, 1> lengths, const Execution &execution) {
  const Index variables = word_bytes.shape[0];
  std::vector<std::int64_t> records, offset_of(variables, -1), length_of(variables, 0);
  std::fill_n(lengths.data, wanted.shape[0], 0);
  // Short updates lie together between the spectra, which are skipped.
  std::uint8_t window[kWindowBytes];
  std::int64_t window_start = 0, window_end = 0;
  const auto bytes_at = [&](std::int64_t offset, Index size) {
    if (offset + size > end)
      throw DamagedFile("it ends within a record");
    if (offset + size > window_end) {
      window_start = offset;
      window_end = std::min(offset + kWindowBytes, end);
      read_exactly(file, window, window_end - window_start, offset);
    }
    return window + (offset - window_start);
  };

  const StopSignal stop(execution);
  for (std::int64_t offset = 0; offset < end; offset = rounded_up(offset, 8)) {
    const std::uint8_t *header = bytes_at(offset, 4), variable = header[0], update = header[2];
    if (update == kEndOfRecord) {
      stop.check();
      records.push_back(rounded_up(offset += 4, 8));
      for (Index k = 0; k < wanted.shape[0]; ++k) {
        records.push_back(offset_of[wanted(k)]);
        const std::int64_t length = length_of[wanted(k)];
        lengths(k) = lengths(k) == 0 || lengths(k) == length ? length : -1;
      }
    } else if (variable >= variables || update > kEndOfRecord) {
      throw DamagedFile("it updates an unknown variable");
    } else if (update == kNewLength) {
      length_of[variable] = big_endian_word(bytes_at(offset + 4, 4));
      offset += 8;
    } else {
      offset_of[variable] = offset + rounded_up(4, word_bytes(variable));
      offset = offset_of[variable] + length_of[variable];
      if (offset > end)
        throw DamagedFile("it ends within a record");
    }
  }
  return records;
}

void read_big_endian(int file, View<const std::int64_t, 1> offsets, Index word_bytes,
                     View<std::uint8_t, 2> out, const Execution &execution) {
  const Index size = out.shape[1];
  if ((word_bytes != 4 && word_bytes != 8) || size % word_bytes)
    throw std::invalid_argument("rows must be whole words of 4 or 8 bytes");
  parallel_for(out.shape[0], 256, execution, [&](Index row) {
    read_exactly(file, out.at(row), size, offsets(row));
    if (word_bytes == 4)
      swap_words<std::uint32_t>(out.at(row), size, [](auto x) { return __builtin_bswap32(x); });
    else
      swap_words<std::uint64_t>(out.at(row), size, [](auto x) { return __builtin_bswap64(x); });
  });
}

void read_miriad_flags(int file, View<const std::int64_t, 1> first_bits, View<Flag, 2> out,
                       const Execution &execution) {
  const Index length = out.shape[1];
  parallel_for(out.shape[0], 256, execution, [&](Index row) {
    if (first_bits(row) < 0)
      throw std::invalid_argument("bits are counted from zero");
    const Index skipped = first_bits(row) % kMaskBits,
                words = ceil_div(skipped + length, kMaskBits);
    std::vector<std::uint8_t> bytes(4 * words), flags(kMaskBits * words + 1);
    read_exactly(file, bytes.data(), 4 * words, 4 * (1 + first_bits(row) / kMaskBits));
    for (Index k = 0; k < words; ++k) {
      const std::uint32_t bad = ~big_endian_word(&bytes[4 * k]) << 1 >> 1;
      for (Index bit = 0; bad && bit < kMaskBits; ++bit)
        flags[kMaskBits * k + bit] = bad >> bit & 1;
    }
    std::copy_n(&flags[skipped], length, out.at(row));
  });
}

} // namespace delayspec
