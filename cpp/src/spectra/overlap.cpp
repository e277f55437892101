// The overlap of two responses is the diagonal of Re A M A^dagger, with A = F T R and
// M = O_a kappa O_b^T. Each O is a diagonal plus a row for each filled channel. So M has four
// parts: diagonal times diagonal, the rows of either times the other's diagonal, and rows times
// rows.

#include "spectra/covariance_terms.hpp"
#include "spectra/spectrum_operator.hpp"
#include "streams/channel_lanes.hpp"

namespace delayspec {
namespace {

/// Tells whether the rows of `many` are so many more that folding them once for all pays.
bool is_worth_folding(Index many, Index few) { return many > 4 * few + 4; }

/// Tells whether the diagonal is zero at the filled channels and `level` at all others, as it is
/// for a single spectrum.
bool is_flat(const RowMatrix &filling, double level) {
  if ((filling.diagonal != level).count() != filling.count())
    return false;
  for (Index k = 0; k < filling.count(); ++k)
    if (filling.diagonal(filling.channel(k)) != 0 || !(level > 0))
      return false;
  return true;
}

/// Adds the matrix's rows, times `columns` and the rows' taper, to `sums` along its diagonals.
/// The index of `sums` is the lag plus the number of delays.
void fold_rows(const ChannelPlan &plan, const RowMatrix &matrix, const RealArray &columns,
               double factor, RealArray &sums) {
  const Index first = plan.first, delays = plan.delays;
  for (Index k = 0; k < matrix.count(); ++k) {
    const Index channel = matrix.channel(k);
    if (plan.taper(channel) == 0)
      continue;
    const double scale = factor * plan.taper(channel);
    const double *scales = columns.data() + first, *row = as_doubles(matrix.lanes(k)) + first;
    double *out = sums.data() + delays + first - channel;
    const auto add = [&](auto at) { at.add(out, scale * (at.load(scales) * at.load(row))); };
    // Stores that straddle two registers' places are slow, so the first few go on their own.
    const Index lead = std::min(delays, (kLanes - (out - sums.data()) % kLanes) % kLanes);
    for (Index j = 0; j < lead; ++j)
      *out++ += scale * (*scales++ * *row++);
    for_channels(delays - lead, add);
  }
}

} // namespace

void SpectrumOperator::add_diagonal(const RealArray &diagonal) {
  if (plan_.delay_filter) {
    pending_matrix_.diagonal += diagonal;
    needs_transform_ = true;
  } else {
    pending_(plan_.delays) += (plan_.taper.square() * diagonal).sum();
  }
}

void SpectrumOperator::add_rows(const RowMatrix &matrix, const RealArray &column_scales,
                                double factor) {
  if (matrix.count() == 0)
    return;
  needs_transform_ = true;
  if (plan_.delay_filter) {
    for (Index k = 0; k < matrix.count(); ++k)
      pending_matrix_.row_of(matrix.channel(k)) += factor * column_scales * matrix.row(k);
  } else {
    tapered_scales_ = plan_.taper * column_scales;
    fold_rows(plan_, matrix, tapered_scales_, factor, pending_);
  }
}

inline void SpectrumOperator::add_element(Index row, Index column, double value) {
  if (plan_.delay_filter)
    pending_matrix_.row_of(row)(column) += value;
  else if (std::abs(column - row) < plan_.delays) // Further apart, one of them lies in the margin.
    pending_(plan_.delays + column - row) += plan_.taper(row) * plan_.taper(column) * value;
}

const RealArray &SpectrumOperator::folded(const Response &response) {
  if (response.folded.size())
    return response.folded;
  const RowMatrix &rows = response.filling;
  response.folded.setZero(pending_.size());
  if (plan_.delay_filter) {
    rows_.clear_rows();
    for (Index k = 0; k < rows.count(); ++k)
      rows_.new_row(rows.channel(k)) = plan_.kappa * rows.row(k);
    plan_.delay_filter->add_rows(plan_, rows_, lanes_, response.folded);
  } else {
    fold_rows(plan_, rows, plan_.taper * plan_.kappa, 1, response.folded);
  }
  return response.folded;
}

void SpectrumOperator::prepare_for_sharing(const Response &response) {
  if (is_worth_folding(response.filling.count(), 0))
    folded(response);
}

// A group's total meets many single spectra, whose diagonals are flat but for their flags. So its
// rows are folded once, and only the flagged columns are taken out again for each spectrum.
void SpectrumOperator::add_rows_times_diagonal(const Response &many, const RowMatrix &few,
                                               double factor) {
  const RowMatrix &rows = many.filling;
  const double level = few.diagonal.maxCoeff();
  if (!is_worth_folding(rows.count(), few.count()) || !is_flat(few, level)) {
    column_scales_ = plan_.kappa * few.diagonal;
    return add_rows(rows, column_scales_, factor);
  }
  pending_ += factor * level * folded(many);
  needs_transform_ = true;
  for (Index k = 0; k < few.count(); ++k) {
    const Index flagged = few.channel(k);
    const double scale = -factor * level * plan_.kappa(flagged);
    for (Index row = 0; row < rows.count(); ++row)
      add_element(flagged, rows.channel(row), scale * rows.row(row)(flagged));
  }
}

void SpectrumOperator::add_row_products(const RowMatrix &few, const RowMatrix &many,
                                        double factor) {
  const Index stride = few.stride();
  lanes_.resize(2 * stride);
  lanes_[stride - 1] = lanes_[2 * stride - 1] = Lanes{}; // Rows are padded with zeros.
  for (Index first = 0; first < few.count(); first += 2) {
    const Index count = std::min<Index>(2, few.count() - first);
    for (Index i = 0; i < count; ++i)
      RealArray::Map(as_doubles(&lanes_[i * stride]), few.size()) =
          factor * plan_.kappa * few.row(first + i);
    // The products of a matrix with itself are symmetric, so only half of them are needed.
    const bool symmetric = &few == &many;
    const Index end = symmetric ? first + count : many.count();
    for (Index other = 0; other < end; other += 4) {
      const auto dots = dot_rows(many.some<4>(other), {&lanes_[0], &lanes_[stride]}, stride);
      for (Index j = 0; j < std::min<Index>(4, end - other); ++j) {
        const double copies = symmetric && other + j < first ? 2 : 1;
        for (Index i = 0; i < count; ++i)
          add_element(few.channel(first + i), many.channel(other + j), copies * dots[j][i]);
      }
    }
  }
}

void SpectrumOperator::add_overlap(const Response &a, const Response &b, double factor) {
  if (a.dense.size() || b.dense.size()) {
    if (!a.dense.size() || !b.dense.size()) // Nothing has been added to that response yet.
      return;
    for (Index k = 0; k < plan_.delays; ++k) {
      const Complex *left = &a.dense(k, 0), *right = &b.dense(k, 0);
      const double *kappa = plan_.kappa.data();
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      for (Index j = 0; j < plan_.channels; ++j)
        sum += kappa[j] * dot(left[j], right[j]);
      pending_dense_(k) += factor * sum;
    }
    return;
  }
  const bool a_has_more = a.filling.count() > b.filling.count();
  const Response &many = a_has_more ? a : b;
  const RowMatrix &few = a_has_more ? b.filling : a.filling;
  column_scales_ = factor * plan_.kappa * few.diagonal * many.filling.diagonal;
  add_diagonal(column_scales_);
  if (many.filling.count() == 0)
    return;
  if (&a == &b) { // The two mixed parts are then the same.
    column_scales_ = plan_.kappa * few.diagonal;
    add_rows(few, column_scales_, 2 * factor);
  } else {
    add_rows_times_diagonal(many, few, factor);
    column_scales_ = plan_.kappa * many.filling.diagonal;
    add_rows(few, column_scales_, factor);
  }
  add_row_products(few, many.filling, factor);
}

RealArray SpectrumOperator::take_overlap() {
  const Index delays = plan_.delays;
  RealArray result(delays);
  if (!needs_transform_) {
    result.setConstant(dense_ ? 0.0 : pending_(delays));
  } else if (plan_.delay_filter) {
    plan_.delay_filter->add_diagonal(pending_matrix_.diagonal, pending_);
    plan_.delay_filter->add_rows(plan_, pending_matrix_, lanes_, pending_);
    pending_matrix_.clear();
    for (Index k = 0; k < delays; ++k)
      result(k) = unpack_product(pending_.data(), fft_bin(k, delays), delays);
  } else {
    work_ = pending_.head(delays) + pending_.tail(delays);
    plan_.transform(work_.data());
    result = work_.real();
  }
  if (dense_)
    result += pending_dense_;
  pending_.setZero();
  pending_dense_.setZero();
  needs_transform_ = false;
  return result;
}

} // namespace delayspec
