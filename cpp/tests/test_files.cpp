// Fuzzes the LZF decoder and the readers of chunks and MIRIAD, for the sanitizers, against
// byte-by-byte models.

#include "input/chunk_reader.hpp"
#include "input/lzf.hpp"
#include "input/miriad.hpp"
#include "support.hpp"

#include <cstdio>
#include <optional>
#include <random>

namespace {

using namespace delayspec;
using support::expect;
using Bytes = std::vector<std::uint8_t>;

std::mt19937 generator(0);

Index below(Index end) { return static_cast<Index>(generator() % end); }

std::optional<Bytes> decode_slowly(const Bytes &in) try {
  Bytes out;
  for (std::size_t next = 0; next < in.size();) {
    const int control = in[next++];
    for (int k = 0; control < 32 && k <= control; ++k)
      out.push_back(in.at(next++));
    if (control < 32)
      continue;
    const int length = control / 32 + 2 + (control / 32 == 7 ? in.at(next++) : 0);
    const std::size_t distance = control % 32 * 256 + in.at(next++) + 1;
    for (int k = 0; k < length; ++k)
      out.push_back(Bytes::value_type(out.at(out.size() - distance)));
  }
  return out;
} catch (const std::out_of_range &) {
  return std::nullopt;
}

/// A valid stream of `size` bytes, whose literals are below `values`.
Bytes random_stream(Index size, Index values) {
  Bytes stream;
  for (Index written = 0, length; written < size; written += length) {
    length = std::min(size - written, 1 + below(below(2) ? 32 : 264));
    if (written == 0 || length < 3 || below(3) == 0) {
      length = std::min<Index>(length, 32);
      stream.push_back(length - 1);
      for (Index k = 0; k < length; ++k)
        stream.push_back(below(values));
      continue;
    }
    const Index distance = below(std::min<Index>(written, below(2) ? 40 : 8192));
    stream.push_back(std::min<Index>(length - 2, 7) * 32 + distance / 256);
    if (length - 2 >= 7)
      stream.push_back(length - 9);
    stream.push_back(distance % 256);
  }
  return stream;
}

void fuzz_decoder() {
  const Index size = 1 + below(600);
  Bytes stream = random_stream(size, 256);
  for (Index changes = below(4); changes > 0; --changes)
    stream[below(stream.size())] = below(256);
  if (below(4) == 0)
    stream = Bytes(stream.begin(), stream.begin() + below(stream.size()));
  const std::optional<Bytes> right = decode_slowly(stream);
  Bytes out(right && below(2) ? right->size() : size);
  const bool decoded = decode_lzf(stream.data(), stream.size(), out.data(), out.size());
  expect(decoded == (right && right->size() == out.size()), "the decoder misjudged a stream");
  expect(!decoded || out == *right, "the decoder gave wrong bytes");
}

void fuzz_reader() {
  const Index columns = 1 + below(4), bands = 1 + below(6), height = 1 + below(9);
  const Index width = 8 * (1 + below(5)), values = below(2) ? 1 : 256, raw_share = below(3);
  const std::unique_ptr<std::FILE, int (*)(std::FILE *)> file(std::tmpfile(), std::fclose);
  std::vector<StoredChunk> chunks;
  std::vector<Bytes> held;
  for (Index index = 0; index < bands * columns; ++index) {
    const Bytes stream = random_stream(height * width, values);
    held.push_back(*decode_slowly(stream));
    const bool compressed = below(2) >= raw_share;
    const Bytes &stored = compressed ? stream : held.back();
    chunks.push_back({std::ftell(file.get()), static_cast<Index>(stored.size()), compressed});
    std::fwrite(stored.data(), 1, stored.size(), file.get());
  }
  std::fflush(file.get());
  const bool damaged = below(4) == 0;
  if (StoredChunk &chunk = chunks[below(chunks.size())]; damaged)
    (below(2) ? chunk.size : chunk.offset) += below(400) - 200;

  ChunkReader reader(chunks, columns, height, width, below(3000));
  for (int round = 0; round < 4; ++round) {
    std::vector<std::int64_t> rows;
    for (Index row = below(bands * height); row < bands * height; row += 1 + below(6))
      rows.push_back(row);
    std::vector<ByteRun> runs;
    Index length = 0;
    for (Index count = 1 + below(4); count > 0; --count, length += runs.back().length) {
      const Index from = below(width);
      runs.push_back({below(columns), from, length, 1 + below(width - from)});
    }
    const auto count = static_cast<Index>(rows.size());
    Bytes out(count * length);
    try {
      const auto wanted = View<const std::int64_t, 1>::packed(rows.data(), {count});
      const auto mapped = reader.map(fileno(file.get()), wanted, runs, {2});
      const bool alike = reader.rows_are_alike(fileno(file.get()), wanted, runs);
      reader.read(fileno(file.get()), wanted, runs,
                  View<std::uint8_t, 2>::packed(out.data(), {count, length}), {2});
      expect(mapped || damaged || raw_share < 2 || !is_safe_to_map(fileno(file.get())),
             "a sound file without compression was not mapped");
      for (Index k = 0; mapped && k < count; ++k) {
        const Index first = below(length), end = first + 1 + below(length - first);
        Bytes part(end - first);
        mapped->copy(k, {first, end}, part.data());
        expect(std::equal(part.begin(), part.end(), &out[k * length + first]),
               "a mapped row differs from its copy");
      }
      for (Index k = 0; alike && !damaged && k < count; ++k)
        expect(std::equal(out.begin(), out.begin() + length, out.begin() + k * length),
               "the reader called different rows alike");
      for (Index k = 0; !damaged && k < count; ++k)
        for (const ByteRun &run : runs)
          expect(std::equal(&out[k * length + run.to], &out[k * length + run.to] + run.length,
                            &held[rows[k] / height * columns + run.column]
                                 [rows[k] % height * width + run.from]),
                 "the reader gave wrong bytes");
    } catch (const DamagedFile &) {
      expect(damaged, "the reader refused a sound file");
    }
  }
}

void fuzz_miriad() {
  const std::int64_t words[] = {1, 4, 8}, wanted[] = {2, 0};
  Bytes stream;
  std::vector<std::int64_t> right;
  std::int64_t latest[] = {-1, -1, -1};
  for (Index updates = below(30); updates > 0; --updates) {
    const auto variable = static_cast<std::uint8_t>(below(4));
    if (variable == 3) {
      stream.insert(stream.end(), {0, 0, 2, 0, 0, 0, 0, 0});
      right.insert(right.end(), {static_cast<Index>(stream.size()), latest[2], latest[0]});
      continue;
    }
    const auto length = static_cast<std::uint8_t>(words[variable] * below(32));
    stream.insert(stream.end(), {variable, 0, 0, 0, 0, 0, 0, length, variable, 0, 1, 0});
    latest[variable] = static_cast<Index>(stream.size()) + 4 * (variable == 2);
    stream.resize((latest[variable] + length + 7) / 8 * 8, 7);
  }
  const bool damaged = !stream.empty() && below(2);
  for (Index changes = damaged * (1 + below(6)); changes > 0; --changes)
    stream[below(stream.size())] = below(below(2) ? 4 : 256);
  const std::unique_ptr<std::FILE, int (*)(std::FILE *)> file(std::tmpfile(), std::fclose);
  for (const std::uint8_t byte : stream)
    std::fputc(byte, file.get());
  std::fflush(file.get());
  std::int64_t lengths[2];
  try {
    const auto found = index_miriad(fileno(file.get()), static_cast<Index>(stream.size()),
                                    View<const std::int64_t, 1>::packed(words, {3}),
                                    View<const std::int64_t, 1>::packed(wanted, {2}),
                                    View<std::int64_t, 1>::packed(lengths, {2}), {1});
    expect(damaged || found == right, "the index of records is wrong");
  } catch (const DamagedFile &) {
    expect(damaged, "a sound stream was refused");
  }

  const std::int64_t first = below(100);
  Bytes flags(1 + below(100));
  if (4 * (2 + (first + flags.size()) / 31) > stream.size())
    return;
  read_miriad_flags(fileno(file.get()), View<const std::int64_t, 1>::packed(&first, {1}),
                    View<Flag, 2>::packed(flags.data(), {1, static_cast<Index>(flags.size())}),
                    {1});
  for (std::size_t k = 0; k < flags.size(); ++k) {
    const std::size_t word = 1 + (first + k) / 31, bit = (first + k) % 31;
    expect(flags[k] != (stream[4 * word + 3 - bit / 8] >> bit % 8 & 1), "a flag is wrong");
  }
}

} // namespace

int main() try {
  for (int round = 0; round < 50000; ++round)
    fuzz_decoder();
  for (int round = 0; round < 2000; ++round) {
    fuzz_reader();
    fuzz_miriad();
  }
  std::printf("Files are read right.\n");
} catch (const std::exception &error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
