#pragma once

#include "delayspec/execution.hpp"
#include "delayspec/view.hpp"

#include <memory>
#include <vector>

namespace delayspec {

/// The bytes [first, end) of a file.
struct ByteRange {
  Index first, end;
};

/// Returns whether an open file is safe to map. It must be on a local file system, since on others
/// a page can fail long after it was loaded, and that ends the process without a message.
bool is_safe_to_map(int file);

/// Part of a file, which is read where it lies in the system's page cache.
class FileMapping {
public:
  /// Loads these `ranges` from disk. Returns null if any of that fails, so that a plain read can
  /// say why. The file may be closed afterwards.
  static std::unique_ptr<FileMapping> load(int file, std::vector<ByteRange> ranges,
                                           const Execution &execution);

  FileMapping(const FileMapping &) = delete;
  ~FileMapping();

  /// The `offset` counts from the start of the file.
  const std::uint8_t *at(Index offset) const { return memory_ + (offset - extent_.first); }

private:
  FileMapping(std::uint8_t *memory, ByteRange extent) : memory_(memory), extent_(extent) {}

  std::uint8_t *memory_;
  ByteRange extent_;
};

} // namespace delayspec
