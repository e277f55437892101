// The operators at awkward sizes, for the sanitizers. The Python tests hold the fuller oracles.

#include "delayspec/time_operator.hpp"
#include "support.hpp"
#include "time/mixing.hpp"

#include <algorithm>
#include <cstdio>

namespace {

using namespace support;

const Execution kThreads{3};

struct OwnedDelaySums {
  explicit OwnedDelaySums(Index delays)
      : spectra({DelaySums::kRows, delays}), entries({3, 1}), lags({3, delays}), law({4, 24}),
        result({Bandpowers::kRows, delays}), samples({1}) {}

  DelaySums view() const {
    return {spectra.view, samples.view, entries.view, lags.view, {}, {}, {}, law.view};
  }

  Array<double, 2> spectra, entries, lags, law, result;
  Array<double, 1> samples;
};

/// With a mode for each time, and a sky that forgets at once, a segment is the plain sum over
/// times.
void segment_of_single_times(Index splits, Pairing pairing, Index length, Index margin,
                             bool fills) {
  constexpr Index baselines = 3, times = 19;
  const Index delays = length - 2 * margin;
  RandomStreams input({splits, baselines, times, length});
  for (std::size_t k = 0; fills && k < input.flags.values.size(); ++k)
    input.flags.values[k] |= k % 11 == 0;
  Array<double, 2> filter({length, length});
  foreground_filter(0.02, filter.view);
  OperatorOptions steps{margin, delays};
  if (fills)
    steps.fill = filter.view;
  const FrequencyOperator frequency_operator(input.band(), steps);
  const std::int64_t entry[] = {1, 2}, cells[] = {0, times};
  GroupOptions options{pairing, Weighting::kNoise, true};
  options.between_delays = true;
  options.entries = View<const std::int64_t, 2>::packed(entry, {1, 2});
  const GroupEstimator estimator(input.band(), options, &frequency_operator);

  OwnedDelaySums plain(delays), mixed(delays);
  estimator.add(input.streams(), {}, {}, plain.view(), kThreads);
  estimator.finish(plain.view(), {plain.result.view});
  Array<Complex, 3> modes({splits, times, times});
  for (Index k = 0; k < splits * times; ++k)
    modes.view(k / times, k % times, k % times) = std::polar(1.0, 0.3 * (k % times));
  Segment segment(estimator,
                  {modes.view, modes.view, {}, View<const std::int64_t, 1>::packed(cells, {2})},
                  baselines);
  segment.add(input.streams(), {}, kThreads);
  segment.finish(mixed.view(), {}, kThreads);

  const double scale = plain.spectra.view(DelaySums::kPower, delays / 2);
  for (Index k = 0; k < delays; ++k) {
    for (const Index row : {DelaySums::kPower, DelaySums::kPowerImag})
      expect_close(mixed.spectra.view(row, k), plain.spectra.view(row, k), scale, "mixed power");
    const double noise = plain.spectra.view(DelaySums::kNoise, k);
    expect(std::abs(mixed.spectra.view(DelaySums::kNoise, k) / noise - 1) < 0.1, "mixed noise");
  }
  if (!fills && margin == 0)
    expect_close(plain.result.view(Bandpowers::kPower, 2),
                 input.literal_group_power(pairing, 2).real(),
                 plain.result.view(Bandpowers::kPower, delays / 2), "power through an operator");
}

/// Each stream has gaps that last for all its times, since those are summed in another way.
void threads_leave_a_segment_unchanged(Index length) {
  constexpr Index splits = 2, baselines = 12, times = 6;
  RandomStreams input({splits, baselines, times, length});
  for (std::size_t k = 0; k < input.flags.values.size(); ++k)
    input.flags.values[k] = (k % length + k / (times * length)) % 11 == 0;
  Array<double, 2> filter({length, length});
  foreground_filter(0.02, filter.view);
  OperatorOptions steps{0, length};
  steps.fill = filter.view;
  const FrequencyOperator frequency_operator(input.band(), steps);
  const GroupEstimator estimator(input.band(), {Pairing::kCrossBaseline, Weighting::kNoise, true},
                                 &frequency_operator);
  Array<Complex, 3> mean({splits, times, 1});
  std::fill(mean.values.begin(), mean.values.end(), 1 / std::sqrt(times));
  const std::int64_t cells[] = {0, times};
  const TimeModes modes{mean.view, mean.view, {}, View<const std::int64_t, 1>::packed(cells, {2})};

  const auto sums_on = [&](const Execution &threads) {
    OwnedDelaySums sums(length);
    Segment segment(estimator, modes, baselines);
    segment.add(input.streams(), {}, threads);
    segment.finish(sums.view(), {}, threads);
    return sums.spectra.values;
  };
  const std::vector<double> on_one = sums_on(Execution{1});
  // Which thread takes which stream differs from one try to the next.
  for (int attempt = 0; attempt < 20; ++attempt)
    expect(sums_on(kThreads) == on_one, "a segment has the same bits on any number of threads");
}

void a_smooth_spectrum_is_filled(Index length) {
  Array<Complex, 2> data({1, length}), out({1, length});
  Array<Flag, 2> flags({1, length});
  Array<double, 2> filter({length, length});
  foreground_filter(0.05, filter.view);
  for (Index k = 0; k < length; ++k) {
    data.view(0, k) = std::polar(1.0, 0.1 * k);
    flags.view(0, k) = k % 7 == 3;
  }
  const Index unfilled =
      inpaint(View<const Complex, 2>(data.view), flags.view, filter.view, out.view, kThreads);
  for (Index k = 0; k < length; ++k)
    expect(unfilled == 0 && std::abs(out.view(0, k) - data.view(0, k)) < 1e-4, "filled value");
}

/// `Factor` is real for the modes of a notch, and complex for the others.
template <class Factor> void times_are_mixed(Index modes, Index slots, Index channels) {
  Array<Factor, 2> mixing({modes, slots});
  Array<Complex, 2> spectra({slots, channels}), out({modes, channels});
  std::mt19937 engine(2);
  const auto randomise = [&](auto &values) {
    std::generate_n(reinterpret_cast<double *>(values.data()),
                    values.size() * sizeof(values[0]) / sizeof(double),
                    [&] { return std::uniform_real_distribution<double>(-1, 1)(engine); });
  };
  randomise(mixing.values);
  randomise(spectra.values);
  randomise(out.values);
  const std::vector<Complex> before = out.values;
  add_mixed(View<const Factor, 2>(mixing.view), View<const Complex, 2>(spectra.view), out.view);
  for (Index mode = 0; mode < modes; ++mode)
    for (Index channel = 0; channel < channels; ++channel) {
      Complex expected = before[mode * channels + channel];
      for (Index slot = 0; slot < slots; ++slot)
        expected += mixing.view(mode, slot) * spectra.view(slot, channel);
      expect_close(out.view(mode, channel), expected, 1, "mixed value");
    }
}

} // namespace

int main() try {
  for (Index modes = 1; modes <= 9; ++modes) {
    times_are_mixed<double>(modes, 5, 113);
    times_are_mixed<Complex>(modes, 5, 113);
  }
  for (const Index length : {29, 64}) {
    segment_of_single_times(2, Pairing::kCrossBaseline, length, 0, false);
    segment_of_single_times(1, Pairing::kCrossBaseline, length, 0, true);
    segment_of_single_times(3, Pairing::kAll, length, 3, true);
    threads_leave_a_segment_unchanged(length);
    a_smooth_spectrum_is_filled(length);
  }
  std::printf("The operators are right.\n");
} catch (const std::exception &error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
