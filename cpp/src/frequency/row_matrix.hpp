#pragma once

#include "support/lanes.hpp"

#include <Eigen/Core>

#include <algorithm>

namespace delayspec {

using RealArray = Eigen::ArrayXd;
using ComplexArray = Eigen::ArrayXcd;
using RealMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using ComplexMatrix = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// A square matrix that is a diagonal plus some dense rows. The operator that fills m flags is
/// one, with m rows, and so is any sum of such.
class RowMatrix {
public:
  explicit RowMatrix(Index size = 0)
      : diagonal(RealArray::Zero(size)), stride_((size + kLanes - 1) / kLanes),
        pitch_(unaliased(stride_)), slots_(size, -1) {}

  Index size() const { return diagonal.size(); }
  Index count() const { return static_cast<Index>(channels_.size()); }
  /// Which row of the matrix the `k`-th stored one is.
  Index channel(Index k) const { return channels_[k]; }
  /// Rows are padded with zeros to this many whole registers.
  Index stride() const { return stride_; }
  const Lanes *lanes(Index k) const { return rows_.data() + k * pitch_; }
  Lanes *lanes(Index k) { return rows_.data() + k * pitch_; }

  /// The stored rows from `first` on. The last stands in for those beyond it.
  template <std::size_t Count> std::array<const Lanes *, Count> some(Index first) const {
    std::array<const Lanes *, Count> rows;
    for (const Lanes *&found : rows)
      found = lanes(std::min(first++, count() - 1));
    return rows;
  }

  Eigen::Map<const RealArray> row(Index k) const {
    return {reinterpret_cast<const double *>(lanes(k)), size()};
  }
  Eigen::Map<RealArray> row(Index k) { return {reinterpret_cast<double *>(lanes(k)), size()}; }

  /// A row for a `channel` that has none, yet to be set. Earlier maps of rows become invalid.
  Eigen::Map<RealArray> new_row(Index channel) {
    slots_[channel] = static_cast<std::int32_t>(count());
    channels_.push_back(channel);
    if (count() == 33) // It is likely to fill up, and growing would leave holes in the heap.
      rows_.reserve(std::min<Index>(size(), 512) * pitch_);
    if (static_cast<Index>(rows_.size()) < count() * pitch_)
      rows_.resize(count() * pitch_);
    return row(count() - 1);
  }

  void clear_rows() {
    for (const Index channel : channels_)
      slots_[channel] = -1;
    channels_.clear();
  }

  void clear() {
    clear_rows();
    diagonal.setZero();
  }

  void add(const RowMatrix &other, double factor = 1) {
    diagonal += factor * other.diagonal;
    for (Index k = 0; k < other.count(); ++k)
      if (const Index slot = slots_[other.channel(k)]; slot >= 0)
        row(slot) += factor * other.row(k);
      else
        new_row(other.channel(k)) = factor * other.row(k);
  }

  /// A copy that leaves out the room for rows which `other` once had.
  void assign(const RowMatrix &other) {
    clear();
    add(other);
  }

  RealArray diagonal;

private:
  Index stride_, pitch_;
  std::vector<std::int32_t> slots_;
  std::vector<Index> channels_;
  LaneArray rows_;
};

/// The dot products of four rows with two, all `stride` registers long. That many at once keep the
/// multipliers busy.
inline std::array<std::array<double, 2>, 4> dot_rows(std::array<const Lanes *, 4> a,
                                                     std::array<const Lanes *, 2> b, Index stride) {
  Lanes sums[4][2] = {};
  for (Index k = 0; k < stride; ++k)
#pragma GCC unroll 4
    for (Index i = 0; i < 4; ++i) {
      sums[i][0] += a[i][k] * b[0][k];
      sums[i][1] += a[i][k] * b[1][k];
    }
  std::array<std::array<double, 2>, 4> dots;
  for (Index i = 0; i < 4; ++i)
    dots[i] = totals(sums[i][0], sums[i][1]);
  return dots;
}

} // namespace delayspec
