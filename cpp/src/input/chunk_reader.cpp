#include "input/chunk_reader.hpp"

#include "input/lzf.hpp"
#include "support/parallel.hpp"

#include <cstring>
#include <set>

namespace delayspec {
namespace {

/// Of the rows that one thread assembles at a time: within its cache, and worth their reads.
constexpr Index kTileBytes = 1 << 20;
/// Rows that lie closer than this in the file are read together with those between them.
constexpr Index kGapBytes = 1 << 13;

/// Runs are short, and copies of a fixed size need no call.
void copy_bytes(std::uint8_t *to, const std::uint8_t *from, Index length) {
  if (length > 256 || length % 16) {
    std::memcpy(to, from, length);
    return;
  }
  for (Index k = 0; k < length; k += 16)
    std::memcpy(to + k, from + k, 16);
}

} // namespace

ChunkReader::ChunkReader(std::vector<StoredChunk> chunks, Index columns, Index chunk_rows,
                         Index row_bytes, Index budget)
    : chunks_(std::move(chunks)), columns_(columns), chunk_rows_(chunk_rows), row_bytes_(row_bytes),
      budget_(budget), decoded_(chunks_.size()) {
  if (columns < 1 || chunk_rows < 1 || row_bytes < 1 || chunks_.size() % columns)
    throw std::invalid_argument("the chunks do not make whole rows");
}

ChunkReader::Shared ChunkReader::decode(int file, const StoredChunk &chunk,
                                        const Shared &last) const {
  const Index size = chunk_rows_ * row_bytes_;
  if (chunk.size < 1 || chunk.size > 2 * size + 64)
    throw DamagedFile("a chunk has an impossible size");
  auto found = std::make_shared<Decoded>();
  found->stored.resize(chunk.size);
  read_exactly(file, found->stored.data(), chunk.size, chunk.offset);
  if (last && last->stored == found->stored)
    return last;
  found->values.resize(size);
  std::uint8_t *values = found->values.data();
  if (!decode_lzf(found->stored.data(), chunk.size, values, size))
    throw DamagedFile("a compressed chunk cannot be decoded");
  found->rows_alike = std::memcmp(values, values + row_bytes_, size - row_bytes_) == 0;
  return found;
}

// The next read goes on where this one ended, and so first needs the chunks that are in use.
void ChunkReader::forget_beyond_budget(const std::vector<Index> &in_use) {
  std::vector<Shared> kept(decoded_.size());
  std::set<const Decoded *> counted;
  Index held = 0;
  for (auto index = in_use.rbegin(); index != in_use.rend(); ++index) {
    const Shared &chunk = decoded_[*index];
    if (!counted.count(chunk.get())) {
      const auto size = static_cast<Index>(chunk->stored.size() + chunk->values.size());
      if (held + size > budget_)
        continue;
      held += size;
      counted.insert(chunk.get());
    }
    kept[*index] = chunk;
  }
  decoded_ = std::move(kept);
}

bool ChunkReader::read(int file, View<const std::int64_t, 1> rows, const std::vector<ByteRun> &runs,
                       View<std::uint8_t, 2> out, const Execution &execution) {
  const Index count = rows.shape[0], chunk_bands = static_cast<Index>(chunks_.size()) / columns_;
  for (Index k = 0; k < count; ++k)
    if (rows(k) < (k ? rows(k - 1) + 1 : 0) || rows(k) / chunk_rows_ >= chunk_bands)
      throw std::invalid_argument("rows must rise within the dataset");
  std::vector<Index> columns, slot_of(columns_, -1);
  for (const ByteRun &run : runs) {
    if (run.column < 0 || run.column >= columns_ || std::min({run.from, run.to, run.length}) < 0 ||
        run.from + run.length > row_bytes_ || run.to + run.length > out.shape[1])
      throw std::invalid_argument("a run lies outside its rows");
    if (slot_of[run.column] < 0) {
      slot_of[run.column] = static_cast<Index>(columns.size());
      columns.push_back(run.column);
    }
  }
  const auto width = static_cast<Index>(columns.size());
  if (count == 0 || width == 0)
    return false;

  // Tiles of rows lie within one row of chunks.
  const Index longest = std::max<Index>(kTileBytes / (width * row_bytes_), 1);
  std::vector<Index> tiles, bands;
  for (Index k = 0; k < count; ++k) {
    const bool new_band = k == 0 || rows(k) / chunk_rows_ != bands.back();
    if (new_band)
      bands.push_back(rows(k) / chunk_rows_);
    if (new_band || rows(k) - rows(tiles.back()) >= longest ||
        (rows(k) - rows(k - 1) - 1) * row_bytes_ > kGapBytes)
      tiles.push_back(k);
  }
  tiles.push_back(count);

  const auto copy_tile = [&](Index first, Index end, std::vector<std::uint8_t> &buffer) {
    const Index band = rows(first) / chunk_rows_, skipped = rows(first) % chunk_rows_ * row_bytes_;
    const Index span = (rows(end - 1) - rows(first) + 1) * row_bytes_;
    // An odd number of cache lines apart, so that the columns do not evict each other.
    const Index pitch = (ceil_div(span, 64) | 1) * 64;
    std::vector<const std::uint8_t *> sources(width);
    for (Index slot = 0; slot < width; ++slot) {
      const Index index = band * columns_ + columns[slot];
      if (chunks_[index].compressed) {
        sources[slot] = decoded_[index]->values.data() + skipped;
        continue;
      }
      if (chunks_[index].size != chunk_rows_ * row_bytes_)
        throw DamagedFile("a chunk has the wrong size");
      buffer.resize(std::max<std::size_t>(buffer.size(), width * pitch));
      read_exactly(file, &buffer[slot * pitch], span, chunks_[index].offset + skipped);
      sources[slot] = &buffer[slot * pitch];
    }
    for (Index k = first; k < end; ++k) {
      const Index offset = (rows(k) - rows(first)) * row_bytes_;
      for (const ByteRun &run : runs)
        copy_bytes(out.at(k, run.to), sources[slot_of[run.column]] + offset + run.from, run.length);
    }
  };

  // Scattered rows can touch more chunks than fit in memory, so take them some at a time.
  const Index step = std::max<Index>(budget_ / (2 * width * chunk_rows_ * row_bytes_), 1);
  const auto total = static_cast<Index>(bands.size());
  std::vector<Index> in_use;
  Index tile = 0;
  for (Index first_band = 0; first_band < total; first_band += step) {
    const Index end_band = std::min(total, first_band + step);
    std::vector<Index> wanted;
    Shared known;
    for (Index band = first_band; band < end_band; ++band)
      for (const Index column : columns)
        if (const Index index = bands[band] * columns_ + column; chunks_[index].compressed) {
          wanted.push_back(index);
          known = decoded_[index] ? decoded_[index] : known;
        }
    parallel_workers(static_cast<Index>(wanted.size()), execution, [&](const StopSignal &) {
      return [&, last = known](Index item) mutable {
        if (Shared &chunk = decoded_[wanted[item]]; !chunk)
          last = chunk = decode(file, chunks_[wanted[item]], last);
      };
    });

    bool alike = total <= step && static_cast<Index>(wanted.size()) == total * width;
    for (std::size_t k = 0; alike && k < wanted.size(); ++k) {
      const Decoded &chunk = *decoded_[wanted[k]], &above = *decoded_[wanted[k % width]];
      alike = chunk.rows_alike &&
              std::memcmp(chunk.values.data(), above.values.data(), row_bytes_) == 0;
    }
    const Index first_tile = tile;
    while (tiles[tile] < count && rows(tiles[tile]) / chunk_rows_ <= bands[end_band - 1])
      ++tile;
    parallel_workers(alike ? 1 : tile - first_tile, execution, [&](const StopSignal &) {
      return [&, buffer = std::vector<std::uint8_t>()](Index item) mutable {
        copy_tile(tiles[first_tile + item], alike ? 1 : tiles[first_tile + item + 1], buffer);
      };
    });

    // Those that later rows of this read do not need are the first to go.
    in_use.insert(in_use.begin(), wanted.begin(), wanted.end());
    for (Index index = end_band < total ? bands[end_band] * columns_ : 0;
         end_band < total && index < static_cast<Index>(decoded_.size()); ++index)
      if (decoded_[index])
        in_use.push_back(index);
    forget_beyond_budget(in_use);
    in_use.erase(std::remove_if(in_use.begin(), in_use.end(),
                                [&](Index index) {
                                  return !decoded_[index] || index / columns_ > bands[end_band - 1];
                                }),
                 in_use.end());
    if (alike)
      return true;
  }
  return false;
}

} // namespace delayspec
