#pragma once

#include "support/lanes.hpp"
#include "support/large_buffers.hpp"

#include <Eigen/Core>

#include <algorithm>

namespace delayspec {

using LargeLaneArray = std::vector<Lanes, LargeBufferAllocator<Lanes>>;
using RealArray = Eigen::ArrayXd;
using ComplexArray = Eigen::ArrayXcd;
using RealMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using ComplexMatrix = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// The registers in one cache line.
inline constexpr Index kLineRegisters = 64 / sizeof(Lanes);
/// A few rows of this many sums fit in the machine's registers, together with their inputs.
inline constexpr Index kBlockWidth = kLanes == 8 ? 4 : 2;

inline double *as_doubles(Lanes *lanes) { return reinterpret_cast<double *>(lanes); }
inline const double *as_doubles(const Lanes *lanes) {
  return reinterpret_cast<const double *>(lanes);
}

/// Copies the real and the imaginary parts of `size` values to two rows.
inline void split_parts(const Complex *values, Index size, Lanes *real, Lanes *imag) {
  double *__restrict reals = as_doubles(real), *__restrict imags = as_doubles(imag);
  for (Index j = 0; j < size; ++j) {
    reals[j] = values[j].real();
    imags[j] = values[j].imag();
  }
}

/// A square matrix that is a diagonal plus some dense rows. The operator that fills m flags is
/// one, with m rows, and so is any sum of such.
class RowMatrix {
public:
  explicit RowMatrix(Index size = 0)
      : diagonal(RealArray::Zero(size)), stride_((size + kLanes - 1) / kLanes),
        pitch_(unaliased(stride_)), expected_rows_(std::min<Index>(size, 512)), slots_(size, -1) {}

  /// Returns a matrix that stores all the rows of `dense`, in order.
  static RowMatrix from_dense(View<const double, 2> dense) {
    RowMatrix matrix(dense.shape[0]);
    matrix.rows_.resize(matrix.size() * matrix.pitch_);
    for (Index i = 0; i < matrix.size(); ++i)
      matrix.new_row(i) = RealArray::Map(dense.at(i), matrix.size());
    return matrix;
  }

  Index size() const { return diagonal.size(); }
  /// Returns the number of stored rows.
  Index count() const { return static_cast<Index>(channels_.size()); }
  /// Returns which row of the matrix the `k`-th stored one is.
  Index channel(Index k) const { return channels_[k]; }
  /// Rows are padded with zeros to this many whole registers.
  Index stride() const { return stride_; }
  const Lanes *lanes(Index k) const { return rows_.data() + k * pitch_; }
  Lanes *lanes(Index k) { return rows_.data() + k * pitch_; }

  /// Returns the place of a `channel` among the stored rows, or -1.
  Index place_of(Index channel) const { return slots_[channel]; }

  /// Returns where the rows that `other` has lie in this matrix, or will lie once it is added.
  std::vector<const Lanes *> rows_matching(const RowMatrix &other) const {
    std::vector<const Lanes *> rows;
    rows.reserve(other.count());
    Index unused = count();
    for (const Index channel : other.channels_) {
      const Index place = slots_[channel] < 0 ? unused++ : slots_[channel];
      if (place * pitch_ < static_cast<Index>(rows_.size()))
        rows.push_back(lanes(place));
    }
    return rows;
  }

  /// Returns the stored rows from `first` on. The last stands in for those beyond it.
  template <std::size_t Count> std::array<const Lanes *, Count> some(Index first) const {
    std::array<const Lanes *, Count> rows;
    for (const Lanes *&row : rows)
      row = lanes(std::min(first++, count() - 1));
    return rows;
  }

  Eigen::Map<const RealArray> row(Index k) const { return {as_doubles(lanes(k)), size()}; }
  Eigen::Map<RealArray> row(Index k) { return {as_doubles(lanes(k)), size()}; }

  /// Says that the matrix will hold no more rows than this, so that it takes no room for more.
  void expect_at_most(Index rows) { expected_rows_ = rows; }

  /// Returns a row, yet to be set, for a `channel` that has none. Earlier maps become invalid.
  Eigen::Map<RealArray> new_row(Index channel) {
    slots_[channel] = static_cast<std::int32_t>(count());
    channels_.push_back(channel);
    if (count() == 33) // It is likely to fill up, and growing would leave holes in the heap.
      rows_.reserve(expected_rows_ * pitch_);
    if (static_cast<Index>(rows_.size()) < count() * pitch_)
      rows_.resize(count() * pitch_);
    return row(count() - 1);
  }

  /// Returns the row of a `channel`, which starts as zero if it is new.
  Eigen::Map<RealArray> row_of(Index channel) {
    if (slots_[channel] < 0)
      new_row(channel).setZero();
    return row(slots_[channel]);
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
    add_rows(other, [factor](Index) { return factor; });
  }

  /// Adds the stored rows of `other`, with their register `k` multiplied by `scale(k)`.
  template <class Scale> void add_rows(const RowMatrix &other, Scale scale) {
    const Index stride = stride_;
    for (Index i = 0; i < other.count(); ++i) {
      const bool is_new = slots_[other.channel(i)] < 0;
      if (is_new)
        new_row(other.channel(i));
      const Lanes *source = other.lanes(i);
      Lanes *sum = lanes(slots_[other.channel(i)]);
      // A sum over times outgrows the cache, so the next row is fetched while this one is added.
      const Index next_slot = slots_[other.channel(std::min(i + 1, other.count() - 1))];
      const Lanes *next = next_slot < 0 ? sum : lanes(next_slot);
      for (Index k = 0; k < stride; ++k) {
        __builtin_prefetch(next + k, 1, 2);
        sum[k] = is_new ? scale(k) * source[k] : sum[k] + scale(k) * source[k];
      }
    }
  }

  /// Copies `other`, but not the room for rows that it once had.
  void assign(const RowMatrix &other) {
    clear();
    add(other);
  }

  RealArray diagonal;

private:
  Index stride_, pitch_, expected_rows_;
  std::vector<std::int32_t> slots_;
  std::vector<Index> channels_;
  LargeLaneArray rows_;
};

/// Returns the dot products of four rows with two, all `stride` registers long. That many at once
/// keep the multipliers busy.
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
