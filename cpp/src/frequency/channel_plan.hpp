#pragma once

#include "delayspec/frequency_operator.hpp"
#include "frequency/row_matrix.hpp"
#include "support/fft.hpp"

namespace delayspec {

/// What all spectra of a band share. Delays are in ascending order throughout.
struct ChannelPlan {
  ChannelPlan(const Band &band, const OperatorOptions &options);

  /// The transform of the band's `delays` values, in place.
  void transform(Complex *values) const;
  /// F T R for a weighting whose rows are this far apart; null is the identity.
  ComplexMatrix weighted_transform(const Complex *weighting, Index row_stride) const;
  /// The column of F for a channel of the band.
  void waves(Index channel, Complex *out) const;
  View<const double, 2> filter() const {
    return View<const double, 2>::packed(fill.data(), {channels, channels});
  }
  /// Which delays have enough `response` to hold data.
  Eigen::Array<bool, Eigen::Dynamic, 1> responds(const RealArray &response) const {
    return response > least_response * response.abs().maxCoeff();
  }

  Index channels, first, delays;
  RealArray taper, kappa;
  double most_flagged, least_response;
  /// Q and F T R; either may be empty.
  RealMatrix fill;
  ComplexMatrix weighted;
  Fft fft;
  RealFft real_fft;
  ComplexArray roots;
};

} // namespace delayspec
