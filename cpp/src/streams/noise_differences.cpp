#include "delayspec/noise.hpp"

#include "streams/exposure.hpp"
#include "support/constants.hpp"
#include "support/parallel.hpp"

#include <Eigen/Core>

#include <cmath>
#include <vector>

namespace delayspec {
namespace {

/// An estimate pools this many channels on either side, which steadies it and bridges flags.
constexpr Index kSmoothing = 4;

/// In power, well above the rounding of a copy in single precision, and far below any real noise.
constexpr double kRounding = 1e-13;

using Rows = Eigen::Array<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

struct CellSums {
  Index baseline;
  Rows sums;
  NoiseCounts counts;
};

/// One baseline in one cell of times. An *event* is a time, or with one split a pair of times.
class CellWorker {
public:
  CellWorker(const StreamBuffer &streams, View<const Flag, 1> follows, bool replace_all)
      : streams_(streams), follows_(follows), replace_all_(replace_all),
        splits_(streams.data.shape[0]), length_(streams.data.shape[3]), mask_(length_) {}

  CellSums operator()(Index baseline, Index first, Index end) {
    baseline_ = baseline;
    first_ = first;
    CellSums cell{baseline, Rows::Zero(kNoiseSums, length_), {}};
    measure(end, cell);
    for (Index time = first; time < end; ++time) {
      bool estimated = false;
      for (Index split = 0; split < splits_; ++split) {
        if (add_autos(split, time, cell) && !replace_all_)
          continue;
        if (!estimated)
          estimate(time);
        estimated = true;
        complete(split, time, cell.counts);
      }
    }
    return cell;
  }

private:
  Index event_of(Index time) const { return splits_ == 1 ? (time - first_) / 2 : time - first_; }

  void measure(Index end, CellSums &cell) {
    measured_.setZero(event_of(end - 1) + 1, length_);
    samples_.setZero(measured_.rows(), length_);
    for (Index time = first_; time < end; ++time) {
      for (Index split = 0; split + 1 < splits_; split += 2)
        add_difference({split, split + 1}, {time, time}, cell.counts);
      if (splits_ == 1 && (time - first_) % 2 == 1 && follows_(time))
        add_difference({0, 0}, {time - 1, time}, cell.counts);
    }
    for (Index event = 0; event < measured_.rows(); ++event) {
      cell.sums.row(kFromDifferences) += measured_.row(event);
      cell.sums.row(kDifferences) += samples_.row(event);
    }
  }

  void add_difference(std::array<Index, 2> splits, std::array<Index, 2> times,
                      NoiseCounts &counts) {
    const auto row = [&](const auto &view, int side) {
      return view.at(splits[side], baseline_, times[side]);
    };
    const auto *a = reinterpret_cast<const double *>(row(streams_.data, 0));
    const auto *b = reinterpret_cast<const double *>(row(streams_.data, 1));
    const Flag *flags_a = row(streams_.flags, 0), *flags_b = row(streams_.flags, 1);
    const double *time_a = row(streams_.exposure, 0), *time_b = row(streams_.exposure, 1);
    double *__restrict measured = &measured_(event_of(times[0]), 0);
    double *__restrict samples = &samples_(event_of(times[0]), 0);
    const double *__restrict kept = unflagged(flags_a, flags_b);
    double total = 0, size = 0;
    const Index length = length_;
#pragma omp simd reduction(+ : total, size)
    for (Index k = 0; k < length; ++k) {
      const double product = kept[k] * time_a[k] * time_b[k];
      const double real = a[2 * k] - b[2 * k], imag = a[2 * k + 1] - b[2 * k + 1];
      const double power = a[2 * k] * a[2 * k] + a[2 * k + 1] * a[2 * k + 1];
      const double square = real * real + imag * imag;
      const double scaled = square * product / (time_a[k] + time_b[k]);
      measured[k] += product > 0 ? scaled : 0.0;
      samples[k] += product > 0 ? 1.0 : 0.0;
      total += product > 0 ? square : 0.0;
      size += product > 0 ? power : 0.0;
    }
    counts.identical += total < kRounding * size;
  }

  /// One where neither is flagged, else zero. As doubles, since loops of one width vectorise well.
  const double *unflagged(const Flag *__restrict a, const Flag *__restrict b) {
    double *__restrict mask = mask_.data();
    for (Index k = 0, length = length_; k < length; ++k)
      mask[k] = static_cast<int>((a[k] | b[k]) == 0);
    return mask;
  }

