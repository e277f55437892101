#include "input/mapped_rows.hpp"

#include "support/lanes.hpp"

#include <algorithm>
#include <stdexcept>

namespace delayspec {

MappedRows::MappedRows(std::unique_ptr<FileMapping> mapping, std::vector<Place> rows,
                       std::vector<ByteRun> runs, std::vector<Index> run_starts)
    : mapping_(std::move(mapping)), rows_(std::move(rows)), runs_(std::move(runs)),
      run_starts_(std::move(run_starts)) {
  Index end = 0;
  for (const ByteRun &run : runs_) {
    if (run.to != end)
      throw std::invalid_argument("the runs of a mapped row must follow each other");
    end += run.length;
  }
}

template <class Visit>
[[gnu::always_inline]] inline void MappedRows::for_each_piece(Index row, ByteRange bytes,
                                                              Visit visit) const {
  const ByteRun *const end = runs_.data() + runs_.size();
  const ByteRun *run = std::partition_point(
      runs_.data(), end, [&](const ByteRun &each) { return each.to + each.length <= bytes.first; });
  const Index *start = &run_starts_[rows_[row].row_of_chunks * runs_.size()] + (run - runs_.data());
  const Index offset = rows_[row].offset;
  for (Index position = bytes.first; position < bytes.end; ++run, ++start) {
    const Index length = std::min<Index>(run->to + run->length, bytes.end) - position;
    visit(mapping_->at(*start + offset + position - run->to), position, length);
    position += length;
  }
}

void MappedRows::copy(Index row, ByteRange bytes, std::uint8_t *out) const {
  for_each_piece(row, bytes, [=](const std::uint8_t *source, Index position, Index length) {
    copy_bytes(out + (position - bytes.first), source, length);
  });
}

void MappedRows::fetch(Index row, ByteRange bytes) const {
  // GCC drops calls to a function that only prefetches.
  const auto fetch_piece = [](const std::uint8_t *source, Index, Index length)
                               __attribute__((always_inline)) {
                                 for (Index offset = 0; offset < length; offset += 64)
                                   prefetch(source, offset);
                                 prefetch(source, length - 1);
                               };
  for_each_piece(row, bytes, fetch_piece);
}

} // namespace delayspec
