#pragma once

// A block of a large array takes gigabytes. Copying it out of the page cache would take that much
// fresh memory, or a pass through the files for each share of the groups. So its rows stay where
// they are, and each is put together from its chunks just before it is used.

#include "input/byte_runs.hpp"
#include "input/file_mapping.hpp"

namespace delayspec {

/// Some rows of an uncompressed dataset. `ChunkReader::map` makes these.
class MappedRows {
public:
  /// Where a row lies.
  struct Place {
    /// This counts only the rows of chunks that are in use.
    Index row_of_chunks;
    /// This many bytes precede the row in each of its chunks.
    Index offset;
  };

  /// The `runs` must follow each other in the output without gaps. `run_starts` (row of chunks,
  /// run) says where in the file each begins in the first row of its chunk.
  MappedRows(std::unique_ptr<FileMapping> mapping, std::vector<Place> rows,
             std::vector<ByteRun> runs, std::vector<Index> run_starts);

  Index rows() const { return static_cast<Index>(rows_.size()); }
  Index row_bytes() const { return runs_.back().to + runs_.back().length; }

  /// Writes some `bytes` of a row to the start of `out`.
  void copy(Index row, ByteRange bytes, std::uint8_t *out) const;
  /// Starts to fetch them into the cache.
  void fetch(Index row, ByteRange bytes) const;

private:
  /// Calls `visit(source, position, length)` for each piece of those bytes.
  template <class Visit> void for_each_piece(Index row, ByteRange bytes, Visit visit) const;

  std::unique_ptr<FileMapping> mapping_;
  std::vector<Place> rows_;
  std::vector<ByteRun> runs_;
  std::vector<Index> run_starts_;
};

} // namespace delayspec
