#include "delayspec/noise.hpp"

#include "streams/exposure.hpp"
#include "support/constants.hpp"
#include "support/parallel.hpp"

#include <cmath>
#include <vector>

namespace delayspec {
namespace {

/// Autos are smooth over this many channels; across more, a line is a guess.
constexpr Index kLongestGap = 10;
/// Beside the positive samples. Overflow spoils single channels; a filter, about half of them.
constexpr double kMostNegative = 0.1;

/// Returns the number of channels filled, or -1 if the spectrum has no value at all.
Index fill_gaps(double *values, Index length) {
  Index filled = 0;
  for (Index first = 0; first < length; ++first) {
    if (!std::isnan(values[first]))
      continue;
    Index end = first;
    while (end < length && std::isnan(values[end]))
      ++end;
    if (end - first == length)
      return -1;
    if (end - first <= kLongestGap) {
      const double left = values[first > 0 ? first - 1 : end];
      const double right = values[end < length ? end : first - 1];
      for (Index k = first; k < end; ++k)
        values[k] = left + (right - left) * (k - first + 1) / (end - first + 1);
      filled += end - first;
    }
    first = end;
  }
  return filled;
}

} // namespace

Index auto_amplitudes(const StreamBuffer &autos, NoiseCells cells, View<double, 4> amplitude,
                      const Execution &execution) {
  return checked_auto_amplitudes(autos, cells, amplitude, execution).filled;
}

AutoCounts checked_auto_amplitudes(const StreamBuffer &autos, NoiseCells cells,
                                   View<double, 4> amplitude, const Execution &execution) {
  const Index length = amplitude.shape[3];
  std::atomic<Index> filled{0}, negative{0};
  const std::array<Index, 4> shape{amplitude.shape[0], amplitude.shape[1], cells.shape[0] - 1,
                                   16 * length};
  for_each_row(shape, execution, [&, length](Index split, Index antenna, Index cell) {
    std::vector<Index> present, absent;
    for (Index time = cells(cell); time < cells(cell + 1); ++time) {
      const Complex *data = autos.data.at(split, antenna, time);
      const Flag *flags = autos.flags.at(split, antenna, time);
      double *values = amplitude.at(split, antenna, time);
      Index below = 0, above = 0;
      for (Index k = 0; k < length; ++k) {
        const double value = flags[k] ? 0.0 : data[k].real(); // The imaginary part is rounding.
        values[k] = value > 0 ? value : kNaN;
        below += value < 0;
        above += value > 0;
      }
      if (below > kMostNegative * above) {
        std::fill_n(values, length, kNaN);
        ++negative;
      }
      const Index gaps = fill_gaps(values, length);
      (gaps < 0 ? absent : present).push_back(time);
      if (gaps > 0)
        filled += gaps;
    }
    if (present.empty())
      return;
    for (const Index time : absent) {
      const Index nearest =
          *std::min_element(present.begin(), present.end(), [&](Index a, Index b) {
            return std::abs(a - time) < std::abs(b - time);
          });
      std::copy_n(amplitude.at(split, antenna, nearest), length,
                  amplitude.at(split, antenna, time));
      filled += length;
    }
  });
  return {filled, negative};
}

void variance_from_autos(View<const double, 4> first_feed, View<const double, 4> second_feed,
                         View<const std::int64_t, 2> antennas, double channel_width,
                         const StreamBuffer &streams, const Execution &execution) {
  const Index length = streams.data.shape[3];
  for_each_row(streams.data.shape, execution, [&, length](Index split, Index baseline, Index time) {
    double *variance = streams.variance.at(split, baseline, time);
    if (antennas(baseline, 0) < 0 || antennas(baseline, 1) < 0) {
      std::fill_n(variance, length, kNaN);
      return;
    }
    const double *first = first_feed.at(split, antennas(baseline, 0), time);
    const double *second = second_feed.at(split, antennas(baseline, 1), time);
    const double *exposure = streams.exposure.at(split, baseline, time);
    const Flag *flags = streams.flags.at(split, baseline, time);
    double stand_in =
        has_inpainted(exposure, flags, length) ? mean_exposure(exposure, flags, length) : 0.0;
    stand_in = stand_in > 0 ? stand_in : kNaN;
    const double width = channel_width;
    for (Index k = 0; k < length; ++k)
      variance[k] = first[k] * second[k] / (width * (exposure[k] > 0 ? exposure[k] : stand_in));
  });
}

} // namespace delayspec
