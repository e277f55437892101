#pragma once

#include "delayspec/group_sums.hpp"
#include "frequency/channel_plan.hpp"
#include "frequency/gap_filler.hpp"
#include "spectra/noise_diagonals.hpp"

#include <optional>

namespace delayspec {

/// Returns the most rows of X that a sum holds beside its diagonals.
inline Index most_noise_rows(Index channels) { return channels / 4; }

/// One stream at one time after the operator O has filled its flags, times its weight u. It may
/// also be a sum of such spectra over times. This record passes from the operators to the sums.
struct FilledSpectrum {
  explicit FilledSpectrum(Index channels)
      : values(ComplexArray::Zero(channels)), filling(channels), half_noise(channels) {}

  void clear();
  /// Adds all but the `values` of an independent spectrum.
  void add(const FilledSpectrum &other);
  /// Does the same for a `single` spectrum, but keeps the noise between delays only on the chosen
  /// diagonals. The `single` one is left as it was.
  void add_on_diagonals(FilledSpectrum &single, const ChannelPlan &plan, DiagonalChoice choice);
  /// Does that with the noise at each delay alone, and without the rows of `filling`. The single
  /// spectrum's response and noise variance are first multiplied by the two factors.
  void add_on_main_diagonal(FilledSpectrum &single, const ChannelPlan &plan,
                            double response_factor = 1, double noise_factor = 1);
  /// If there are `noise_diagonals`, moves the rows of X there too, which saves transforming them.
  void move_noise_to_diagonals(const ChannelPlan &plan, DiagonalChoice choice);
  /// Returns X with all its rows. Those of a single spectrum are written to `scratch`.
  const RowMatrix &whole_half_noise(RowMatrix &scratch) const;

  /// The filled values, u O x.
  ComplexArray values;
  /// The operator itself, u O.
  RowMatrix filling;
  /// The matrix X that gives the noise covariance u^2 O v O^T = X + X^T. A single spectrum stores
  /// only the diagonal, since its rows are cheaper to work out as they are needed.
  RowMatrix half_noise;
  /// What a sum keeps of the rows of X that `half_noise` does not hold.
  NoiseDiagonals noise_diagonals;
  /// The weight u.
  double weight = 0;
  /// The amplitude response u g of the unflagged channels.
  double gain = 0;
  /// The noise variance u^2 n of the unflagged channels, and the same by the radiometer's route.
  double noise = 0, radiometer_noise = 0;
  /// The number of spectra in the sum.
  double count = 0;
  /// This spectrum's own weighting R, or null, and the distance between its rows.
  const Complex *weighting = nullptr;
  Index weighting_stride = 0;

private:
  friend class SpectrumFiller;

  void add_totals(const FilledSpectrum &other, double response_factor = 1, double noise_factor = 1);
  /// Adds the rows of X that this spectrum does not store to `sum`.
  void add_noise_of_fills(RowMatrix &sum) const;

  /// Returns those rows. To save a copy, X between the fills is written into the flagged columns of
  /// `filling`, until `restore_filling` makes those zero again.
  ScaledRows noise_of_fills_in_place();
  void restore_filling();

  /// The number of those rows. Each is a row of `filling` times u v, but for the flagged columns.
  Index fills_ = 0;
  /// u v, padded like a row.
  LaneArray weighted_variance_;
  /// The lower triangle holds X between the filled channels.
  RealMatrix between_fills_;
  /// Whether most of the flags were also in the spectrum that was filled before.
  bool flags_persist_ = false;
  /// If `add_on_diagonals` has summed all those rows, it leaves their main diagonal here, which
  /// saves summing them again for a difference.
  NoiseDiagonals main_diagonal_;
};

/// Reads, checks, fills and weights single spectra. Each thread needs its own.
class SpectrumFiller {
public:
  /// Without a `weighting` of the streams, u is one.
  SpectrumFiller(const ChannelPlan &plan, std::optional<Weighting> weighting, bool radiometer)
      : plan_(plan), weighting_(weighting), radiometer_(radiometer), filler_(plan.fill),
        variance_(plan.channels), taper_squared_(plan.taper.square()),
        response_(plan.kappa * taper_squared_), whole_taper_(taper_squared_.sum()) {}

  /// Writes the spectrum `at` (split, baseline, time) to `out`, which is clear if it is dropped.
  void operator()(const Streams &streams, const View<const Complex, 5> &weightings,
                  const std::array<Index, 3> &at, FilledSpectrum &out, OperatorCounts &counts);

private:
  void load(const Streams &streams, const std::array<Index, 3> &at, FilledSpectrum &out,
            Rejects &rejects);
  /// Returns false if the gaps are too wide to fill.
  bool fill(double weight, double noise, FilledSpectrum &out);
  /// Sets `sky_share_` for `OperatorOptions::response_from_exposure`. It is zero at flags.
  void set_sky_share(const double *exposure, const RealArray &kept);
  /// Multiplies the columns of a finished spectrum's operator by `sky_share_`, but not its noise.
  void apply_sky_share(FilledSpectrum &out) const;
  double radiometer_route(const double *exposure, const double *kept) const;

  const ChannelPlan &plan_;
  std::optional<Weighting> weighting_;
  bool radiometer_;
  GapFiller filler_;
  std::vector<Index> flagged_;
  RealArray variance_, taper_squared_, response_, sky_share_;
  double whole_taper_;
};

} // namespace delayspec
