#pragma once

#include "delayspec/group_sums.hpp"
#include "frequency/channel_plan.hpp"
#include "frequency/gap_filler.hpp"

#include <optional>

namespace delayspec {

/// One stream at one time after its flags are filled, times its weight u; or a sum of such over
/// times. It is the record between the operators and the sums.
struct FilledSpectrum {
  explicit FilledSpectrum(Index channels)
      : values(ComplexArray::Zero(channels)), filling(channels), half_noise(channels) {}

  void clear();
  /// Adds all but the `values` of an independent spectrum.
  void add(const FilledSpectrum &other);
  /// The same without the rows of `filling`, and with those of the noise folded. That keeps the
  /// noise at each delay, but not the response, or the noise between delays.
  void add_folded(const FilledSpectrum &other, const ChannelPlan &plan);

  /// u O x
  ComplexArray values;
  /// u O
  RowMatrix filling;
  /// X, for the noise covariance u^2 O v O^T = X + X^T.
  RowMatrix half_noise;
  /// More noise, tapered and summed along diagonals as by `fold_rows`. May be empty.
  RealArray folded_noise;
  /// u, then u g and u^2 n of the unflagged channels, and that noise by the radiometer's route.
  double weight = 0, gain = 0, noise = 0, radiometer_noise = 0;
  /// The spectra in the sum.
  double count = 0;
  /// This spectrum's own R, and its rows' stride. Optional.
  const Complex *weighting = nullptr;
  Index weighting_stride = 0;

private:
  void add_totals(const FilledSpectrum &other);
};

/// Adds the matrix's rows, times `columns` and the rows' taper, to `sums` along its diagonals:
/// by lag, offset by the number of delays.
void fold_rows(const ChannelPlan &plan, const RowMatrix &matrix, const RealArray &columns,
               double factor, RealArray &sums);

/// Reads, checks, fills and weights single spectra. One for each thread.
class SpectrumFiller {
public:
  /// Without a `weighting` of the streams, u is one.
  SpectrumFiller(const ChannelPlan &plan, std::optional<Weighting> weighting, bool radiometer)
      : plan_(plan), weighting_(weighting), radiometer_(radiometer), variance_(plan.channels),
        taper_squared_(plan.taper.square()), response_(plan.kappa * taper_squared_),
        whole_taper_(taper_squared_.sum()) {}

  /// Leaves `out` clear if the spectrum is dropped.
  void operator()(const Streams &streams, const View<const Complex, 5> &weightings,
                  const std::array<Index, 3> &at, FilledSpectrum &out, OperatorCounts &counts);

private:
  void load(const Streams &streams, const std::array<Index, 3> &at, FilledSpectrum &out,
            Rejects &rejects);
  bool fill(double weight, double noise, FilledSpectrum &out);
  double radiometer_route(const double *exposure, const double *kept) const;

  const ChannelPlan &plan_;
  std::optional<Weighting> weighting_;
  bool radiometer_;
  GapFiller filler_;
  std::vector<Index> flagged_;
  RealArray variance_, taper_squared_, response_;
  double whole_taper_;
};

} // namespace delayspec
