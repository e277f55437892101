#pragma once

// The checks that look at a sample of each baseline's spectra as they pass.

#include "frequency/row_matrix.hpp"
#include "run/add_block.hpp"
#include "streams/channel_lanes.hpp"
#include "support/fft.hpp"

namespace delayspec {

/// Measures the noise in the difference of two spectra at high delay, relative to the noise that
/// the errors assume.
///
/// It takes the second difference in frequency first, which removes smooth foregrounds before a gap
/// can leak them.
class NoiseExcessMeter {
public:
  /// A band with fewer channels has no delays to spare.
  static constexpr Index kFewestChannels = 8;

  explicit NoiseExcessMeter(View<const double, 1> taper);

  Index channels() const { return static_cast<Index>(taper_.size()); }

  /// Adds the measured over the assumed power at each delay to `ratios`, and one to `count`. It
  /// adds nothing if the flags leave too little. The ratios may wait until `flush`, since several
  /// spectra are transformed at once.
  void add(const SpectrumRow &a, const SpectrumRow &b, double *ratios, double &count);
  void flush();

private:
  void set_weights();

  std::vector<double> taper_;
  Fft fft_;
  /// These are cos(theta) and cos(2 theta) for the phase step between channels at each delay.
  std::vector<double> first_cosines_, second_cosines_;
  /// These are the flags of either spectrum, and those for which the weights were last set.
  std::vector<Flag> flags_, weighted_flags_;
  /// The weights have a margin of zeros at either end.
  std::vector<double> weights_;
  /// This is what each channel's variance adds to the noise, as (lag, channel).
  std::vector<double> shares_;
  /// These have an entry or a row for each spectrum that waits.
  std::vector<double *> waiting_ratios_;
  RealMatrix noise_, curvatures_;
  LaneArray transforms_;
};

/// Returns whether two spectra might be copies of each other, up to a smooth gain. Independent
/// noise almost never passes this test, so the thorough one is needed only for spectra that do.
bool may_be_copies(const SpectrumRow &a, const SpectrumRow &b, Index channels);

} // namespace delayspec
