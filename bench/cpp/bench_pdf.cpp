#include "bench.hpp"
#include "delayspec/sum_of_laplacians.hpp"

using namespace support;

static void cases(Bench &bench) {
  constexpr Index size = 1'000'000;
  for (const Index terms : {2, 30, 100'000}) {
    Array<double, 1> widths({terms}), points({size}), density({size});
    double variance = 0;
    for (Index k = 0; k < terms; ++k)
      variance += std::pow(widths.view(k) = 1 + 0.1 * k / terms, 2);
    const double step = 60 * std::sqrt(variance) / size;
    for (Index k = 0; k < size; ++k)
      points.view(k) = step * (k - size / 2);
    bench.time(
        "sum of " + std::to_string(terms) + " Laplacians, with construction", size, "points", [&] {
          SumOfLaplacians(widths.view)
              .evaluate(Quantity::kLogDensity, true, points.view, density.view, bench.execution);
        });
    double mass = 0, second_moment = 0;
    for (Index k = 0; k < size; ++k) {
      mass += step * density.view(k);
      second_moment += step * density.view(k) * std::pow(points.view(k), 2);
    }
    expect_close(mass, 1, 1, "total probability");
    expect_close(second_moment, variance, variance, "variance");
  }
}

int main(int argc, char **argv) { return Bench::run(argc, argv, cases); }
