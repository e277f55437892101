#include "streams/gather_row.hpp"

#include "streams/phases.hpp"

namespace delayspec {
namespace {

/// A stride that is known at compile time lets the common case vectorise.
using UnitStride = std::integral_constant<Index, 1>;

/// Returns the register's worth of real and imaginary parts that starts at an even `part`.
template <class Real, class Stride>
[[gnu::always_inline]] inline Lanes load_parts(const Real *parts, Index part, Stride stride) {
  const Real *first = parts + part * stride;
  return from_elements(
      [&](Index lane) { return static_cast<double>(first[lane / 2 * 2 * stride + lane % 2]); });
}

inline Lanes real_parts(Lanes values) {
  return from_elements([&](std::size_t lane) { return values[lane / 2 * 2]; });
}

inline Lanes imaginary_parts(Lanes values) {
  return from_elements([&](std::size_t lane) { return values[lane | 1]; });
}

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
  const Index end = 2 * run.length;
  Lanes sum{};
  LaneMask zero{}, unusable{};
  Index part = 0;
  for (; part + kLanes <= end; part += kLanes) {
    prefetch(upcoming.data, part * stride * sizeof(Real));
    Lanes values = load_parts(parts, part, stride);
    sum += values;
    zero |= (values == 0.0) & (swapped_parts(values) == 0.0);
    if constexpr (kCalibrates) {
      prefetch(upcoming.first_gains, part * gain_stride * sizeof(double));
      prefetch(upcoming.second_gains, part * gain_stride * sizeof(double));
      const Lanes first = load_parts(first_gains, part, gain_stride);
      const Lanes second = load_parts(second_gains, part, gain_stride);
      const Lanes factor = first * real_parts(second) - times_i(first) * imaginary_parts(second);
      const Lanes squares = factor * factor, size = squares + swapped_parts(squares);
      unusable |= ~((size > least) & (size < most));
      values = values * real_parts(factor) + times_i(values) * imaginary_parts(factor);
    }
    store_lanes(values * load_lanes(scales + part), out + part);
  }
  Irregularities seen{count(zero | ~is_finite(sum)) > 0, count(unusable) > 0};
  for (; part < end; part += 2) {
    Complex value{parts[part * stride], parts[part * stride + 1]};
    seen.zero_or_not_finite |= value == 0.0 || !std::isfinite(value.real() + value.imag());
    if constexpr (kCalibrates) {
      const Index at = part / 2 * gain_stride;
      const Complex factor = plain_product(run.gains.first[at], std::conj(run.gains.second[at]));
      seen.unusable_gain |= !(std::norm(factor) > least && std::norm(factor) < most);
      value = plain_product(value, factor);
    }
    out[part] = scales[part] * value.real();
    out[part + 1] = scales[part + 1] * value.imag();
  }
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
void gather_strided(const std::complex<Real> *data, const Flag *__restrict flags,
                    const float *__restrict nsamples, Stride stride, const RawRun &run,
                    SampleRules rules, const SpectrumRow &out, SampleCounts &counts) {
  const auto *parts = reinterpret_cast<const Real *>(data);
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
  std::visit(
      [&](const auto &rows) {
        const auto *data = rows.at(run.row, run.first_column);
        if (run.column_stride == 1)
          gather_strided(data, flags, nsamples, UnitStride{}, run, rules, out, counts);
        else
          gather_strided(data, flags, nsamples, run.column_stride, run, rules, out, counts);
      },
      raw.data);
}

} // namespace delayspec
