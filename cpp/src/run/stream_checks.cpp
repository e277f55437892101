#include "run/stream_checks.hpp"

#include "streams/combine_rows.hpp"
#include "support/constants.hpp"

#include <numeric>

namespace delayspec {

NoiseExcessMeter::NoiseExcessMeter(View<const double, 1> taper)
    : taper_(taper.data, taper.data + taper.shape[0]), fft_(channels()), flags_(channels()),
      weights_(channels() + 2 + kLanes), shares_(3 * channels()),
      noise_(kLanes, high_delays(channels())),
      curvatures_(RealMatrix::Zero(kLanes, 2 * channels() + 8)), transforms_(curvatures_.cols()) {
  for (Index k = 0; k < high_delays(channels()); ++k) {
    const double cosine = std::cos(2 * kPi * (first_high_delay(channels()) + k) / channels());
    first_cosines_.push_back(cosine);
    second_cosines_.push_back(2 * cosine * cosine - 1);
  }
}

void NoiseExcessMeter::set_weights() {
  const Index length = channels();
  const Flag *flags = weighted_flags_.data();
  double *weights = weights_.data() + 1, *shares = shares_.data();
  // A second difference needs three unflagged channels. The first and last have no weight.
  for_channels(length - 2, [&](auto at) {
    const LaneMask usable = at.unflagged(flags) & at.unflagged(flags + 1) & at.unflagged(flags + 2);
    at.store(weights + 1, keep(usable, at.load(taper_.data() + 1)));
  });
  for_channels(length, [&](auto at) {
    const Lanes before = at.load(weights - 1), own = at.load(weights), after = at.load(weights + 1);
    at.store(shares, before * before + 4 * own * own + after * after);
    at.store(shares + length, -4 * own * (before + after));
    at.store(shares + 2 * length, 2 * before * after);
  });
}

void NoiseExcessMeter::add(const SpectrumRow &given_a, const SpectrumRow &given_b, double *ratios,
                           double &count) {
  const SpectrumRow a = given_a, b = given_b; // Copies cannot alias the output.
  const Index length = channels(), delays = high_delays(length);
  if (length < kFewestChannels)
    return;
  // Most flags last, so the weights of one spectrum often serve the next.
  combine_flags(a.flags, b.flags, flags_.data(), length);
  if (flags_ != weighted_flags_) {
    weighted_flags_ = flags_;
    set_weights();
  }
  const double *weights = weights_.data() + 1, *shares = shares_.data();

  // The noise of the weighted second difference is a sum over lags of zero, one and two channels.
  Lanes by_lag[3] = {};
  for_channels(length, [&](auto at) {
    const Lanes share = at.load(shares);
    const Lanes variance = keep(share > 0.0, at.load(a.variance) + at.load(b.variance));
    by_lag[0] += variance * share;
    by_lag[1] += variance * at.load(shares + length);
    by_lag[2] += variance * at.load(shares + 2 * length);
  });
  const double lag_0 = total(by_lag[0]), lag_1 = total(by_lag[1]), lag_2 = total(by_lag[2]);
  const auto row = static_cast<Index>(waiting_ratios_.size());
  double *noise = noise_.row(row).data();
  int without_noise = 0;
  for (Index k = 0; k < delays; ++k) {
    noise[k] = lag_0 + lag_1 * first_cosines_[k] + lag_2 * second_cosines_[k];
    without_noise |= !(noise[k] > 0);
  }
  if (without_noise)
    return;

  const auto *parts_a = reinterpret_cast<const double *>(a.data);
  const auto *parts_b = reinterpret_cast<const double *>(b.data);
  double *curvature = curvatures_.row(row).data(); // Its first and last channel stay zero.
  // Real and imaginary parts alternate, so a channel's neighbours lie two parts away.
  for_channels(2 * (length - 2), [&](auto at) {
    const auto difference = [&](Index shift) {
      return at.load(parts_a + shift) - at.load(parts_b + shift);
    };
    const Lanes of_channels = load_lanes(weights + 1 + at.first / 2);
    const Lanes weight = from_elements([&](std::size_t lane) { return of_channels[lane / 2]; });
    // Flagged samples may hold anything, so a weight of zero is not enough to remove them.
    at.store(curvature + 2,
             keep(weight != 0.0, weight * (difference(0) - 2 * difference(2) + difference(4))));
  });
  count += 1;
  waiting_ratios_.push_back(ratios);
  if (row + 1 == kLanes)
    flush();
}

void NoiseExcessMeter::flush() {
  if (waiting_ratios_.empty())
    return;
  LaneRows<double> rows;
  for (Index lane = 0; lane < kLanes; ++lane)
    rows[lane] = curvatures_.row(lane).data();
  for (Index part = 0; part < 2 * channels(); part += 4)
    four_columns(rows, part, &transforms_[part]);
  fft_.forward(transforms_.data());
  const Lanes *high = &transforms_[2 * first_high_delay(channels())];
  for_channels(high_delays(channels()), [&](auto at) {
    Lanes powers[kLanes] = {};
    for (Index k = 0; k < at.count; ++k) {
      const Lanes *value = high + 2 * (at.first + k);
      powers[k] = value[0] * value[0] + value[1] * value[1];
    }
    const auto by_spectrum = transposed(powers);
    for (std::size_t lane = 0; lane < waiting_ratios_.size(); ++lane)
      at.add(waiting_ratios_[lane], by_spectrum[lane] / at.load(noise_.row(lane).data()));
  });
  waiting_ratios_.clear();
}

// The thorough test, in checks/copies.py, first asks that the second differences of log |a / b|
// have a median square below a small share of the noise. This asks the same without logarithms, and
// with a margin, so that it misses no copy.
bool may_be_copies(const SpectrumRow &a, const SpectrumRow &b, Index channels) {
  constexpr Index kMostChannels = 64, kFewestDifferences = 3;
  constexpr double kShareOfNoise = 2e-3, kRounding = 2e-11;
  const Index step = (channels + kMostChannels - 1) / kMostChannels;
  const auto squared = [](Complex x) { return x.real() * x.real() + x.imag() * x.imag(); };
  double ratios[kMostChannels], relative_noise[kMostChannels];
  Index sampled = 0, known = 0;
  for (Index k = 0; k < channels; k += step, ++sampled) {
    const double first = squared(a.data[k]), second = squared(b.data[k]);
    const bool has_first = !a.flags[k] && first > 0, has_second = !b.flags[k] && second > 0;
    const double inverse = 1 / first;
    ratios[sampled] = has_first && has_second ? second * inverse : kNaN;
    if (has_first)
      relative_noise[known++] = a.variance[k] * inverse;
  }
  if (known == 0)
    return false;
  const auto agree_within = [&](double noise) {
    const double bound = std::exp(2 * std::sqrt(std::max(kShareOfNoise * noise, kRounding)));
    Index differences = 0, small = 0;
    for (Index k = 1; k + 1 < sampled; ++k) {
      const double outer = ratios[k - 1] * ratios[k + 1], inner = ratios[k] * ratios[k];
      differences += !std::isnan(outer + inner);
      small += (outer <= bound * inner) & (inner <= bound * outer);
    }
    return differences >= kFewestDifferences && 2 * small > differences;
  };
  // The median is slow to find and at most twice the mean, which nearly always settles the matter.
  const double mean = std::accumulate(relative_noise, relative_noise + known, 0.0) / known;
  if (std::isfinite(mean) && !agree_within(2 * mean))
    return false;
  std::nth_element(relative_noise, relative_noise + known / 2, relative_noise + known);
  return agree_within(relative_noise[known / 2]);
}

} // namespace delayspec
