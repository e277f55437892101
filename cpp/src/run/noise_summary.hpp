#pragma once

#include "delayspec/view.hpp"

namespace delayspec {

/// What a result keeps of the noise of each baseline. T_sys^2 is variance times exposure times the
/// channel width, and is NaN in a channel without samples.
struct NoiseSummary {
  /// These are (baseline, channel).
  View<float, 2> t_sys_autos, t_sys_differences, flag_fraction;
  /// For each baseline, this is the variance that differences measure over the predicted one.
  View<double, 1> noise_ratio;
  /// This is (3, baseline). It counts over all channels the samples whose noise the autos predict,
  /// the differences, and the flagged samples.
  View<double, 2> counts;
};

/// `sums` are `BaselineSums::noise`, over this many `samples` in each channel. Temperatures are
/// multiplied by `unit`.
void summarise_noise(View<const double, 3> sums, double samples, double channel_width, double unit,
                     const NoiseSummary &out);

} // namespace delayspec
