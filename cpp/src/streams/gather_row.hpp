#pragma once

// Copies one row of a file into a spectrum. Every quirk of a file ends here: nothing downstream
// knows how the data were stored.

#include "streams/channel_lanes.hpp"
#include "streams/raw_block.hpp"

namespace delayspec {

/// The calibration of one run: data are multiplied by `first` times the conjugate of `second`.
struct RunGains {
  /// These point to the run's first channel. They are null for data that need no calibration.
  const Complex *first = nullptr, *second = nullptr;
  Index stride = 1;
  /// A sample is flagged unless the size of its factor lies between these two.
  double least = 0, most = 0;
};

/// The memory of the run that is gathered next. Rows lie too far apart for the hardware to foresee,
/// so that one is fetched while the present one is copied. Any of these may be null.
struct UpcomingRun {
  const void *data = nullptr;
  const Flag *flags = nullptr;
  const float *nsamples = nullptr;
  const Complex *first_gains = nullptr, *second_gains = nullptr;
};

/// Where a run of channels lies in the raw rows, and what is done to it on the way.
struct RawRun {
  Index row, first_column, column_stride, length;
  /// This points to the run's first channel in `PartScales`.
  const double *scales;
  double integration_time;
  RunGains gains{};
  UpcomingRun upcoming{};
  /// The data are multiplied by exp(2 pi i nu delay) before the `scales`, which may conjugate them.
  double delay = 0;
  /// This starts at the run's first channel.
  ChannelGrid grid{};
  /// This is as in `RawSource`.
  bool holds_integers = false;
};

/// Sets the data, flags and exposure of a run. `out` points to the run's first channel.
void gather_run(const RawRows &raw, const RawRun &run, SampleRules rules, const SpectrumRow &out,
                SampleCounts &counts);

inline SpectrumRow from_channel(const SpectrumRow &row, Index channel) {
  return {row.data + channel, row.variance + channel, row.flags + channel,
          row.exposure ? row.exposure + channel : nullptr};
}

inline SampleCounts &operator+=(SampleCounts &total, const SampleCounts &part) {
  total.gathered.non_finite += part.gathered.non_finite;
  total.gathered.inpainted += part.gathered.inpainted;
  total.zeros += part.zeros;
  return total;
}

} // namespace delayspec
