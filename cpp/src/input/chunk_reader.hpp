#pragma once

// Reads an HDF5 dataset straight from its chunks, on all threads. HDF5 says where they lie.

#include "delayspec/execution.hpp"
#include "delayspec/view.hpp"
#include "input/file.hpp"
#include "input/mapped_rows.hpp"

#include <memory>
#include <vector>

namespace delayspec {

struct StoredChunk {
  std::int64_t offset, size;
  /// This is set for LZF. HDF5 stores a chunk as it is if that would not shrink it.
  std::int64_t compressed;
};

/// One dataset, as rows of chunks. Decoded chunks are kept between reads, up to `budget` bytes.
class ChunkReader {
public:
  /// `chunks` go row by row. Each holds `chunk_rows` rows of `row_bytes`.
  ChunkReader(std::vector<StoredChunk> chunks, Index columns, Index chunk_rows, Index row_bytes,
              Index budget);

  /// Tells whether the chunks that the `runs` touch are known to be the same in all of `rows`, as
  /// flags and nsamples often are. Only compressed chunks are looked at. Not thread-safe.
  bool rows_are_alike(int file, View<const std::int64_t, 1> rows, const std::vector<ByteRun> &runs);

  /// Copies the `runs` of the ascending `rows` to `out` (row, byte). Not thread-safe.
  void read(int file, View<const std::int64_t, 1> rows, const std::vector<ByteRun> &runs,
            View<std::uint8_t, 2> out, const Execution &execution);

  /// Returns what `read` would copy, but leaves it in the page cache. Returns null if a chunk is
  /// compressed or cannot be loaded.
  std::unique_ptr<MappedRows> map(int file, View<const std::int64_t, 1> rows,
                                  const std::vector<ByteRun> &runs,
                                  const Execution &execution) const;

private:
  struct Decoded {
    std::vector<std::uint8_t> stored, values;
    /// This many rows, from the first on, are equal.
    Index equal_rows = 0;
  };
  using Shared = std::shared_ptr<const Decoded>;

  void check_rows(View<const std::int64_t, 1> rows) const;
  /// Returns the distinct columns of chunks that the runs touch.
  std::vector<Index> columns_of(const std::vector<ByteRun> &runs) const;
  Shared decode(int file, const StoredChunk &chunk, const Shared &last) const;
  void forget_beyond_budget(const std::vector<Index> &in_use);

  std::vector<StoredChunk> chunks_;
  Index columns_, chunk_rows_, row_bytes_, budget_;
  std::vector<Shared> decoded_;
};

} // namespace delayspec
