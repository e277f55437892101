// These are the methods of `SpectrumOperator` that act on one spectrum. Those for the overlap of
// two are in overlap.cpp.

#include "spectra/spectrum_operator.hpp"

#include "spectra/covariance_terms.hpp"

namespace delayspec {
namespace {

/// One row's share of the noise between delays costs about as much as this many rows of a
/// transform of the whole matrix.
constexpr Index kRowsPerTransform = 10;

/// Returns whether one transform of the whole matrix is cheaper than one of each row.
bool is_transformed_whole(const RowMatrix &matrix, const ChannelPlan &plan) {
  return kRowsPerTransform * matrix.count() > plan.delays;
}

/// Sets `out` to `left` times the `matrix`.
void multiply_by_rows(const ComplexMatrix &left, const RowMatrix &matrix, ComplexMatrix &out) {
  out.resize(left.rows(), left.cols());
  const Index size = matrix.size();
  for (Index delay = 0; delay < left.rows(); ++delay) {
    auto *__restrict sum = reinterpret_cast<double *>(&out(delay, 0));
    const auto *__restrict parts = reinterpret_cast<const double *>(&left(delay, 0));
    for (Index j = 0; j < size; ++j) {
      sum[2 * j] = parts[2 * j] * matrix.diagonal(j);
      sum[2 * j + 1] = parts[2 * j + 1] * matrix.diagonal(j);
    }
    for (Index k = 0; k < matrix.count(); ++k) {
      const double real = parts[2 * matrix.channel(k)], imag = parts[2 * matrix.channel(k) + 1];
      const double *__restrict row = matrix.row(k).data();
      for (Index j = 0; j < size; ++j) {
        sum[2 * j] += real * row[j];
        sum[2 * j + 1] += imag * row[j];
      }
    }
  }
}

/// Writes T Q `values` for the channels of the band, with the whole of the plan's filter Q.
void filter_and_taper(const ChannelPlan &plan, const Complex *values, LaneArray &parts,
                      Complex *out) {
  const Index stride = plan.fill.stride();
  parts.assign(2 * stride, Lanes{});
  split_parts(values, plan.channels, &parts[0], &parts[stride]);
  for (Index first = 0; first < plan.delays; first += 4) {
    const auto dots =
        dot_rows(plan.fill.some<4>(plan.first + first), {&parts[0], &parts[stride]}, stride);
    for (Index k = first; k < std::min(first + 4, plan.delays); ++k)
      out[k] = plan.taper(plan.first + k) * Complex(dots[k - first][0], dots[k - first][1]);
  }
}

} // namespace

SpectrumOperator::SpectrumOperator(const ChannelPlan &plan, bool dense)
    : plan_(plan), dense_(dense),
      pending_(RealArray::Zero(plan.delay_filter ? plan.delays : 2 * plan.delays)),
      pending_matrix_(plan.delay_filter ? plan.channels : 0),
      pending_dense_(RealArray::Zero(dense ? plan.delays : 0)), work_(plan.delays),
      waves_(plan.delays), rows_(plan.channels) {}

Response SpectrumOperator::zero_response() const {
  if (dense_ && !plan_.delay_filter)
    return {RowMatrix(), ComplexMatrix::Zero(plan_.delays, plan_.channels)};
  return {RowMatrix(plan_.channels), {}};
}

const ComplexMatrix &SpectrumOperator::weighted(const FilledSpectrum &spectrum) {
  if (!spectrum.weighting && plan_.weighted.size())
    return plan_.weighted;
  if (!last_weighted_.size() || last_weighting_ != spectrum.weighting) {
    last_weighted_ = plan_.weighted_transform(spectrum.weighting, spectrum.weighting_stride);
    last_weighting_ = spectrum.weighting;
  }
  return last_weighted_;
}

void SpectrumOperator::response(const FilledSpectrum &spectrum, Response &out) {
  out.folded.resize(0);
  if (dense_ && !is_filtered(spectrum))
    multiply_by_rows(weighted(spectrum), spectrum.filling, out.dense);
  else
    out.filling.assign(spectrum.filling);
}

const ComplexMatrix &SpectrumOperator::whole(const FilledSpectrum &spectrum) {
  multiply_by_rows(weighted(spectrum), spectrum.filling, product_);
  return product_;
}

void SpectrumOperator::transform(const FilledSpectrum &spectrum, const Complex *values,
                                 Complex *out) {
  if (is_filtered(spectrum)) {
    filter_and_taper(plan_, values, lanes_, out);
    plan_.transform(out);
  } else if (dense_) {
    // Eigen's order of summation follows the alignment, and only its own arrays have a fixed one.
    const Eigen::VectorXcd copy = Eigen::VectorXcd::Map(values, plan_.channels);
    work_ = weighted(spectrum).lazyProduct(copy);
    ComplexArray::Map(out, plan_.delays) = work_;
  } else {
    transform_unweighted(values, out);
  }
}

void SpectrumOperator::transform_unweighted(const Complex *values, Complex *out) const {
  Eigen::VectorXcd::Map(out, plan_.delays) = ComplexArray::Map(values + plan_.first, plan_.delays) *
                                             plan_.taper.segment(plan_.first, plan_.delays);
  plan_.transform(out);
}

void SpectrumOperator::noise(const FilledSpectrum &spectrum,
                             const std::vector<DelayPair> &delay_pairs, double *variance,
                             Complex *between) {
  noise_of_rows(spectrum, delay_pairs, variance, between);
  if (!spectrum.noise_diagonals.empty())
    spectrum.noise_diagonals.add_to(plan_, delay_pairs, variance, between);
}

void SpectrumOperator::noise_of_rows(const FilledSpectrum &spectrum,
                                     const std::vector<DelayPair> &delay_pairs, double *variance,
                                     Complex *between) {
  const RowMatrix &half = spectrum.whole_half_noise(rows_);
  if (dense_ && !(is_filtered(spectrum) && delay_pairs.empty()))
    return dense_noise(weighted(spectrum), half, delay_pairs, variance, between);
  if (!delay_pairs.empty()) {
    unweighted_covariance(half, delay_pairs, between);
    // That call may have left the whole transform in `whole_noise_`. Its diagonal then gives the
    // variance.
    if (is_transformed_whole(half, plan_)) {
      for (Index k = 0; k < plan_.delays; ++k)
        variance[k] = std::max(2 * whole_noise_(k, k).real(), 0.0);
      return;
    }
  }
  column_scales_ = 2 * half.diagonal;
  add_diagonal(column_scales_);
  column_scales_.setOnes();
  add_rows(half, column_scales_, 2);
  RealArray::Map(variance, plan_.delays) = take_overlap().max(0.0);
}

void SpectrumOperator::dense_noise(const ComplexMatrix &weighted, const RowMatrix &half_noise,
                                   const std::vector<DelayPair> &delay_pairs, double *variance,
                                   Complex *between) {
  multiply_by_rows(weighted, half_noise, product_);
  for (Index k = 0; k < plan_.delays; ++k)
    variance[k] = std::max(2 * weighted.row(k).dot(product_.row(k)).real(), 0.0);
  for (const auto [i, j] : delay_pairs)
    *between++ = weighted.row(j).dot(product_.row(i)) + product_.row(j).dot(weighted.row(i));
}

void SpectrumOperator::unweighted_covariance(const RowMatrix &half_noise,
                                             const std::vector<DelayPair> &delay_pairs,
                                             Complex *between) {
  const Index delays = plan_.delays;
  if (is_transformed_whole(half_noise, plan_)) {
    whole_noise_.transform(plan_, half_noise);
    for (const auto [i, j] : delay_pairs)
      *between++ = whole_noise_(i, j) + std::conj(whole_noise_(j, i));
    return;
  }

  // The diagonal gives a covariance that depends only on the lag between the two delays.
  const auto taper = plan_.taper.segment(plan_.first, delays);
  work_ = 2 * taper.square() * half_noise.diagonal.segment(plan_.first, delays);
  plan_.fft.forward(work_.data());
  for (std::size_t k = 0; k < delay_pairs.size(); ++k) {
    const Index lag = delay_pairs[k][0] - delay_pairs[k][1];
    between[k] = work_(lag < 0 ? lag + delays : lag);
  }
  // Each row adds the outer product of its transform with the wave of its channel.
  for (Index row = 0; row < half_noise.count(); ++row) {
    const Index channel = half_noise.channel(row);
    if (plan_.taper(channel) == 0)
      continue;
    work_ = plan_.taper(channel) * taper * half_noise.row(row).segment(plan_.first, delays);
    plan_.transform(work_.data());
    plan_.waves(channel, waves_.data());
    for (std::size_t k = 0; k < delay_pairs.size(); ++k) {
      const auto [i, j] = delay_pairs[k];
      between[k] += conj_times(work_(j), waves_(i)) + conj_times(waves_(j), work_(i));
    }
  }
}

} // namespace delayspec
