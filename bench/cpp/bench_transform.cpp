#include "bench.hpp"

using namespace support;

static void cases(Bench &bench) {
  for (const Index length : {95, 180, 181, 1024, 8192}) {
    const Index times = 500'000 / length;
    const RandomStreams input({2, 2, times, length});
    const OwnedSpectra spectra({2, 2, times, length});
    bench.time(
        "delay transform, " + std::to_string(length) + " channels", 4.0 * times * length, "samples",
        [&] { delay_transform(input.streams(), input.band(), spectra.view(), bench.execution); });
    expect_close(spectra.spectrum.view(1, 1, times - 1, 3), input.literal(1, 1, times - 1, 3).y,
                 length, "transform");
  }
}

int main(int argc, char **argv) { return Bench::run(argc, argv, cases); }
