#include "frequency/gap_filler.hpp"

#include "delayspec/frequency_operator.hpp"
#include "support/constants.hpp"
#include "support/parallel.hpp"

namespace delayspec {
namespace {

/// `inpaint` lets a filled value have this many times the noise variance of a measured one.
constexpr double kMostNoiseGain = 100;
/// The rows of Q come from far out in the cache, so they are requested this many registers early.
constexpr Index kFilterLookAhead = 64 / kLanes;
/// The sums of this many rows fit in the machine's registers, together with their inputs.
constexpr Index kMostBlockRows = 6;

} // namespace

bool GapFiller::set_flags(const std::vector<Index> &flagged) {
  // Most flags last, so the work for one spectrum often serves the next.
  if (flagged != flagged_) {
    flagged_ = flagged;
    inverse_.clear();
    is_solvable_ = factorise();
  }
  return is_solvable_;
}

bool GapFiller::flags_persist(const std::vector<Index> &channels) const {
  if (flagged_.empty() || channels == flagged_)
    return true;
  std::size_t shared = 0;
  for (const Index channel : channels)
    shared += std::count(flagged_.begin(), flagged_.end(), channel);
  return 2 * shared >= channels.size();
}

// The factorisation is written out because a library's set-up would cost more than the arithmetic
// at three or four flags. It updates whole registers, so the elements below the diagonal mean
// nothing.
bool GapFiller::factorise() {
  const Index size = count(), width = ceil_div(size, kLanes) * kLanes;
  if (cholesky_.rows() < size)
    cholesky_.resize(size, width);
  // Loading all elements first lets their cache misses overlap.
  for (Index i = 0; i < size; ++i) {
    // The row fills its first and last register only in part, so the rest of them is cleared.
    store_lanes(Lanes{}, &cholesky_(i, i / kLanes * kLanes));
    store_lanes(Lanes{}, &cholesky_(i, width - kLanes));
    for (Index j = i; j < size; ++j)
      cholesky_(i, j) = filter_.row(flagged_[i])(flagged_[j]);
    for (Index k = 0; k < std::min(kFilterLookAhead, filter_.stride()); k += kLineRegisters)
      __builtin_prefetch(filter_.lanes(flagged_[i]) + k);
  }
  for (Index i = 0; i < size; ++i) {
    double *pivot_row = &cholesky_(i, 0);
    if (!(pivot_row[i] > 0))
      return false;
    const double scale = 1 / std::sqrt(pivot_row[i]);
    for (Index first = i / kLanes * kLanes; first < width; first += kLanes) {
      const Lanes scaled = scale * load_lanes(pivot_row + first);
      store_lanes(scaled, pivot_row + first);
      for (Index j = i + 1; j < std::min(size, first + kLanes); ++j)
        store_lanes(load_lanes(&cholesky_(j, first)) - pivot_row[j] * scaled, &cholesky_(j, first));
    }
    pivot_row[i] = scale;
  }
  return true;
}

// This does both triangular solves for the columns of the identity in `Width` registers.
template <Index Width> void GapFiller::solve_for_unit_vectors(Index first) {
  const auto substitute = [&](Index i, Index from, Index to, auto element) {
    Lanes sums[Width], *row = &inverse_[i * inverse_stride_ + first];
    std::copy_n(row, Width, sums);
    for (Index j = from; j < to; ++j) {
      const double factor = element(j);
#pragma GCC unroll 4
      for (Index k = 0; k < Width; ++k)
        sums[k] -= factor * inverse_[j * inverse_stride_ + first + k];
    }
#pragma GCC unroll 4
    for (Index k = 0; k < Width; ++k)
      row[k] = cholesky_(i, i) * sums[k];
  };
  const Index top = first * kLanes; // Above it, these columns are still zero after the first solve.
  for (Index i = top; i < count(); ++i)
    substitute(i, top, i, [&](Index j) { return cholesky_(j, i); });
  for (Index i = count(); i-- > 0;)
    substitute(i, i + 1, count(), [&](Index j) { return cholesky_(i, j); });
}

// The solved columns serve as the rows of the inverse. Only in that order is a product with it as
// accurate as a solve, which matters because Q_ff can have a condition of 1e9.
template <Index Rows, Index Width>
void GapFiller::multiply_block(Index first_row, Index first, RowMatrix &out) const {
  Lanes sums[Rows][Width] = {};
  for (Index j = 0; j < count(); ++j) {
    const Lanes *source = filter_.lanes(flagged_[j]) + first;
    const double *factors = as_doubles(&inverse_[j * inverse_stride_]) + first_row;
    if (first_row == 0 && first + kFilterLookAhead + Width <= filter_.stride())
      for (Index k = 0; k < Width; k += kLineRegisters)
        __builtin_prefetch(source + kFilterLookAhead + k);
    Lanes values[Width];
#pragma GCC unroll 4
    for (Index k = 0; k < Width; ++k)
      values[k] = in_register(source[k]);
#pragma GCC unroll 6
    for (Index i = 0; i < Rows; ++i)
#pragma GCC unroll 4
      for (Index k = 0; k < Width; ++k)
        sums[i][k] += factors[i] * values[k];
  }
#pragma GCC unroll 6
  for (Index i = 0; i < Rows; ++i) {
    Lanes *row = out.lanes(first_row + i) + first;
#pragma GCC unroll 4
    for (Index k = 0; k < Width; ++k)
      row[k] = sums[i][k] * column_scales_[first + k];
  }
}

template <Index Width> void GapFiller::multiply_columns(Index first, RowMatrix &out) const {
  // The blocks are about equal, since a thin one would leave the multipliers idle.
  using Block = void (GapFiller::*)(Index, Index, RowMatrix &) const;
  static constexpr Block kOfRows[kMostBlockRows] = {
      &GapFiller::multiply_block<1, Width>, &GapFiller::multiply_block<2, Width>,
      &GapFiller::multiply_block<3, Width>, &GapFiller::multiply_block<4, Width>,
      &GapFiller::multiply_block<5, Width>, &GapFiller::multiply_block<6, Width>};
  for (Index row = 0, rows; row < count(); row += rows) {
    const Index left = count() - row;
    rows = left > kMostBlockRows ? std::min((left + 1) / 2, kMostBlockRows) : left;
    // With the subscript inside the call, GCC 12's sanitizer reports an index that cannot occur.
    const Block multiply = kOfRows[rows - 1];
    (this->*multiply)(row, first, out);
  }
}

void GapFiller::invert() {
  inverse_stride_ = ceil_div(count(), kLanes);
  inverse_.assign(count() * inverse_stride_, Lanes{});
  for (Index i = 0; i < count(); ++i)
    as_doubles(&inverse_[i * inverse_stride_])[i] = 1;
  Index first = 0;
  for (; first + 4 <= inverse_stride_; first += 4)
    solve_for_unit_vectors<4>(first);
  for (; first < inverse_stride_; ++first)
    solve_for_unit_vectors<1>(first);
}

void GapFiller::add_rows(double factor, RowMatrix &out) {
  if (inverse_.empty())
    invert();
  double *scales = as_doubles(column_scales_.data());
  std::fill_n(scales, filter_.size(), -factor);
  for (const Index channel : flagged_) {
    scales[channel] = 0;
    out.new_row(channel);
  }
  Index first = 0;
  for (; first + kBlockWidth <= out.stride(); first += kBlockWidth)
    multiply_columns<kBlockWidth>(first, out);
  for (; first < out.stride(); ++first)
    multiply_columns<1>(first, out);
}

// The values get a solve of their own. Its rounding errors lie along the smooth directions that Q
// removes, so that foregrounds far above the noise do not leak to high delays.
void GapFiller::fill_values(Complex *values) {
  const Index stride = filter_.stride();
  split_parts(values, filter_.size(), &parts_[0], &parts_[stride]);
  solution_.resize(count());
  for (Index first = 0; first < count(); first += 4) {
    std::array<const Lanes *, 4> rows;
    for (Index k = 0; k < 4; ++k)
      rows[k] = filter_.lanes(flagged_[std::min(first + k, count() - 1)]);
    const auto dots = dot_rows(rows, {&parts_[0], &parts_[stride]}, stride);
    for (Index i = first; i < std::min(first + 4, count()); ++i) {
      Complex rest(-dots[i - first][0], -dots[i - first][1]);
      for (Index j = 0; j < i; ++j)
        rest -= cholesky_(j, i) * solution_[j];
      solution_[i] = rest * cholesky_(i, i);
    }
  }
  for (Index i = count(); i-- > 0;) {
    const Complex value = solution_[i] * cholesky_(i, i);
    values[flagged_[i]] = value;
    for (Index j = 0; j < i; ++j)
      solution_[j] -= cholesky_(j, i) * value;
  }
}

Index inpaint(std::variant<View<const std::complex<float>, 2>, View<const Complex, 2>> data,
              View<const Flag, 2> flags, View<const double, 2> filter, View<Complex, 2> out,
              const Execution &execution) {
  const Index size = out.shape[1], grain = 4 * row_grain(size);
  const RowMatrix filter_rows = RowMatrix::from_dense(filter);
  std::atomic<Index> unfilled{0};
  parallel_workers(ceil_div(out.shape[0], grain), execution, [&](const StopSignal &stop) {
    return [&, filler = GapFiller(filter_rows), rows = RowMatrix(size),
            flagged = std::vector<Index>()](Index item) mutable {
      for (Index row = item * grain; row < std::min(out.shape[0], (item + 1) * grain); ++row) {
        Complex *values = out.at(row);
        std::visit([&](const auto &view) { std::copy_n(view.at(row), size, values); }, data);
        flagged.clear();
        for (Index k = 0; k < size; ++k)
          if (flags(row, k) || !std::isfinite(values[k].real() + values[k].imag())) {
            flagged.push_back(k);
            values[k] = 0;
          }
        if (flagged.empty())
          continue;
        if (flagged.size() > 64)
          stop.check();
        // With too few channels left, the model is not determined and would fall back on zero.
        const bool solved =
            static_cast<Index>(2 * flagged.size()) <= size && filler.set_flags(flagged);
        if (solved) {
          rows.clear_rows();
          filler.add_rows(1, rows);
          filler.fill_values(values);
        }
        for (std::size_t k = 0; k < flagged.size(); ++k)
          if (!solved || !(rows.row(k).square().sum() <= kMostNoiseGain)) {
            values[flagged[k]] = {kNaN, kNaN};
            ++unfilled;
          }
      }
    };
  });
  return unfilled;
}

} // namespace delayspec
