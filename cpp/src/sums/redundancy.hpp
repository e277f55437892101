#pragma once

// The test of redundancy: the power in cross-baseline pairs, and what it would be if each baseline
// agreed with the others as well as it does with itself. `RedundancyColumn` defines the sums.

#include "delayspec/group_sums.hpp"
#include "support/lanes.hpp"

#include <algorithm>

namespace delayspec {

/// A thread's share of `RedundancySums`, in memory of its own.
struct RedundancyShare {
  std::vector<double> baselines, steady;

  void merge_into(const RedundancySums &sums) const {
    add_rows(baselines, sums.baselines);
    add_rows(steady, sums.steady);
  }

private:
  static void add_rows(const std::vector<double> &values, const View<double, 2> &sums) {
    const Index columns = sums.shape[1];
    for (Index row = 0; sums && row * columns < static_cast<Index>(values.size()); ++row)
      for (Index column = 0; column < columns; ++column)
        sums(row, column) += values[row * columns + column];
  }
};

/// Takes the test's sums over one time, over those of a tile or over the modes of a segment. The
/// caller sets the `response`, `noise` and spectra of every stream, and then calls `add`.
template <class T> class RedundancyMeter {
public:
  /// Each stream has `modes` spectra, and `response_size` real numbers whose dot product with
  /// those of another stream is the pair's response to the sky.
  RedundancyMeter(const RedundancyDelays &delays, Index splits, Index baselines, Index modes = 1,
                  Index response_size = 1)
      : delays_(delays), splits_(splits), baselines_(baselines), modes_(modes),
        foreground_{response_size, 2 * modes * delays.foreground.shape[0]},
        floor_{foreground_.end(), 2 * modes * delays.floor.shape[0]}, response_{0, response_size},
        noise_{floor_.end(), modes}, records_(splits * baselines * noise_.end()),
        totals_(splits * floor_.end()), partners_(totals_.size()), same_response_(baselines),
        sums_(baselines * kRedundancyColumns) {}

  T *response(Index stream) { return record(stream); }
  /// Returns the stream's noise variance at one delay, for each mode.
  T *noise(Index stream) { return record(stream) + noise_.first; }

  /// `value(delay)` gives the real and imaginary part of u y, for delays in ascending order.
  template <class Value> void set_parts(Index stream, Index mode, Value value) {
    const auto copy = [&](const View<const std::int64_t, 1> &delays, Index first) {
      const Index size = delays.shape[0];
      T *out = record(stream) + first + 2 * mode * size;
      for (Index k = 0; k < size; ++k) {
        const std::array<T, 2> parts = value(delays.data[k]);
        out[2 * k] = parts[0];
        out[2 * k + 1] = parts[1];
      }
    };
    copy(delays_.foreground, foreground_.first);
    copy(delays_.floor, floor_.first);
  }

  void set_spectrum(Index stream, Index mode, const Complex *spectrum) {
    set_parts(stream, mode, [spectrum](Index delay) {
      return std::array<T, 2>{spectrum[delay].real(), spectrum[delay].imag()};
    });
  }

  /// Where times are mixed, call this before `add`. Streams with different flags then sample the
  /// sky differently, which acts like noise. So a mode's noise is raised to the scatter between a
  /// baseline's splits.
  void allow_for_scatter() {
    const Index size = foreground_.size / modes_;
    std::vector<T> gains(splits_);
    for (Index baseline = 0; splits_ > 1 && baseline < baselines_; ++baseline) {
      for (Index split = 0; split < splits_; ++split)
        gains[split] = root(dot(record(split, baseline), record(split, baseline), response_));
      for (Index split = 0; split < splits_; ++split) {
        const Index next = (split + 1) % splits_;
        const T scale = ratio(gains[split], gains[next]);
        T *values = record(split, baseline), *variance = values + noise_.first;
        const T *other = record(next, baseline);
        for (Index mode = 0, k = foreground_.first; scale > 0 && mode < modes_; ++mode) {
          T squares{};
          for (const Index end = k + size; k < end; ++k)
            squares += (values[k] - scale * other[k]) * (values[k] - scale * other[k]);
          // There are size / 2 delays, and a difference has twice the variance of a stream.
          variance[mode] = std::max(variance[mode], squares / static_cast<double>(size));
        }
      }
    }
  }

  void add() {
    sum_partners();
    for (Index baseline = 0; baseline < baselines_; ++baseline)
      add_baseline(baseline);
  }

  /// Adds the streams to `RedundancySums::steady`. Call it after `add`, and only for single times.
  void add_steady() {
    const Index columns = 1 + floor_.size;
    steady_.resize(splits_ * baselines_ * columns);
    for (Index stream = 0; stream < splits_ * baselines_; ++stream) {
      T *sum = steady_.data() + stream * columns;
      const T *values = record(stream) + floor_.first;
      sum[0] += *response(stream);
      for (Index k = 1; k < columns; ++k)
        sum[k] += values[k - 1];
    }
  }

  /// Returns the sums so far. The next ones start from zero.
  RedundancyShare take_sums() { return {take(sums_), take(steady_)}; }

private:
  /// A part of each stream's record.
  struct Section {
    Index first, size;
    Index end() const { return first + size; }
  };

  /// A baseline whose splits overlap less than this cannot tell its own power.
  static constexpr double kLeastSplitOverlap = 1e-3;

  static std::vector<double> take(std::vector<T> &sums) {
    std::vector<double> values(sums.size());
    for (std::size_t k = 0; k < sums.size(); ++k) {
      if constexpr (!std::is_same_v<T, double>)
        values[k] = total(sums[k]);
      else
        values[k] = sums[k];
      sums[k] = T{};
    }
    return values;
  }

  static T dot(const T *a, const T *b, Section section) {
    // There are two sums, so that one addition need not wait for the last.
    T even{}, odd{};
    Index k = section.first;
    for (; k + 1 < section.end(); k += 2) {
      even += a[k] * b[k];
      odd += a[k + 1] * b[k + 1];
    }
    return k < section.end() ? even + odd + a[k] * b[k] : even + odd;
  }

  T *record(Index stream) { return records_.data() + stream * noise_.end(); }
  T *record(Index split, Index baseline) { return record(split * baselines_ + baseline); }

  /// Returns the sum over a baseline's pairs of splits. A single split is paired with itself.
  T same_product(Index baseline, Section section) {
    if (splits_ == 1)
      return dot(record(baseline), record(baseline), section);
    T sum{};
    for (Index later = 1; later < splits_; ++later)
      for (Index earlier = 0; earlier < later; ++earlier)
        sum += dot(record(earlier, baseline), record(later, baseline), section);
    return sum;
  }

  /// Returns half the sum over the cross-baseline pairs that hold this baseline.
  T cross_product(Index baseline, Section section, T same) {
    T sum{};
    for (Index split = 0; split < splits_; ++split)
      sum += dot(record(split, baseline), partners_.data() + split * floor_.end(), section);
    return splits_ == 1 ? 0.5 * (sum - same) : 0.5 * sum - same;
  }

  /// Clears the baselines that cannot tell their own power, and sums what each split is crossed
  /// with: all baselines of the other splits.
  void sum_partners() {
    const Index size = floor_.end();
    std::fill(totals_.begin(), totals_.end(), T{});
    for (Index baseline = 0; baseline < baselines_; ++baseline) {
      T squares{};
      for (Index split = 0; split < splits_; ++split)
        squares += dot(record(split, baseline), record(split, baseline), response_);
      const T same = same_product(baseline, response_);
      const auto usable = same > kLeastSplitOverlap * squares;
      same_response_[baseline] = usable ? same : T{};
      bool all_usable;
      if constexpr (!std::is_same_v<T, double>)
        all_usable = count(usable) == kLanesOf<T>;
      else
        all_usable = usable;
      for (Index split = 0; split < splits_; ++split) {
        T *values = record(split, baseline), *sum = totals_.data() + split * size;
        for (Index k = 0; !all_usable && k < size; ++k)
          values[k] = usable ? values[k] : T{};
        for (Index k = 0; k < size; ++k)
          sum[k] += values[k];
      }
    }
    std::fill(partners_.begin(), partners_.end(), T{});
    for (Index split = 0; split < splits_; ++split)
      for (Index other = 0; other < splits_; ++other)
        if (other != split || splits_ == 1)
          for (Index k = 0; k < size; ++k)
            partners_[split * size + k] += totals_[other * size + k];
  }

  void add_baseline(Index baseline) {
    T *sums = sums_.data() + baseline * kRedundancyColumns;
    const T weight = cross_product(baseline, response_, same_response_[baseline]);
    const T scale = ratio(weight, same_response_[baseline]);
    T noise_sum{}, noise_squares{};
    for (Index split = 0; split < splits_; ++split) {
      const T *values = record(split, baseline);
      for (Index k = noise_.first; k < noise_.end(); ++k)
        noise_sum += values[k];
      noise_squares += dot(values, values, noise_);
    }
    // This is the variance that noise adds to the same-baseline product, per unit of it.
    const double partners = splits_ == 1 ? 2.0 : static_cast<double>(splits_ - 1);
    const T coupling = partners * ratio(noise_squares, noise_sum);
    sums[kPairWeight] += weight;
    sums[kOwnNoise] += (splits_ == 1 ? 1.0 : 0.5) * scale * scale * same_product(baseline, noise_);
    const auto add_section = [&](Section section, Index cross, Index same, Index signal) {
      T product = same_product(baseline, section);
      sums[cross] += cross_product(baseline, section, product);
      if (splits_ == 1)
        product -= static_cast<double>(section.size / (2 * modes_)) * noise_sum;
      sums[same] += scale * product;
      sums[signal] += scale * scale * coupling * product;
    };
    add_section(foreground_, kForegroundCross, kForegroundOwn, kForegroundSignal);
    add_section(floor_, kFloorCross, kFloorOwn, kFloorSignal);
  }

  RedundancyDelays delays_;
  Index splits_, baselines_, modes_;
  Section foreground_, floor_, response_, noise_;
  std::vector<T> records_, totals_, partners_, same_response_, sums_, steady_;
};

} // namespace delayspec
