#pragma once

#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <cstring>
#include <stdexcept>

namespace delayspec {

struct DamagedFile : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline void read_exactly(int file, std::uint8_t *out, std::int64_t size, std::int64_t offset) {
  while (size > 0) {
    const ssize_t count = pread(file, out, size, offset);
    if (count < 0 && errno == EINTR)
      continue;
    if (count <= 0)
      throw DamagedFile(count < 0 ? std::strerror(errno) : "some of its data lie beyond its end");
    out += count;
    offset += count;
    size -= count;
  }
}

} // namespace delayspec
