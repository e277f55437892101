#pragma once

#include "support.hpp"

#include <omp.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <fstream>

namespace support {

/// Times kernels and prints them as a table, or with --json as JSON. Threads follow
/// OMP_NUM_THREADS.
class Bench {
public:
  const Execution execution{omp_get_max_threads()};

  /// Records the best of five runs of `kernel`, which does `items` of `unit`.
  template <class Kernel>
  void time(const std::string &name, double items, const char *unit, Kernel kernel) {
    std::chrono::duration<double> best = std::chrono::hours(1);
    for (int round = 0; round < 5; ++round) {
      const auto start = std::chrono::steady_clock::now();
      kernel();
      best = std::min<decltype(best)>(best, std::chrono::steady_clock::now() - start);
    }
    rows_.push_back({name, unit, best.count(), items / best.count()});
  }

  /// The whole of a benchmark's main. `cases` times its kernels and checks their answers.
  static int run(int argc, char **argv, void (*cases)(Bench &)) try {
    const bool json = argc == 2 && std::string(argv[1]) == "--json";
    if (argc > 1 && !json) {
      std::fprintf(stderr, "usage: [OMP_NUM_THREADS=N] %s [--json]\n", argv[0]);
      return 2;
    }
    Bench bench;
    cases(bench);
    json ? bench.print_json() : bench.print_table();
    return 0;
  } catch (const std::exception &error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }

private:
  struct Row {
    std::string name;
    const char *unit;
    double seconds, rate;
  };

  static std::string cpu() {
    std::ifstream info("/proc/cpuinfo");
    for (std::string line; std::getline(info, line);)
      if (line.rfind("model name", 0) == 0) {
        line.erase(
            std::remove_if(line.begin(), line.end(), [](char c) { return c == '"' || c == '\\'; }),
            line.end());
        return line.substr(std::min(line.find(':') + 2, line.size()));
      }
    return "unknown";
  }

  void print_table() const {
    std::printf("CPU: %s   instruction set: %s   threads: %d\n", cpu().c_str(), instruction_set(),
                execution.threads);
    for (const Row &row : rows_)
      std::printf("%-46s %10.3f ms %10.3g %s/s\n", row.name.c_str(), 1e3 * row.seconds, row.rate,
                  row.unit);
  }

  void print_json() const {
    std::printf(R"({"cpu": "%s", "instruction_set": "%s", "threads": %d, "results": [)",
                cpu().c_str(), instruction_set(), execution.threads);
    for (const Row &row : rows_)
      std::printf(R"(%s{"name": "%s", "seconds": %.6g, "unit": "%s", "per_second": %.6g})",
                  &row == rows_.data() ? "" : ", ", row.name.c_str(), row.seconds, row.unit,
                  row.rate);
    std::printf("]}\n");
  }

  std::vector<Row> rows_;
};

} // namespace support
