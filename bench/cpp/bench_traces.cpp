#include "bench.hpp"

using namespace support;

static void cases(Bench &bench) {
  for (const auto &[baselines, times] : {std::pair<Index, Index>{23, 30}, {32, 400}, {1, 10'000}}) {
    const RandomStreams input({2, baselines, times, 180});
    const GroupOptions options{baselines > 1 ? Pairing::kCrossBaseline : Pairing::kSameBaseline};
    const OwnedSums sums(180);
    bench.time(
        "group sums, 2 x " + std::to_string(baselines) + " x " + std::to_string(times) + " x 180",
        input.data.values.size(), "samples", [&] {
          add_group_sums(input.streams(), input.band(), options, sums.view(), bench.execution);
        });
    const Complex expected = input.literal_group_power(options.pairing, 91);
    expect_close(sums.power(91), expected, std::abs(expected), "group power");
  }
  for (const Index length : {180, 1000}) {
    constexpr Index times = 20;
    const RandomStreams input({2, 1, times, length});
    const OwnedSpectra spectra({2, 1, times, length});
    const OwnedMatrices matrices(1, length);
    delay_transform(input.streams(), input.band(), spectra.view(), bench.execution);
    int calls = 0;
    bench.time("covariance and window, " + std::to_string(length) + " channels", times, "matrices",
               [&] {
                 pair_covariance(spectra.view(), input.band(), first_pair(), matrices.view(),
                                 bench.execution);
                 ++calls;
               });
    double expected = 0;
    for (Index time = 0; time < times; ++time) {
      const auto a = input.literal(0, 0, time, 0), b = input.literal(1, 0, time, 0);
      expected += calls * a.n * b.n / 2 / std::pow(input.overlap(a, b), 2);
    }
    expect_close(matrices.noise.view(0, 0, 7, 7), expected, expected, "variance");
  }
}

int main(int argc, char **argv) { return Bench::run(argc, argv, cases); }
