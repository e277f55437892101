#include "streams/gather_row.hpp"

#include "streams/phases.hpp"

namespace delayspec {
namespace {

/// A stride that is known at compile time lets the common case vectorise.
using UnitStride = std::integral_constant<Index, 1>;

/// Returns the `kLanes` complex numbers from `channel` on.
template <class Real, class Stride>
[[gnu::always_inline]] inline UnzippedLanes load_channels(const Real *parts, Index channel,
                                                          Stride stride) {
  const auto from = [&](Index first) {
    const Real *start = parts + 2 * first * stride;
    return from_elements(
        [&](Index lane) { return static_cast<double>(start[lane / 2 * 2 * stride + lane % 2]); });
  };
  return UnzippedLanes::of(from(channel), from(channel + kLanes / 2));
}

/// Tells in few steps whether all of some numbers lie strictly between two limits.
struct Extremes {
  void add(Lanes values) {
    least = least < values ? least : values;
    sum += values;
  }

  /// This may deny what is true, but never affirms what is false. A NaN spoils the sum.
  bool lie_between(double low, double high) const {
    return count((least > low) & (sum < high)) == kLanes;
  }

  Lanes least = all_lanes(kInfinity), sum{};
};

/// What a quick look at a run has shown. Such samples are rare, so they are sorted out later.
struct Irregularities {
  bool zero_or_not_finite = false, unusable_gain = false;
};

template <bool kCalibrates, class Real, class Stride, class GainStride>
Irregularities copy_data(const Real *__restrict parts, Stride stride, const RawRun &run,
                         GainStride gain_stride, double *__restrict out) {
  const auto *first_gains = reinterpret_cast<const double *>(run.gains.first);
  const auto *second_gains = reinterpret_cast<const double *>(run.gains.second);
  const double least = run.gains.least * run.gains.least, most = run.gains.most * run.gains.most;
  const double *__restrict scales = run.scales;
  const UpcomingRun upcoming = run.upcoming;
  Extremes data_sizes, gain_sizes;
  Irregularities seen;
  const auto whole = [&](Index channel, auto turned) __attribute__((always_inline)) {
    UnzippedLanes values = load_channels(parts, channel, stride);
    prefetch(upcoming.data, channel * stride * 2 * sizeof(Real));
    prefetch(upcoming.flags, channel * stride);
    prefetch(upcoming.nsamples, channel * stride * sizeof(float));
    data_sizes.add(values.squared_sizes());
    if constexpr (kCalibrates) {
      for (Index ahead = channel; ahead < channel + kLanes; ahead += 64 / sizeof(Complex)) {
        prefetch(upcoming.first_gains, ahead * gain_stride * sizeof(Complex));
        prefetch(upcoming.second_gains, ahead * gain_stride * sizeof(Complex));
      }
      const UnzippedLanes factors =
          load_channels(first_gains, channel, gain_stride)
              .times_conjugate(load_channels(second_gains, channel, gain_stride));
      gain_sizes.add(factors.squared_sizes());
      values = values * factors;
    }
    const auto zipped = turned(values).zipped();
    for (Index half = 0, part = 2 * channel; half < 2; ++half, part += kLanes)
      store_lanes(zipped[half] * load_lanes(scales + part), out + part);
  };
  const auto single = [&](Index channel, Complex phase) {
    Complex value(parts[2 * channel * stride], parts[2 * channel * stride + 1]);
    seen.zero_or_not_finite |= value == 0.0 || !std::isfinite(value.real() + value.imag());
    if constexpr (kCalibrates) {
      const Index at = channel * gain_stride;
      const Complex factor = plain_product(run.gains.first[at], std::conj(run.gains.second[at]));
      seen.unusable_gain |= !(std::norm(factor) > least && std::norm(factor) < most);
      value = plain_product(value, factor);
    }
    if (run.delay != 0)
      value = plain_product(value, phase);
    out[2 * channel] = scales[2 * channel] * value.real();
    out[2 * channel + 1] = scales[2 * channel + 1] * value.imag();
  };

  if (run.delay != 0) {
    const auto rephased = [&](Index channel, UnzippedLanes phases) __attribute__((always_inline)) {
      whole(channel, [&](const UnzippedLanes &values) { return values * phases; });
    };
    DelayPhases(run.delay, run.grid).for_each(run.length, rephased, single);
  } else {
    Index channel = 0;
    for (const Index length = run.length; channel + kLanes <= length; channel += kLanes)
      whole(channel, [](const UnzippedLanes &values) { return values; });
    for (; channel < run.length; ++channel)
      single(channel, 1);
  }
  seen.zero_or_not_finite |= !data_sizes.lie_between(0, kInfinity);
  seen.unusable_gain |= kCalibrates && !gain_sizes.lie_between(least, most);
  return seen;
}

void flag_unusable_gains(const RunGains &gains, Index length, Flag *__restrict flags) {
  const double least = gains.least * gains.least, most = gains.most * gains.most;
  const auto squared = [](Complex gain) {
    return gain.real() * gain.real() + gain.imag() * gain.imag();
  };
  for (Index k = 0, stride = gains.stride; k < length; ++k) {
    const double size = squared(gains.first[k * stride]) * squared(gains.second[k * stride]);
    flags[k] |= !((size > least) & (size < most));
  }
}

/// Flags and counts the unflagged samples that are no measurements.
template <class Real, class Stride>
void apply_rules(const Real *__restrict parts, const float *__restrict nsamples, Stride stride,
                 Index length, SampleRules rules, Flag *__restrict flags, SampleCounts &counts) {
  // Truth values are integers here, since a loop without branches vectorises.
  int non_finite = 0, inpainted = 0, zeros = 0;
  const int flag_zeros = rules.flag_zeros, flag_inpainted = rules.flag_inpainted;
  for (Index k = 0; k < length; ++k) {
    const Real real = parts[2 * k * stride], imag = parts[2 * k * stride + 1];
    const float samples = nsamples[k * stride];
    const int wanted = flags[k] == 0, finite = real * 0 + imag * 0 + samples * 0 == 0;
    const int zero = flag_zeros & (real == 0) & (imag == 0), usable = wanted & finite & !zero;
    non_finite += wanted & !finite;
    zeros += wanted & finite & zero;
    inpainted += usable & (samples <= 0);
    flags[k] = static_cast<Flag>((usable ^ 1) | (flag_inpainted & (samples <= 0)));
  }
  counts += SampleCounts{{non_finite, inpainted}, zeros};
}

template <class Real, class Stride>
void gather_strided(const Real *parts, const Flag *__restrict flags,
                    const float *__restrict nsamples, Stride stride, const RawRun &run,
                    SampleRules rules, const SpectrumRow &out, SampleCounts &counts) {
  auto *out_parts = reinterpret_cast<double *>(out.data);
  Irregularities seen;
  if (!run.gains.first)
    seen = copy_data<false>(parts, stride, run, UnitStride{}, out_parts);
  else if (run.gains.stride == 1)
    seen = copy_data<true>(parts, stride, run, UnitStride{}, out_parts);
  else
    seen = copy_data<true>(parts, Index{stride}, run, run.gains.stride, out_parts);

  double *__restrict exposure = out.exposure;
  Flag *__restrict out_flags = out.flags;
  const Index length = run.length;
  const double integration_time = run.integration_time;
  int unusual_nsamples = 0;
  for (Index k = 0; k < length; ++k) {
    const float samples = nsamples[k * stride];
    exposure[k] = integration_time * (samples > 0 ? samples : 0.0f);
    unusual_nsamples |= !((samples > 0) & (samples * 0 == 0));
  }
  for (Index k = 0; k < length; ++k)
    out_flags[k] = flags[k * stride] != 0;
  if (seen.unusable_gain)
    flag_unusable_gains(run.gains, length, out_flags);
  if (seen.zero_or_not_finite || unusual_nsamples)
    apply_rules(parts, nsamples, stride, length, rules, out_flags, counts);
}

} // namespace

std::vector<ChannelRun> channel_runs(View<const std::int64_t, 1> positions) {
  std::vector<ChannelRun> runs;
  for (Index channel = 0; channel < positions.shape[0]; ++channel) {
    const Index position = positions(channel);
    if (position < 0)
      continue;
    if (!runs.empty() && runs.back().first_channel + runs.back().length == channel) {
      ChannelRun &run = runs.back();
      if (run.length == 1)
        run.stride = position - run.first_position;
      if (position == run.first_position + run.length * run.stride) {
        ++run.length;
        continue;
      }
    }
    runs.push_back({channel, 1, position, 1});
  }
  return runs;
}

PartScales::PartScales(View<const double, 1> scale) {
  for (Index channel = 0; channel < scale.shape[0]; ++channel) {
    direct_.insert(direct_.end(), {scale(channel), scale(channel)});
    conjugating_.insert(conjugating_.end(), {scale(channel), -scale(channel)});
  }
}

void gather_run(const RawRows &raw, const RawRun &run, SampleRules rules, const SpectrumRow &out,
                SampleCounts &counts) {
  const Flag *flags = raw.flags.at(run.row, run.first_column);
  const float *nsamples = raw.nsamples.at(run.row, run.first_column);
  const auto gather_parts = [&](const auto *parts) {
    if (run.column_stride == 1)
      gather_strided(parts, flags, nsamples, UnitStride{}, run, rules, out, counts);
    else
      gather_strided(parts, flags, nsamples, run.column_stride, run, rules, out, counts);
  };
  const auto start = [&](const auto &rows) -> const void * {
    return rows.at(run.row, run.first_column);
  };
  const void *data = std::visit(start, raw.data);
  if (visibility_bytes(raw) == sizeof(Complex))
    gather_parts(static_cast<const double *>(data));
  else if (run.holds_integers)
    gather_parts(static_cast<const std::int32_t *>(data));
  else
    gather_parts(static_cast<const float *>(data));
}

} // namespace delayspec
