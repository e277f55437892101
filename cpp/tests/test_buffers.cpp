// Checks that large buffers are reused within a run, and never shared. The sanitizers add that
// each has its full size, and that none is left behind.

#include "support.hpp"
#include "support/large_buffers.hpp"

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <random>
#include <stdexcept>
#include <vector>

namespace {

using namespace delayspec;
using support::expect;
using Buffer = std::vector<std::uint8_t, LargeBufferAllocator<std::uint8_t>>;

constexpr std::size_t kMegabyte = 1 << 20;

void test_reuse() {
  start_keeping_buffers();
  void *first = take_buffer(3 * kMegabyte);
  return_buffer(first, 3 * kMegabyte);
  void *smaller = take_buffer(2 * kMegabyte);
  expect(smaller == first, "a kept buffer was not used for a smaller request");
  return_buffer(smaller, 2 * kMegabyte);
  void *again = take_buffer(3 * kMegabyte);
  expect(again == first, "a buffer forgot its size");
  stop_keeping_buffers();
  return_buffer(again, 3 * kMegabyte);
}

void test_random_sizes() {
  std::mt19937 generator(0);
  std::vector<Buffer> live(5);
  start_keeping_buffers();
  for (int round = 0; round < 40; ++round) {
    const std::size_t place = generator() % live.size();
    Buffer &buffer = live[place];
    expect(std::all_of(buffer.begin(), buffer.end(), [&](auto byte) { return byte == place; }),
           "two buffers overlap");
    buffer = Buffer(1 + generator() % (3 * kMegabyte), static_cast<std::uint8_t>(place));
    expect(reinterpret_cast<std::uintptr_t>(buffer.data()) % 64 == 0, "a buffer is not aligned");
  }
  stop_keeping_buffers();
}

} // namespace

int main() try {
  test_reuse();
  test_random_sizes();
  std::printf("Buffers are reused.\n");
} catch (const std::exception &error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
