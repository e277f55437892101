#include "streams/noise_autos.hpp"

#include "support/constants.hpp"
#include "support/parallel.hpp"

namespace delayspec {
namespace {

/// Autos are smooth over this many channels. Across more, a straight line would be a guess.
constexpr Index kLongestGap = 10;
/// An auto with more negative samples than this, relative to its positive ones, is left out.
/// Overflow spoils single channels, whereas a filter makes about half of them negative.
constexpr double kMostNegative = 0.1;

/// Interpolates across short runs of NaN, and returns the number of channels filled. At least one
/// value must be known.
Index fill_gaps(double *values, Index channels) {
  Index filled = 0;
  for (Index first = 0; first < channels; ++first) {
    if (!std::isnan(values[first]))
      continue;
    Index end = first;
    while (end < channels && std::isnan(values[end]))
      ++end;
    if (end - first <= kLongestGap) {
      const double left = values[first > 0 ? first - 1 : end];
      const double right = values[end < channels ? end : first - 1];
      for (Index k = first; k < end; ++k)
        values[k] = left + (right - left) * (k - first + 1) / (end - first + 1);
      filled += end - first;
    }
    first = end;
  }
  return filled;
}

template <class T>
View<T, 2> times_of(const View<T, 4> &view, Index split, Index antenna, Index first, Index end) {
  return {view.at(split, antenna, first), {end - first, view.shape[3]}, {view.strides[2], 1}};
}

} // namespace

AutoCounts cell_amplitudes(View<const Complex, 2> data, View<const Flag, 2> flags,
                           View<double, 2> amplitude) {
  const Index channels = amplitude.shape[1];
  AutoCounts counts;
  std::vector<Index> present, absent;
  for (Index time = 0; time < amplitude.shape[0]; ++time) {
    const Complex *autos = data.at(time);
    const Flag *auto_flags = flags.at(time);
    double *values = amplitude.at(time);
    Lanes below{}, above{};
    for_channels(channels, [&](auto at) {
      // The imaginary part of an auto is only rounding.
      const Lanes value = keep(at.unflagged(auto_flags), at.load(autos).real());
      at.store(values, value > 0.0 ? value : all_lanes(kNaN));
      below += keep(value < 0.0, all_lanes(1));
      above += keep(value > 0.0, all_lanes(1));
    });
    const double positive = total(above);
    const bool too_negative = total(below) > kMostNegative * positive;
    if (too_negative) {
      std::fill_n(values, channels, kNaN);
      ++counts.negative;
    }
    if (too_negative || positive == 0) {
      absent.push_back(time);
      continue;
    }
    present.push_back(time);
    if (positive < channels)
      counts.filled += fill_gaps(values, channels);
  }
  if (present.empty())
    return counts;
  for (const Index time : absent) {
    const Index nearest = *std::min_element(present.begin(), present.end(), [&](Index a, Index b) {
      return std::abs(a - time) < std::abs(b - time);
    });
    std::copy_n(amplitude.at(nearest), channels, amplitude.at(time));
    counts.filled += channels;
  }
  return counts;
}

double mean_exposure(const SpectrumRow &spectrum, Index channels) {
  Lanes sum{}, samples{};
  for_channels(channels, [&](auto at) {
    const Lanes exposure = at.load(spectrum.exposure);
    const LaneMask measured = at.unflagged(spectrum.flags) & (exposure > 0.0);
    sum += keep(measured, exposure);
    samples += keep(measured, all_lanes(1));
  });
  return ratio(total(sum), total(samples));
}

bool set_radiometer_variance(AutoRows autos, double channel_width, const SpectrumRow &given,
                             Index channels, AutoRows upcoming) {
  const SpectrumRow spectrum = given; // A copy cannot alias the output, so it stays in registers.
  // Most spectra have one exposure in all unflagged channels, and then need no division each.
  const Index first_unflagged =
      std::find(spectrum.flags, spectrum.flags + channels, 0) - spectrum.flags;
  const double common = first_unflagged < channels ? spectrum.exposure[first_unflagged] : 1.0;
  const double factor = 1 / (channel_width * common);
  LaneMask differs{};
  for_channels(channels, [&](auto at) {
    prefetch(upcoming.first, at.first * sizeof(double));
    prefetch(upcoming.second, at.first * sizeof(double));
    differs |= at.unflagged(spectrum.flags) & (at.load(spectrum.exposure) != common);
    at.store(spectrum.variance, at.load(autos.first) * at.load(autos.second) * factor);
  });
  if (common > 0 && count(differs) == 0)
    return true;
  const double mean = mean_exposure(spectrum, channels);
  const Lanes stand_in = all_lanes(mean > 0 ? mean : kNaN);
  for_channels(channels, [&](auto at) {
    const Lanes exposure = at.load(spectrum.exposure);
    at.store(spectrum.variance, at.load(autos.first) * at.load(autos.second) /
                                    (channel_width * (exposure > 0.0 ? exposure : stand_in)));
  });
  return false;
}

Index auto_amplitudes(const StreamBuffer &autos, NoiseCells cells, View<double, 4> amplitude,
                      const Execution &execution) {
  return checked_auto_amplitudes(autos, cells, amplitude, execution).filled;
}

AutoCounts checked_auto_amplitudes(const StreamBuffer &autos, NoiseCells cells,
                                   View<double, 4> amplitude, const Execution &execution) {
  constexpr Index kUsualCellTimes = 16;
  std::atomic<Index> filled{0}, negative{0};
  const std::array<Index, 4> shape{amplitude.shape[0], amplitude.shape[1], cells.shape[0] - 1,
                                   kUsualCellTimes * amplitude.shape[3]};
  for_each_row(shape, execution, [&](Index split, Index antenna, Index cell) {
    const auto of_cell = [&](const auto &view) {
      return times_of(view, split, antenna, cells(cell), cells(cell + 1));
    };
    const AutoCounts counts =
        cell_amplitudes(of_cell(autos.data), of_cell(autos.flags), of_cell(amplitude));
    filled += counts.filled;
    negative += counts.negative;
  });
  return {filled, negative};
}

void variance_from_autos(View<const double, 4> first_feed, View<const double, 4> second_feed,
                         View<const std::int64_t, 2> antennas, double channel_width,
                         const StreamBuffer &streams, const Execution &execution) {
  const Index channels = streams.data.shape[3];
  for_each_row(streams.data.shape, execution, [&](Index split, Index baseline, Index time) {
    const SpectrumRow spectrum = spectrum_row(streams, split, baseline, time);
    if (antennas(baseline, 0) < 0 || antennas(baseline, 1) < 0)
      std::fill_n(spectrum.variance, channels, kNaN);
    else
      set_radiometer_variance({first_feed.at(split, antennas(baseline, 0), time),
                               second_feed.at(split, antennas(baseline, 1), time)},
                              channel_width, spectrum, channels);
  });
}

} // namespace delayspec
