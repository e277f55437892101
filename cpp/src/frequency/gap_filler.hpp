#pragma once

#include "frequency/row_matrix.hpp"

namespace delayspec {

/// Solves Q_ff x_f = -Q_fo x_o for one spectrum's flagged channels f, in O(m^2 N).
class GapFiller {
public:
  /// Adds the rows -`factor` Q_ff^-1 Q_fo to `out`, which has none. Returns false, and leaves it
  /// spoilt, if Q_ff is singular to rounding.
  bool add_rows(View<const double, 2> filter, const std::vector<Index> &flagged, double factor,
                RowMatrix &out);
  /// Writes `factor` row . x to each of the rows' channels, where x must be zero.
  void fill_values(const RowMatrix &rows, double factor, Complex *values);

private:
  template <Index Width> void substitute(RowMatrix &rows, Index first) const;

  /// Cholesky's, with the inverse of its diagonal.
  RealMatrix factor_;
  LaneArray parts_;
};

} // namespace delayspec
