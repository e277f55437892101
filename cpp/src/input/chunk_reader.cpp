#include "input/chunk_reader.hpp"

#include "input/lzf.hpp"
#include "support/parallel.hpp"

#include <cstring>
#include <set>
#include <utility>

namespace delayspec {
namespace {

/// A thread assembles rows of this many bytes at a time, which fit its cache and repay their reads.
constexpr Index kTileBytes = 1 << 19;
/// With many narrow chunks it takes up to four times as much, so that each read has this many.
constexpr Index kReadBytes = 1 << 15;
/// Rows that lie closer than this in the file are read together with those between them.
constexpr Index kGapBytes = 1 << 13;
/// A damaged file may claim any offset. Sums with those up to this one cannot overflow.
constexpr Index kLargestFile = Index{1} << 60;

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
  auto decoded = std::make_shared<Decoded>();
  decoded->stored.resize(chunk.size);
  read_exactly(file, decoded->stored.data(), chunk.size, chunk.offset);
  if (last && last->stored == decoded->stored)
    return last;
  decoded->values.resize(size);
  std::uint8_t *values = decoded->values.data();
  if (!decode_lzf(decoded->stored.data(), chunk.size, values, size))
    throw DamagedFile("a compressed chunk cannot be decoded");
  Index &equal = decoded->equal_rows;
  while (equal < chunk_rows_ && std::memcmp(values, values + equal * row_bytes_, row_bytes_) == 0)
    ++equal;
  return decoded;
}

void ChunkReader::check_rows(View<const std::int64_t, 1> rows) const {
  const Index stored_rows = static_cast<Index>(chunks_.size()) / columns_ * chunk_rows_;
  for (Index k = 0; k < rows.shape[0]; ++k)
    if (rows(k) < (k ? rows(k - 1) + 1 : 0) || rows(k) >= stored_rows)
      throw std::invalid_argument("rows must rise within the dataset");
}

std::vector<Index> ChunkReader::columns_of(const std::vector<ByteRun> &runs) const {
  std::vector<Index> columns;
  std::vector<bool> seen(columns_);
  for (const ByteRun &run : runs) {
    if (run.column < 0 || run.column >= columns_ || std::min({run.from, run.to, run.length}) < 0 ||
        run.from + run.length > row_bytes_)
      throw std::invalid_argument("a run lies outside its rows");
    if (!seen[run.column])
      columns.push_back(run.column);
    seen[run.column] = true;
  }
  return columns;
}

bool ChunkReader::rows_are_alike(int file, View<const std::int64_t, 1> rows,
                                 const std::vector<ByteRun> &runs) {
  check_rows(rows);
  const Index count = rows.shape[0];
  // The last row that is wanted in each row of chunks. Those after it may be mere padding.
  std::vector<Index> last_rows;
  for (Index k = 0; k < count; ++k) {
    const Index end = (rows(k) / chunk_rows_ + 1) * chunk_rows_;
    while (k + 1 < count && rows(k + 1) < end)
      ++k;
    last_rows.push_back(rows(k));
  }
  Shared first, previous;
  for (const Index column : columns_of(runs)) {
    // Equal chunks share their memory, and the first of the column before is the likeliest twin.
    previous = std::exchange(first, nullptr);
    for (const Index row : last_rows) {
      const Index index = row / chunk_rows_ * columns_ + column;
      if (!chunks_[index].compressed)
        return false;
      Shared &chunk = decoded_[index];
      if (!chunk)
        chunk = decode(file, chunks_[index], previous);
      previous = chunk;
      if (!first)
        first = chunk;
      if (chunk->equal_rows <= row % chunk_rows_ ||
          std::memcmp(chunk->values.data(), first->values.data(), row_bytes_) != 0)
        return false;
    }
  }
  return count > 0;
}

std::unique_ptr<MappedRows> ChunkReader::map(int file, View<const std::int64_t, 1> rows,
                                             const std::vector<ByteRun> &runs,
                                             const Execution &execution) const {
  check_rows(rows);
  const std::vector<Index> columns = columns_of(runs);
  std::vector<MappedRows::Place> places;
  std::vector<ByteRange> ranges;
  std::vector<Index> run_starts;
  for (Index k = 0, rows_of_chunks = 0; k < rows.shape[0]; ++rows_of_chunks) {
    const Index first = k, stored_row = rows(k) / chunk_rows_;
    for (; k < rows.shape[0] && rows(k) / chunk_rows_ == stored_row; ++k)
      places.push_back({rows_of_chunks, rows(k) % chunk_rows_ * row_bytes_});
    const StoredChunk *side_by_side = &chunks_[stored_row * columns_];
    for (const Index column : columns) {
      const auto [offset, size, compressed] = side_by_side[column];
      if (compressed || size != chunk_rows_ * row_bytes_ || offset < 0 || offset > kLargestFile)
        return nullptr;
      ranges.push_back({offset + places[first].offset, offset + places.back().offset + row_bytes_});
    }
    for (const ByteRun &run : runs)
      run_starts.push_back(side_by_side[run.column].offset + run.from);
  }
  auto mapping = FileMapping::load(file, std::move(ranges), execution);
  if (!mapping)
    return nullptr;
  return std::make_unique<MappedRows>(std::move(mapping), std::move(places), runs,
                                      std::move(run_starts));
}

// The next read goes on where this one ended, and so first needs the chunks that are in use.
void ChunkReader::forget_beyond_budget(const std::vector<Index> &in_use) {
  std::vector<Shared> kept(decoded_.size());
  std::set<const Decoded *> counted;
  Index kept_bytes = 0;
  for (auto index = in_use.rbegin(); index != in_use.rend(); ++index) {
    const Shared &chunk = decoded_[*index];
    if (!counted.count(chunk.get())) {
      const auto size = static_cast<Index>(chunk->stored.size() + chunk->values.size());
      if (kept_bytes + size > budget_)
        continue;
      kept_bytes += size;
      counted.insert(chunk.get());
    }
    kept[*index] = chunk;
  }
  decoded_ = std::move(kept);
}

void ChunkReader::read(int file, View<const std::int64_t, 1> rows, const std::vector<ByteRun> &runs,
                       View<std::uint8_t, 2> out, const Execution &execution) {
  check_rows(rows);
  const std::vector<Index> columns = columns_of(runs);
  const Index count = rows.shape[0], width = static_cast<Index>(columns.size());
  for (const ByteRun &run : runs)
    if (run.to + run.length > out.shape[1])
      throw std::invalid_argument("a run lies outside its rows");
  if (count == 0 || width == 0)
    return;
  std::vector<Index> slot_of(columns_, -1);
  for (Index slot = 0; slot < width; ++slot)
    slot_of[columns[slot]] = slot;

  // Tiles of rows lie within one row of chunks.
  const Index tile_bytes = std::clamp(width * kReadBytes, kTileBytes, 4 * kTileBytes);
  const Index longest = std::max<Index>(tile_bytes / (width * row_bytes_), 1);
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

    const Index first_tile = tile;
    while (tiles[tile] < count && rows(tiles[tile]) / chunk_rows_ <= bands[end_band - 1])
      ++tile;
    parallel_workers(tile - first_tile, execution, [&](const StopSignal &) {
      return [&, buffer = std::vector<std::uint8_t>()](Index item) mutable {
        copy_tile(tiles[first_tile + item], tiles[first_tile + item + 1], buffer);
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
  }
}

} // namespace delayspec
