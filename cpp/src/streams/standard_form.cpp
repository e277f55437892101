#include "delayspec/standard_form.hpp"

#include "support/constants.hpp"
#include "support/lanes.hpp"
#include "support/parallel.hpp"

#include <cmath>
#include <vector>

namespace delayspec {
namespace {

/// std::complex's product without its slow recovery of infinities.
Complex times(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

/// exp(2 pi i nu delay) on even channels, as a coarse step times a fine one. Both tables come from
/// short recurrences, whose rounding stays far below the foregrounds' dynamic range.
class Phases {
public:
  static constexpr Index kFine = 16;

  Phases(double delay, double first_frequency, double channel_width)
      : coarse_(std::polar(1.0, 2 * kPi * delay * first_frequency)),
        coarse_step_(std::polar(1.0, 2 * kPi * delay * channel_width * kFine)) {
    const Complex step = std::polar(1.0, 2 * kPi * delay * channel_width);
    Complex fine = 1;
    for (Index k = 0; k < 2 * kFine; k += 2, fine = times(fine, step)) {
      real_[k] = real_[k + 1] = fine.real();
      imag_[k] = imag_[k + 1] = fine.imag();
    }
  }

  void apply(Complex *values, Index length) {
    for (; length >= kFine; length -= kFine, values += kFine) {
      auto *parts = reinterpret_cast<double *>(values);
      for (Index k = 0; k < 2 * kFine; k += kLanes) {
        const Lanes real = load_lanes(real_ + k), imag = load_lanes(imag_ + k);
        const Lanes given = load_lanes(parts + k);
        store_lanes(given * (coarse_.real() * real - coarse_.imag() * imag) +
                        times_i(given) * (coarse_.real() * imag + coarse_.imag() * real),
                    parts + k);
      }
      coarse_ = times(coarse_, coarse_step_);
    }
    for (Index k = 0; k < length; ++k)
      values[k] = times(values[k], times(coarse_, {real_[2 * k], imag_[2 * k]}));
  }

private:
  Complex coarse_, coarse_step_;
  /// Each twice, for both parts of a value.
  double real_[2 * kFine], imag_[2 * kFine];
};

/// A run of channels that the raw rows hold at a fixed stride.
struct ChannelRun {
  Index first, length, column, stride;
};

std::vector<ChannelRun> channel_runs(const std::int64_t *columns, Index length) {
  std::vector<ChannelRun> runs;
  for (Index channel = 0; channel < length; ++channel) {
    if (columns[channel] < 0)
      continue;
    if (!runs.empty() && runs.back().first + runs.back().length == channel) {
      ChannelRun &run = runs.back();
      if (run.length == 1)
        run.stride = columns[channel] - run.column;
      if (columns[channel] == run.column + run.length * run.stride) {
        ++run.length;
        continue;
      }
    }
    runs.push_back({channel, 1, columns[channel], 1});
  }
  return runs;
}

struct RowTarget {
  Complex *data;
  Flag *flags;
  double *exposure;
};

template <class Real, class Stride>
SampleCounts copy_run(const std::complex<Real> *__restrict data, const Flag *__restrict flags,
                      const float *__restrict nsamples, Stride stride, Index length,
                      const double *__restrict scale, double integration_time, SampleRules rules,
                      RowTarget out) {
  const auto *__restrict parts = reinterpret_cast<const Real *>(data);
  auto *__restrict out_parts = reinterpret_cast<double *>(out.data);
  double *__restrict exposure = out.exposure;
  Flag *__restrict out_flags = out.flags;
  // Loops of one width vectorise well, and unusable samples are rare: so look for them apart.
  Lanes check{};
  LaneMask zero_seen{};
  Index done = 0;
  for (; done + kLanes <= 2 * length; done += kLanes) {
    const Real *from = parts + done * stride;
    const Lanes values = from_elements(
        [&](Index lane) { return static_cast<double>(from[lane / 2 * 2 * stride + lane % 2]); });
    store_lanes(values * load_lanes(scale + done), out_parts + done);
    check += values;
    zero_seen |= (values == 0.0) & (times_i(values) == 0.0);
  }
  int unusual = count(zero_seen | ~is_finite(check)) > 0;
  for (; done < 2 * length; ++done) {
    const double value = parts[done / 2 * 2 * stride + done % 2];
    out_parts[done] = scale[done] * value;
    unusual |= value == 0 || !std::isfinite(value);
  }
  for (Index k = 0; k < length; ++k) {
    const float count = nsamples[k * stride];
    exposure[k] = integration_time * (count > 0 ? count : 0.0f);
    unusual |= !((count > 0) & (count * 0 == 0));
  }
  for (Index k = 0; k < length; ++k)
    out_flags[k] = flags[k * stride] != 0;
  if (!unusual)
    return {};

  int non_finite = 0, inpainted = 0, zeros = 0;
  const int flag_zeros = rules.flag_zeros, flag_inpainted = rules.flag_inpainted;
  for (Index k = 0; k < length; ++k) {
    const Real real = parts[2 * k * stride], imag = parts[2 * k * stride + 1];
    const float count = nsamples[k * stride];
    const int wanted = flags[k * stride] == 0, finite = real * 0 + imag * 0 + count * 0 == 0;
    const int zero = flag_zeros & (real == 0) & (imag == 0), usable = wanted & finite & !zero;
    non_finite += wanted & !finite;
    zeros += wanted & finite & zero;
    inpainted += usable & (count <= 0);
    out_flags[k] = static_cast<Flag>((usable ^ 1) | (flag_inpainted & (count <= 0)));
  }
  return {{non_finite, inpainted}, zeros};
}

} // namespace

GatherCounts gather(const RawRows &raw, const Placement &placement, const StreamBuffer &out,
                    const Execution &execution) {
  return gather(raw, placement, {}, out, execution).gathered;
}

SampleCounts gather(const RawRows &raw, const Placement &placement, SampleRules rules,
                    const StreamBuffer &out, const Execution &execution) {
  const Index length = out.data.shape[3];
  const std::vector<ChannelRun> runs[2] = {channel_runs(placement.column.at(0), length),
                                           channel_runs(placement.column.at(1), length)};
  // For each part of each value: a reversed row is conjugated.
  std::vector<double> scales[2];
  for (Index k = 0; k < 2 * length; ++k) {
    scales[0].push_back(placement.scale(k / 2));
    scales[1].push_back(k % 2 ? -scales[0][k] : scales[0][k]);
  }
  std::atomic<Index> non_finite{0}, inpainted{0}, zeros{0};
  for_each_row(out.data.shape, execution, [&](Index split, Index baseline, Index time) {
    const Index row = placement.row(split, baseline, time);
    if (row < 0)
      return;
    const bool reversed = placement.reversed(split, baseline, time);
    const double delay = placement.delay(split, baseline, time);
    for (const ChannelRun &run : runs[reversed]) {
      const RowTarget target{out.data.at(split, baseline, time, run.first),
                             out.flags.at(split, baseline, time, run.first),
                             out.exposure.at(split, baseline, time, run.first)};
      const auto copy = [&](const auto &data, auto stride) {
        return copy_run(data.at(row, run.column), raw.flags.at(row, run.column),
                        raw.nsamples.at(row, run.column), stride, run.length,
                        &scales[reversed][2 * run.first],
                        placement.integration_time(split, baseline, time), rules, target);
      };
      const auto [counts, zero] = std::visit(
          [&](const auto &data) {
            // A stride known at compile time lets the common case vectorise.
            return run.stride == 1 ? copy(data, std::integral_constant<Index, 1>{})
                                   : copy(data, run.stride);
          },
          raw.data);
      if (counts.non_finite + counts.inpainted + zero > 0) {
        zeros += zero;
        non_finite += counts.non_finite;
        inpainted += counts.inpainted;
      }
      if (delay != 0)
        Phases(delay, placement.first_frequency + run.first * placement.channel_width,
               placement.channel_width)
            .apply(target.data, run.length);
    }
  });
  return {{non_finite, inpainted}, zeros};
}

void rephase(View<Complex, 4> data, View<const double, 3> delays, double first_frequency,
             double channel_width, const Execution &execution) {
  for_each_row(data.shape, execution, [&](auto... row) {
    Phases(delays(row...), first_frequency, channel_width).apply(data.at(row...), data.shape[3]);
  });
}

void combine(const Streams &a, Complex c_a, const Streams &b, Complex c_b, const StreamBuffer &out,
             const Execution &execution) {
  const Index length = a.channels();
  const double gain_a = std::norm(c_a), gain_b = std::norm(c_b);
  for_each_row(a.flags.shape, execution, [&, length](auto... row) {
    std::visit(
        [&](const auto &data_a, const auto &data_b) {
          const auto *x = data_a.at(row...);
          const auto *y = data_b.at(row...);
          Complex *sum = out.data.at(row...);
          if (c_a.imag() != 0 || c_b.imag() != 0) {
            for (Index k = 0; k < length; ++k)
              sum[k] = times(c_a, x[k]) + times(c_b, y[k]);
            return;
          }
          using First = decltype(x->real());
          using Second = decltype(y->real());
          const double first = c_a.real(), second = c_b.real();
#pragma omp simd
          for (Index k = 0; k < 2 * length; ++k)
            reinterpret_cast<double *>(sum)[k] = first * reinterpret_cast<const First *>(x)[k] +
                                                 second * reinterpret_cast<const Second *>(y)[k];
        },
        a.data, b.data);
    std::visit(
        [&](const auto &variance_a, const auto &variance_b) {
          const auto *x = variance_a.at(row...);
          const auto *y = variance_b.at(row...);
          double *sum = out.variance.at(row...);
          for (Index k = 0; k < length; ++k)
            sum[k] = gain_a * x[k] + gain_b * y[k];
        },
        a.variance, b.variance);
    const Flag *flags_a = a.flags.at(row...), *flags_b = b.flags.at(row...);
    Flag *flags = out.flags.at(row...);
    for (Index k = 0, end = length; k < end; ++k)
      flags[k] = (flags_a[k] | flags_b[k]) != 0;
    if (!out.exposure)
      return;
    const double *time_a = a.exposure.at(row...), *time_b = b.exposure.at(row...);
    double *exposure = out.exposure.at(row...);
    for (Index k = 0; k < length; ++k) {
      const double product = time_a[k] * time_b[k];
      exposure[k] = product > 0 ? 4 * product / (time_a[k] + time_b[k]) : 0.0;
    }
  });
}

} // namespace delayspec
