#include "streams/noise_differences.hpp"

#include "streams/noise_autos.hpp"
#include "support/constants.hpp"
#include "support/parallel.hpp"

#include <numeric>

namespace delayspec {
namespace {

/// An estimate pools this many channels on either side, which steadies it and bridges flags.
constexpr Index kPooledChannels = 4;

/// A difference with less than this share of the power is rounding. The share is well above the
/// rounding of a copy in single precision, and far below any real noise.
constexpr double kRounding = 1e-13;

/// Returns whether the difference is no more than rounding, although the data are not zero.
/// `exposure_at(at)` gives t_a t_b / (t_a + t_b), or zero where either has none.
template <class Exposure>
bool add_difference(const SpectrumRow a, const SpectrumRow b, Index channels, Exposure exposure_at,
                    double *measured, double *samples) {
  Lanes difference_power{}, power{};
  for_channels(channels, [&](auto at) {
    const Lanes exposure = exposure_at(at);
    const LaneMask used = at.unflagged(a.flags) & at.unflagged(b.flags) & (exposure > 0.0);
    const ZippedLanes data = at.load(a.data);
    const Lanes square = (data - at.load(b.data)).squared_sizes();
    at.add(measured, keep(used, square * exposure));
    at.add(samples, keep(used, all_lanes(1)));
    difference_power += keep(used, square);
    power += keep(used, data.squared_sizes());
  });
  return total(difference_power) < kRounding * total(power);
}

/// Returns the exposure of the first unflagged channel, or zero.
double first_exposure(const SpectrumRow &spectrum, Index channels) {
  const Index first = std::find(spectrum.flags, spectrum.flags + channels, 0) - spectrum.flags;
  return first < channels ? spectrum.exposure[first] : 0.0;
}

/// One baseline's share of the sums of `compare_noise`.
struct CellSums {
  Index baseline;
  std::vector<double> sums;
  NoiseCounts counts;
};

} // namespace

Index add_differences(const BaselineTimes &times, Index time, bool pairs_with_previous,
                      double *measured, double *samples) {
  const Index channels = times.channels();
  Index identical = 0;
  const auto add = [&](const SpectrumRow &a, const SpectrumRow &b) {
    const auto joint = [](auto first, auto second) {
      return ratio(first * second, first + second);
    };
    if (times.evenly_exposed) {
      const double exposure = joint(first_exposure(a, channels), first_exposure(b, channels));
      const auto everywhere = [exposure](auto) { return all_lanes(exposure); };
      identical += add_difference(a, b, channels, everywhere, measured, samples);
    } else {
      const auto by_channel = [&](auto at) {
        return joint(at.load(a.exposure), at.load(b.exposure));
      };
      identical += add_difference(a, b, channels, by_channel, measured, samples);
    }
  };
  for (Index split = 0; split + 1 < times.splits(); split += 2)
    add(times.row(split, time), times.row(split + 1, time));
  if (times.splits() == 1 && pairs_with_previous)
    add(times.row(0, time - 1), times.row(0, time));
  return identical;
}

bool add_prediction(const SpectrumRow &given, const View<double, 2> &sums, NoiseCounts &counts) {
  const SpectrumRow spectrum = given; // A copy cannot alias the output, so it stays in registers.
  const Index channels = sums.shape[1];
  double *predicted = sums.at(kFromAutos), *samples = sums.at(kAutoSamples);
  double *flagged = sums.at(kFlaggedSamples);
  Lanes unflagged_samples{}, known_samples{};
  for_channels(channels, [&](auto at) {
    const LaneMask unflagged = at.unflagged(spectrum.flags);
    const Lanes value = at.load(spectrum.variance) * at.load(spectrum.exposure);
    const LaneMask known = unflagged & (value > 0.0);
    at.add(predicted, keep(known, value));
    at.add(samples, keep(known, all_lanes(1)));
    unflagged_samples += keep(unflagged, all_lanes(1));
    known_samples += keep(known, all_lanes(1));
  });
  const auto [unflagged_count, known_count] = totals(unflagged_samples, known_samples);
  if (unflagged_count < channels) {
    ++(unflagged_count == 0 ? counts.wholly_flagged : counts.partly_flagged);
    for_channels(channels, [&](auto at) {
      at.add(flagged, keep(~at.unflagged(spectrum.flags), all_lanes(1)));
    });
  }
  return known_count == unflagged_count;
}

void CellNoise::measure(const BaselineTimes &times, Index first, Index count, const Flag *follows) {
  times_per_event_ = times.splits() == 1 ? 2 : 1;
  events_ = ceil_div(count, times_per_event_);
  channels_ = times.channels();
  estimated_event_ = -1;
  measured_.assign(events_ * channels_, 0);
  samples_.assign(events_ * channels_, 0);
  for (Index time = 0; time < count; ++time) {
    const Index row = time / times_per_event_ * channels_;
    add_differences(times, first + time, time % 2 == 1 && follows[time], &measured_[row],
                    &samples_[row]);
  }
}

void CellNoise::estimate(Index own_event) {
  // The margins of zeros let every channel pool the same number of neighbours.
  std::vector<double> measured(channels_ + 2 * kPooledChannels), samples(measured.size());
  const auto pool = [&](Index event) {
    for_channels(channels_, [&](auto at) {
      at.add(&measured[kPooledChannels], at.load(&measured_[event * channels_]));
      at.add(&samples[kPooledChannels], at.load(&samples_[event * channels_]));
    });
  };
  const auto sum_of = [&](const std::vector<double> &values) {
    Lanes sum{};
    for_channels(channels_, [&](auto at) { sum += at.load(&values[kPooledChannels]); });
    return total(sum);
  };
  for (Index event = 0; event < events_; ++event)
    if (event != own_event)
      pool(event);
  used_own_event_ = sum_of(samples) == 0;
  if (used_own_event_)
    pool(own_event);
  const Lanes band_mean = all_lanes(sum_of(measured) / sum_of(samples));
  estimate_.resize(channels_);
  for_channels(channels_, [&](auto at) {
    Lanes sum{}, terms{};
    for (Index shift = 0; shift <= 2 * kPooledChannels; ++shift) {
      sum += at.load(&measured[shift]);
      terms += at.load(&samples[shift]);
    }
    at.store(estimate_.data(), sum > 0.0 ? sum / terms : band_mean);
  });
  estimated_event_ = own_event;
}

void CellNoise::complete(const SpectrumRow &given, Index time, bool replace_all, double *flagged,
                         NoiseCounts &counts) {
  if (time / times_per_event_ != estimated_event_)
    estimate(time / times_per_event_);
  const SpectrumRow spectrum = given; // A copy cannot alias the output, so it stays in registers.
  const Lanes stand_in = all_lanes(mean_exposure(spectrum, channels_));
  const LaneMask always = all_lanes(replace_all ? 1 : 0) > 0.0;
  Lanes replaced{}, failed{};
  for_channels(channels_, [&](auto at) {
    const LaneMask unflagged = at.unflagged(spectrum.flags);
    const Lanes measured_exposure = at.load(spectrum.exposure), old = at.load(spectrum.variance);
    const Lanes exposure = measured_exposure == 0.0 ? stand_in : measured_exposure;
    const LaneMask replace = unflagged & (always | (old != old));
    const Lanes variance = at.load(estimate_.data()) / exposure;
    at.store(spectrum.exposure, unflagged ? exposure : measured_exposure);
    at.store(spectrum.variance, replace ? variance : old);
    replaced += keep(replace, all_lanes(1));
    failed += keep(replace & ~((variance > 0.0) & (variance < kInfinity)), all_lanes(1));
  });
  const auto unknown = static_cast<Index>(total(failed));
  const Index estimated = static_cast<Index>(total(replaced)) - unknown;
  for (Index k = 0; unknown > 0 && k < channels_; ++k)
    if (!spectrum.flags[k] && !(spectrum.variance[k] > 0 && spectrum.variance[k] < kInfinity)) {
      spectrum.flags[k] = 1;
      flagged[k] += 1;
    }
  counts.unknown += unknown;
  counts.from_differences += estimated;
  if (used_own_event_ && estimated > 0)
    ++counts.from_own_time;
}

NoiseCounts &operator+=(NoiseCounts &total, const NoiseCounts &part) {
  total.from_differences += part.from_differences;
  total.from_own_time += part.from_own_time;
  total.unknown += part.unknown;
  total.identical += part.identical;
  total.partly_flagged += part.partly_flagged;
  total.wholly_flagged += part.wholly_flagged;
  return total;
}

NoiseCounts compare_noise(const StreamBuffer &streams, NoiseCells cells,
                          View<const Flag, 1> follows, bool replace_all, View<double, 3> sums,
                          const Execution &execution) {
  const Index cell_count = cells.shape[0] - 1, channels = streams.data.shape[3];
  const auto sum_cell = [&](Index item) {
    const Index first = cells(item % cell_count), end = cells(item % cell_count + 1);
    const BaselineTimes times{streams, item / cell_count};
    CellSums cell{times.baseline, std::vector<double>(kNoiseRows * channels), {}};
    const auto rows = View<double, 2>::packed(cell.sums.data(), {kNoiseRows, channels});
    CellNoise noise;
    noise.measure(times, first, end - first, follows.at(first));
    for (Index time = first; time < end; ++time)
      cell.counts.identical +=
          add_differences(times, time, (time - first) % 2 == 1 && follows(time),
                          rows.at(kFromDifferences), rows.at(kDifferences));
    for (Index time = first; time < end; ++time)
      for (Index split = 0; split < times.splits(); ++split)
        if (!add_prediction(times.row(split, time), rows, cell.counts) || replace_all)
          noise.complete(times.row(split, time), time - first, replace_all,
                         rows.at(kFlaggedSamples), cell.counts);
    return cell;
  };
  NoiseCounts counts;
  parallel_reduce<CellSums>(
      streams.data.shape[1] * cell_count, execution, [&](const StopSignal &) { return sum_cell; },
      [&](const CellSums &cell) {
        for (Index row = 0; row < kNoiseSums; ++row)
          for (Index k = 0; k < channels; ++k)
            sums(row, cell.baseline, k) += cell.sums[row * channels + k];
        counts += cell.counts;
      });
  return counts;
}

} // namespace delayspec
