#pragma once

// A bin holds a few neighbouring delays and their mirror images. It therefore needs the noise
// covariance between delays only near the two main diagonals of that matrix. Each such diagonal is
// one transform of the covariance between channels, once its rows are shifted, multiplied by a wave
// and summed. Those sums take far less memory than the rows, and stay in the cache.

#include "frequency/channel_plan.hpp"

#include <optional>

namespace delayspec {

/// The indices of two delays, the lower one first.
using DelayPair = std::array<std::int32_t, 2>;

/// The diagonals of the covariance between delays that are kept. By default, only the variance is.
struct DiagonalChoice {
  /// Returns the diagonals on which the pairs lie, or nothing if the whole matrix is cheaper.
  static std::optional<DiagonalChoice> covering(const std::vector<DelayPair> &pairs, Index delays);

  /// A constant, and then the real and the imaginary part for each offset.
  Index waves() const { return 2 * widest_offset + 1; }
  /// The number of main diagonals, of which the antidiagonal is the second.
  Index directions() const { return has_antidiagonal ? 2 : 1; }

  Index widest_offset = 0;
  bool has_antidiagonal = false;
};

/// Some rows of the matrix X of `FilledSpectrum`, still to be multiplied by `column_scales` and
/// by `factor`.
struct ScaledRows {
  const RowMatrix &matrix;
  const double *column_scales;
  /// These are places among the matrix's stored rows.
  std::vector<Index> places;
  double factor = 1;
};

/// What rows of X add to the noise on some diagonals of the covariance between delays.
class NoiseDiagonals {
public:
  static Index bytes(DiagonalChoice choice, Index delays);

  bool empty() const { return sums_.empty(); }
  void clear() { sums_.clear(); }

  /// Adds the `rows`. The `choice` must be the same in every call. The `upcoming` rows, which the
  /// caller needs next, are fetched into the cache meanwhile. If `main_diagonal` is given, the rows
  /// are added there too, but only for the variance at each delay.
  void add(const ChannelPlan &plan, DiagonalChoice choice, const ScaledRows &rows,
           const std::vector<const Lanes *> &upcoming = {},
           NoiseDiagonals *main_diagonal = nullptr);
  /// Adds `factor` times the sums of an `other` with the same choice.
  void add(const NoiseDiagonals &other, double factor);

  /// Adds to the noise `variance` at each delay, and to the covariance `between` the `pairs`.
  void add_to(const ChannelPlan &plan, const std::vector<DelayPair> &pairs, double *variance,
              Complex *between) const;

private:
  /// Returns the transforms of one direction's sums, as (offset from the lowest on, FFT bin).
  ComplexMatrix transforms(const ChannelPlan &plan, Index direction) const;

  DiagonalChoice choice_;
  /// This is (direction, strip of shifted channels, wave, channel within the strip).
  LaneArray sums_;
};

} // namespace delayspec
