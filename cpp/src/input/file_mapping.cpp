#include "input/file_mapping.hpp"

#include "support/parallel.hpp"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#ifdef __linux__
#include <linux/magic.h>
#include <sys/vfs.h>
#endif

namespace delayspec {
namespace {

/// A thread loads at most this many bytes in one call, between which it can be interrupted.
constexpr Index kLoadedAtOnce = 1 << 24;

/// Reads mapped pages in, and reports a failure instead of raising a signal as a first touch would.
bool load_pages([[maybe_unused]] void *start, [[maybe_unused]] Index bytes) {
#ifdef __linux__
  // This is MADV_POPULATE_READ of Linux 5.14. Wheels are built with older headers.
  constexpr int kPopulateRead = 22;
  return madvise(start, bytes, kPopulateRead) == 0;
#else
  return false;
#endif
}

bool is_local([[maybe_unused]] int file) {
#ifdef __linux__
  // Older headers lack this name. An overlay does not count, since anything may lie beneath it.
  constexpr std::uint32_t kXfs = 0x58465342;
  struct statfs system;
  if (fstatfs(file, &system) != 0)
    return false;
  const auto type = static_cast<std::uint32_t>(system.f_type);
  return type == EXT4_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC || type == TMPFS_MAGIC ||
         type == kXfs;
#else
  return false;
#endif
}

/// Returns ascending ranges that start on a page and cover the given ones, in as few as suit a
/// call.
std::vector<ByteRange> pieces_to_load(std::vector<ByteRange> ranges) {
  const Index page = sysconf(_SC_PAGESIZE);
  std::sort(ranges.begin(), ranges.end(), [](auto a, auto b) { return a.first < b.first; });
  std::vector<ByteRange> joined, pieces;
  for (const auto [first, end] : ranges)
    if (!joined.empty() && first <= joined.back().end + page)
      joined.back().end = std::max(joined.back().end, end);
    else
      joined.push_back({first / page * page, end});
  for (const auto [first, end] : joined)
    for (Index start = first; start < end; start += kLoadedAtOnce)
      pieces.push_back({start, std::min(start + kLoadedAtOnce, end)});
  return pieces;
}

} // namespace

bool is_safe_to_map(int file) {
  return is_local(file) && FileMapping::load(file, {{0, 1}}, Execution{1});
}

std::unique_ptr<FileMapping> FileMapping::load(int file, std::vector<ByteRange> ranges,
                                               const Execution &execution) {
  // The last page of a file that was cut short would load, and read as zeros beyond the end.
  struct stat status;
  const auto lies_within = [&](ByteRange range) {
    return 0 <= range.first && range.first < range.end && range.end <= status.st_size;
  };
  if (ranges.empty() || fstat(file, &status) != 0 ||
      !std::all_of(ranges.begin(), ranges.end(), lies_within))
    return nullptr;

  const std::vector<ByteRange> pieces = pieces_to_load(std::move(ranges));
  const ByteRange extent{pieces.front().first, pieces.back().end};
  void *memory =
      mmap(nullptr, extent.end - extent.first, PROT_READ, MAP_SHARED, file, extent.first);
  if (memory == MAP_FAILED)
    return nullptr;
  std::unique_ptr<FileMapping> mapping(
      new FileMapping(static_cast<std::uint8_t *>(memory), extent));
  std::atomic<bool> has_failed{false};
  parallel_for(static_cast<Index>(pieces.size()), 1, execution, [&](Index index) {
    const auto [first, end] = pieces[index];
    if (!has_failed && !load_pages(mapping->memory_ + (first - extent.first), end - first))
      has_failed = true;
  });
  return has_failed ? nullptr : std::move(mapping);
}

FileMapping::~FileMapping() { munmap(memory_, extent_.end - extent_.first); }

} // namespace delayspec