  /// Returns whether the spectrum is complete: none of it inpainted or without a variance.
  bool add_autos(Index split, Index time, CellSums &cell) {
    const double *variance = streams_.variance.at(split, baseline_, time);
    const double *exposure = streams_.exposure.at(split, baseline_, time);
    const Flag *flags = streams_.flags.at(split, baseline_, time);
    double *__restrict predicted = &cell.sums(kFromAutos, 0);
    double *__restrict samples = &cell.sums(kAutoSamples, 0);
    const double *__restrict kept = unflagged(flags, flags);
    double unflagged_count = 0, complete_count = 0;
    const Index length = length_;
#pragma omp simd reduction(+ : unflagged_count, complete_count)
    for (Index k = 0; k < length; ++k) {
      const double value = kept[k] * variance[k] * exposure[k], valid = value > 0 ? 1.0 : 0.0;
      predicted[k] += value > 0 ? value : 0.0;
      samples[k] += valid;
      unflagged_count += kept[k];
      complete_count += valid;
    }
    cell.counts.wholly_flagged += unflagged_count == 0;
    cell.counts.partly_flagged += unflagged_count > 0 && unflagged_count < length;
    return complete_count == unflagged_count;
  }

  /// Sets `level_`, variance times exposure, from the cell's other events. NaN if there is none.
  void estimate(Index time) {
    pooled_.setZero(2, length_);
    const auto pool = [&](Index event) {
      pooled_.row(0) += measured_.row(event);
      pooled_.row(1) += samples_.row(event);
    };
    for (Index event = 0; event < measured_.rows(); ++event)
      if (event != event_of(time))
        pool(event);
    own_time_ = pooled_.row(1).sum() == 0;
    if (own_time_)
      pool(event_of(time));
    const double band_mean = pooled_.row(0).sum() / pooled_.row(1).sum();
    level_.resize(length_);
    for (Index k = 0; k < length_; ++k) {
      const Index first = std::max<Index>(k - kSmoothing, 0);
      const Index width = std::min(k + kSmoothing + 1, length_) - first;
      const double sum = pooled_.row(0).segment(first, width).sum();
      level_[k] = sum > 0 ? sum / pooled_.row(1).segment(first, width).sum() : band_mean;
    }
  }

  void complete(Index split, Index time, NoiseCounts &counts) const {
    double *variance = streams_.variance.at(split, baseline_, time);
    double *exposure = streams_.exposure.at(split, baseline_, time);
    Flag *flags = streams_.flags.at(split, baseline_, time);
    const double stand_in = mean_exposure(exposure, flags, length_);
    const Index before = counts.from_differences;
    for (Index k = 0; k < length_; ++k) {
      if (flags[k])
        continue;
      if (exposure[k] == 0)
        exposure[k] = stand_in;
      if (!replace_all_ && !std::isnan(variance[k]))
        continue;
      variance[k] = level_[k] / exposure[k];
      flags[k] = !(variance[k] > 0 && variance[k] < kInfinity);
      ++(flags[k] ? counts.unknown : counts.from_differences);
    }
    counts.from_own_time += own_time_ && counts.from_differences > before;
  }

  const StreamBuffer &streams_;
  View<const Flag, 1> follows_;
  bool replace_all_;
  Index splits_, length_, baseline_ = 0, first_ = 0;
  Rows measured_, samples_, pooled_;
  std::vector<double> level_, mask_;
  bool own_time_ = false;
};

} // namespace

NoiseCounts compare_noise(const StreamBuffer &streams, NoiseCells cells,
                          View<const Flag, 1> follows, bool replace_all, View<double, 3> sums,
                          const Execution &execution) {
  const Index cell_count = cells.shape[0] - 1, length = streams.data.shape[3];
  NoiseCounts counts;
  parallel_reduce<CellSums>(
      streams.data.shape[1] * cell_count, execution,
      [&](const StopSignal &) {
        return [&, worker = CellWorker(streams, follows, replace_all)](Index item) mutable {
          return worker(item / cell_count, cells(item % cell_count), cells(item % cell_count + 1));
        };
      },
      [&](const CellSums &cell) {
        for (Index row = 0; row < kNoiseSums; ++row)
          Eigen::Map<Eigen::Array<double, 1, Eigen::Dynamic>>(sums.at(row, cell.baseline),
                                                              length) += cell.sums.row(row);
        counts.from_differences += cell.counts.from_differences;
        counts.from_own_time += cell.counts.from_own_time;
        counts.unknown += cell.counts.unknown;
        counts.identical += cell.counts.identical;
        counts.partly_flagged += cell.counts.partly_flagged;
        counts.wholly_flagged += cell.counts.wholly_flagged;
      });
  return counts;
}

} // namespace delayspec
