#include "time/mode_algebra.hpp"

#include "sums/pair_walk.hpp"
#include "support/symmetric.hpp"
#include "time/mixing.hpp"

namespace delayspec {
namespace {

/// With more modes than this, the notch hardly correlates them, and their law is nearly Gaussian.
constexpr Index kMostRotatedModes = 96;

double real_trace(const Complex *a, const Complex *b, Index size) {
  const auto *x = reinterpret_cast<const double *>(a), *y = reinterpret_cast<const double *>(b);
  return Eigen::VectorXd(Eigen::VectorXd::Map(x, 2 * size)).dot(Eigen::VectorXd::Map(y, 2 * size));
}

/// Returns sum_t factor_t left_t conj(right_t)^T, where both hold conjugates as `SplitModes` does.
/// The optional `support` says which columns of `left` are not zero in each slot.
ComplexMatrix moment(const ComplexMatrix &left, const double *factors, const ComplexMatrix &right,
                     const std::array<Index, 2> *support) {
  constexpr Index kSlotsAtOnce = 32;
  ComplexMatrix sum = ComplexMatrix::Zero(left.cols(), right.cols()), mixing, rows;
  for (Index slot = 0; slot < left.rows() && sum.size(); slot += kSlotsAtOnce) {
    const Index count = std::min(kSlotsAtOnce, left.rows() - slot);
    Index first = support ? left.cols() : 0, end = support ? 0 : left.cols();
    for (Index k = slot; support && k < slot + count; ++k) {
      first = std::min(first, support[k][0]);
      end = std::max(end, support[k][1]);
    }
    if (first >= end)
      continue;
    const Index from = &left == &right ? first : 0;
    const Index width = &left == &right ? end - first : right.cols();
    mixing = left.block(slot, first, count, end - first).transpose();
    rows = Eigen::VectorXd::Map(factors + slot, count).asDiagonal() *
           right.block(slot, from, count, width).conjugate();
    add_mixed(View<const Complex, 2>::packed(mixing.data(), {end - first, count}),
              View<const Complex, 2>::packed(rows.data(), {count, width}),
              {&sum(first, from), {end - first, width}, {sum.cols(), 1}});
  }
  return sum;
}

/// Returns F^dagger diag(factors) conj(other).
ComplexMatrix weighted_moment(const SplitModes &modes, const double *factors,
                              const ComplexMatrix &other) {
  return moment(modes.weights, factors, other, modes.support.data());
}

/// Returns V^T diag(factors) conj(other).
ComplexMatrix notch_moment(const SplitModes &modes, const double *factors,
                           const ComplexMatrix &other) {
  return moment(modes.notch, factors, other, nullptr);
}

} // namespace

// Flags can leave some of the notch's modes without data, hence the pseudo-inverse.
ComplexMatrix notch_fit(const SplitModes &modes, const double *weights) {
  if (modes.notch.cols() == 0)
    return ComplexMatrix(modes.weights.cols(), 0);
  const auto [values, vectors] = hermitian_eigensystem(notch_moment(modes, weights, modes.notch));
  const Eigen::VectorXd inverse =
      (values.array() > 1e-13 * values.maxCoeff()).select(values.cwiseInverse(), 0);
  return product(weighted_moment(modes, weights, modes.notch),
                 product(vectors * inverse.asDiagonal(), vectors.adjoint()));
}

ComplexMatrix mode_response(const SplitModes &modes, const double *weights,
                            const ComplexMatrix &fit) {
  ComplexMatrix response = weighted_moment(modes, weights, modes.sky);
  if (fit.size())
    response -= product(fit, notch_moment(modes, weights, modes.sky));
  return response;
}

ComplexMatrix mode_noise(const SplitModes &modes, const double *noise, const ComplexMatrix &fit) {
  ComplexMatrix result = weighted_moment(modes, noise, modes.weights);
  if (fit.size()) {
    const ComplexMatrix rest = 0.5 * product(fit, notch_moment(modes, noise, modes.notch)) -
                               weighted_moment(modes, noise, modes.notch);
    const ComplexMatrix half = product(rest, fit.adjoint());
    result += half + half.adjoint();
  }
  return result;
}

ComplexMatrix product(const ComplexMatrix &left, const ComplexMatrix &right) {
  ComplexMatrix result(left.rows(), right.cols());
  result.noalias() = left * right;
  return result;
}

SplitModes::SplitModes(const TimeModes &modes, Index split) {
  const Index slots = modes.weights.shape[1], count = modes.weights.shape[2];
  const auto conjugated = [&](const auto &view) {
    ComplexMatrix matrix(slots, view.shape[2]);
    for (Index slot = 0; slot < slots; ++slot)
      for (Index mode = 0; mode < matrix.cols(); ++mode)
        matrix(slot, mode) = std::conj(view(split, slot, mode));
    return matrix;
  };
  weights = conjugated(modes.weights);
  sky = conjugated(modes.sky);
  notch = conjugated(modes.notch);
  for (Index slot = 0; slot < slots; ++slot) {
    Index first = 0, end = count;
    while (first < end && weights(slot, first) == 0.0)
      ++first;
    while (end > first && weights(slot, end - 1) == 0.0)
      --end;
    support.push_back({first, end});
  }
}

ModeSums sum_modes(Pairing pairing, Index splits, std::vector<ComplexMatrix> responses,
                   const std::function<ComplexMatrix(Index)> &noise_of, const StopSignal &stop) {
  const auto streams = static_cast<Index>(responses.size());
  const Index baselines = streams / splits, count = responses[0].rows(), rank = responses[0].cols();
  const bool rotates = count <= kMostRotatedModes;
  ModeSums sums;
  std::vector<ComplexMatrix> kept_noise(streams);
  PartnerSums<ComplexMatrix> partners(splits, baselines, ComplexMatrix::Zero(count, rank));
  partners.update(pairing, responses);

  ComplexMatrix mean_noise = ComplexMatrix::Zero(count, count);
  sums.sky_matrix.setZero(rank, rank);
  PairWalk<Complex>(splits, count * count)(
      pairing, baselines,
      [&](Index split, Index baseline, Complex *record) {
        stop.check();
        const Index a = split * baselines + baseline;
        const ComplexMatrix own = noise_of(a);
        const ComplexMatrix real = partners.later[a] + partners.earlier[a];
        const ComplexMatrix imag = partners.later[a] - partners.earlier[a];
        const double coupling = real_trace(real.data(), product(own, real).data(), real.size());
        sums.coupling += coupling;
        sums.coupling_imag += splits == 2
                                  ? coupling
                                  : real_trace(imag.data(), product(own, imag).data(), imag.size());
        sums.sky_matrix += 0.5 * product(responses[a].adjoint(), real);
        mean_noise += real.squaredNorm() * own;
        kept_noise[a] = rotates ? own : ComplexMatrix(own.diagonal());
        std::copy_n(own.data(), own.size(), record);
      },
      [&](const Complex *a, const Complex *b) { sums.noise += real_trace(a, b, count * count); });
  sums.weight = sums.sky_matrix.trace().real();

  sums.sky_weights = mean_noise.diagonal().real();
  if (rotates) {
    const auto [values, vectors] = hermitian_eigensystem(mean_noise);
    sums.sky_weights = values;
    sums.rotation = vectors.adjoint();
  }
  const auto rotated = [&](const ComplexMatrix &matrix) {
    return rotates ? product(sums.rotation, matrix) : matrix;
  };
  sums.amplitudes.resize(count, streams);
  sums.reach.resize(count, streams);
  RealArray shares = RealArray::Zero(count);
  for (Index a = 0; a < streams; ++a) {
    stop.check();
    const ComplexMatrix reach = rotated(partners.later[a] + partners.earlier[a]);
    RealArray variances = kept_noise[a].col(0).real();
    if (rotates)
      variances =
          rotated(kept_noise[a]).cwiseProduct(sums.rotation.conjugate()).real().rowwise().sum();
    sums.amplitudes.col(a) = variances.max(0.0).sqrt();
    sums.reach.col(a) = reach.rowwise().norm();
    shares +=
        0.5 * rotated(responses[a]).cwiseProduct(reach.conjugate()).real().rowwise().sum().array();
    sums.gains.push_back(responses[a].norm());
  }
  sums.sky_weights *= ratio(sums.weight, (sums.sky_weights * shares).sum());
  sums.responses = std::move(responses);
  return sums;
}

} // namespace delayspec
