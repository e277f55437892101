#pragma once

#include "frequency/row_matrix.hpp"

namespace delayspec {

/// Solves Q_ff x_f = -Q_fo x_o for the m flagged channels f of one spectrum, given the others, o.
/// Each thread needs its own.
class GapFiller {
public:
  /// The `filter` Q must store all its rows, in order, and outlive this object.
  explicit GapFiller(const RowMatrix &filter)
      : filter_(filter), column_scales_(filter.stride()), parts_(2 * filter.stride()) {}

  /// Prepares `add_rows` and `fill_values` for these channels. Returns false if Q_ff is singular to
  /// rounding.
  bool set_flags(const std::vector<Index> &flagged);
  /// Returns whether at least half of these channels were among the last flags that were set. That
  /// also counts as true before any have been set.
  bool flags_persist(const std::vector<Index> &channels) const;
  /// Adds the rows -`factor` Q_ff^-1 Q_fo to `out`, which must have none. This takes O(m^2 N).
  void add_rows(double factor, RowMatrix &out);
  /// Writes x_f to the flagged channels of `values`, which must be zero there.
  void fill_values(Complex *values);

private:
  bool factorise();
  void invert();
  template <Index Width> void solve_for_unit_vectors(Index first);
  template <Index Width> void multiply_columns(Index first, RowMatrix &out) const;
  template <Index Rows, Index Width>
  void multiply_block(Index first_row, Index first, RowMatrix &out) const;

  Index count() const { return static_cast<Index>(flagged_.size()); }

  const RowMatrix &filter_;
  std::vector<Index> flagged_;
  bool is_solvable_ = true;
  /// The upper Cholesky factor of Q_ff, with its diagonal inverted. Rows are whole registers.
  RealMatrix cholesky_;
  /// Q_ff^-1, in rows of `inverse_stride_` registers. It is empty until it is needed.
  LaneArray inverse_;
  Index inverse_stride_ = 0;
  /// The factor by which each column of the rows is scaled, which is zero at the flags.
  LaneArray column_scales_;
  /// The real parts of a spectrum, followed by its imaginary parts.
  LaneArray parts_;
  std::vector<Complex> solution_;
};

} // namespace delayspec
