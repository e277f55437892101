#pragma once

// Transforms of a `RowMatrix` whose rows are so many that it is as good as dense. Their cost does
// not depend on the rows: the lanes hold neighbouring columns.

#include "frequency/channel_plan.hpp"

namespace delayspec {

/// This many registers of columns are taken at once, since each visit to a row waits for memory.
inline constexpr Index kColumnRegisters = std::max<Index>(8, 32 / kLanes);

/// Writes F T M, packed as by `RealFft`, for the columns in `kColumnRegisters` registers from
/// `first`. Their transforms lie `pitch` apart.
void transform_columns(const ChannelPlan &plan, const RowMatrix &matrix, Index first, Lanes *out,
                       Index pitch);

/// Works out F T M T F^dagger, which takes a matrix M from channels to delays on both sides.
class MatrixTransform {
public:
  void transform(const ChannelPlan &plan, const RowMatrix &matrix);
  /// Returns the element between two delays.
  Complex operator()(Index first, Index second) const;

private:
  Index delays_ = 0, pitch_ = 0;
  /// `values_` is packed along both axes: (register of the first, second).
  LargeLaneArray columns_, values_;
};

} // namespace delayspec
