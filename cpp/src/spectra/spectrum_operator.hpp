#pragma once

// The matrix W = F T R O takes a spectrum from channels to delays: O fills its flags, R weights it,
// T tapers it and F transforms it. Noise and response are diagonals of matrices W M W^dagger, and
// there are three ways to find them:
//
// - Without a weighting R, M is summed along its diagonals, and one FFT gives all delays.
// - With a delay filter, M is a diagonal plus a few rows, and each row takes one fast transform.
// - With any other weighting, W is written out as a dense matrix.

#include "frequency/filled_spectrum.hpp"
#include "spectra/matrix_transform.hpp"

namespace delayspec {

/// The matrix W of a spectrum, or a sum of such. It is stored as O unless it has to be dense.
struct Response {
  void clear() {
    filling.clear();
    folded.resize(0);
    dense.setZero();
  }
  void add(const Response &other, double factor = 1) {
    folded.resize(0);
    if (!other.dense.size())
      filling.add(other.filling, factor);
    else if (dense.size())
      dense += factor * other.dense;
    else
      dense = factor * other.dense;
  }

  RowMatrix filling;
  ComplexMatrix dense;
  /// What the rows of `filling` add to an overlap with an unflagged spectrum. It is worked out when
  /// it is first needed, so see `SpectrumOperator::prepare_for_sharing`.
  mutable RealArray folded{};
};

/// Gives the delay spectrum, noise and response of a `FilledSpectrum`. Each thread needs its own.
class SpectrumOperator {
public:
  /// `dense` says whether the plan, or any spectrum, has a weighting.
  SpectrumOperator(const ChannelPlan &plan, bool dense);

  const ChannelPlan &plan() const { return plan_; }
  bool dense() const { return dense_; }
  Response zero_response() const;
  void response(const FilledSpectrum &spectrum, Response &out);
  /// After this, several threads may take overlaps with the `response` at once.
  void prepare_for_sharing(const Response &response);
  /// Returns W as a dense matrix, which is valid until the next call of any method.
  const ComplexMatrix &whole(const FilledSpectrum &spectrum);

  /// Writes y = F T R `values`, for the weighting of `spectrum`.
  void transform(const FilledSpectrum &spectrum, const Complex *values, Complex *out);
  /// Writes y = F T `values`, which keeps the foregrounds that a weighting may remove.
  void transform_unweighted(const Complex *values, Complex *out) const;
  /// Writes the noise `variance` n at each delay, and the covariance N `between` the `delay_pairs`.
  void noise(const FilledSpectrum &spectrum, const std::vector<DelayPair> &delay_pairs,
             double *variance, Complex *between);

  /// Adds the overlap Re sum_j kappa conj(W_a) W_b, times `factor`, to a pending sum.
  void add_overlap(const Response &a, const Response &b, double factor);
  /// Returns the pending sum at each delay. The next one starts from zero.
  RealArray take_overlap();
  RealArray overlap(const Response &a, const Response &b) {
    add_overlap(a, b, 1);
    return take_overlap();
  }

private:
  /// Tells whether the plan's delay filter is the weighting of this spectrum.
  bool is_filtered(const FilledSpectrum &spectrum) const {
    return plan_.delay_filter && !spectrum.weighting;
  }
  /// Returns F T R for this spectrum.
  const ComplexMatrix &weighted(const FilledSpectrum &spectrum);
  void dense_noise(const ComplexMatrix &weighted, const RowMatrix &half_noise,
                   const std::vector<DelayPair> &delay_pairs, double *variance, Complex *between);
  /// Does the work of `noise` for all but the spectrum's `noise_diagonals`.
  void noise_of_rows(const FilledSpectrum &spectrum, const std::vector<DelayPair> &delay_pairs,
                     double *variance, Complex *between);
  void unweighted_covariance(const RowMatrix &half_noise, const std::vector<DelayPair> &delay_pairs,
                             Complex *between);

  // The next methods add the parts of M to the pending sum.
  void add_diagonal(const RealArray &diagonal);
  /// Adds the stored rows of a `matrix`, with each column multiplied by one of `column_scales`.
  void add_rows(const RowMatrix &matrix, const RealArray &column_scales, double factor);
  /// Adds one element, or its mirror image: they have the same real part at every delay.
  void add_element(Index row, Index column, double value);
  /// Adds the rows of `many` times kappa and the diagonal of `few`.
  void add_rows_times_diagonal(const Response &many, const RowMatrix &few, double factor);
  /// Adds the products of each row of `few` with each row of `many`.
  void add_row_products(const RowMatrix &few, const RowMatrix &many, double factor);
  const RealArray &folded(const Response &response);

  const ChannelPlan &plan_;
  bool dense_;
  /// The pending sum without a weighting, indexed by the lag plus the number of delays. With a
  /// delay filter it is packed as `LowRankFilter` says.
  RealArray pending_;
  /// The rest of the pending sum with a delay filter, as the matrix M itself.
  RowMatrix pending_matrix_;
  /// The pending sum of dense responses, by delay.
  RealArray pending_dense_;
  /// While this is false, nothing that is pending needs a transform.
  bool needs_transform_ = false;

  RealArray column_scales_, tapered_scales_;
  ComplexArray work_, waves_;
  LaneArray lanes_;
  RowMatrix rows_;
  MatrixTransform whole_noise_;
  ComplexMatrix product_;
  /// F T R for the last spectrum that had its own weighting, and that weighting.
  ComplexMatrix last_weighted_;
  const Complex *last_weighting_ = nullptr;
};

} // namespace delayspec
