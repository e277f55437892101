// Transform first: with W = F T R, every trace in the paper's covariance appendix becomes an
// element-wise product of two matrices like W C W^dagger.

#include "delayspec/covariance.hpp"

#include "spectra/covariance_terms.hpp"
#include "spectra/sample.hpp"
#include "spectra/window.hpp"
#include "support/parallel.hpp"

#include <Eigen/Core>

namespace delayspec {
namespace {

using Matrix = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Matrix copy_of(const Complex *data, Index length, Index row_stride) {
  return Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>(data, length, length, row_stride);
}

/// F T R, with ascending delays. A null `weighting` is the identity.
Matrix delay_operator(const Band &band, const Complex *weighting, Index row_stride) {
  const Index length = band.taper.shape[0];
  const Fft fft(length);
  Matrix result(length, length);
  std::vector<Complex> column(length);
  for (Index j = 0; j < length; ++j) {
    for (Index i = 0; i < length; ++i)
      column[i] = band.taper(i) * (weighting ? weighting[i * row_stride + j] : Complex(i == j));
    fft.forward(column.data());
    for (Index k = 0; k < length; ++k)
      result(k, j) = column[fft_bin(k, length)];
  }
  return result;
}

/// left middle right^dagger, in slices short enough to interrupt.
Matrix sandwich(const Matrix &left, const Matrix &middle, const Matrix &right,
                const StopSignal &stop) {
  constexpr Index kSlice = 32;
  const Matrix adjoint = right.adjoint();
  Matrix result(left.rows(), left.rows()), slice, half;
  for (Index first = 0; first < left.rows(); first += kSlice) {
    stop.check();
    const Index rows = std::min(kSlice, left.rows() - first);
    slice = left.middleRows(first, rows);
    half.noalias() = slice * middle;
    slice.noalias() = half * adjoint;
    result.middleRows(first, rows) = slice;
  }
  return result;
}

/// A response this far below the largest is the rounding of a zero.
constexpr double kLeastResponse = 1e-24;

/// M for each delay, or NaN where there is no response to true power.
Eigen::VectorXd normalisation(const Band &band, const Matrix &a, const Matrix &b) {
  Eigen::ArrayXd response = Eigen::ArrayXd::Zero(a.rows());
  for (Index k = 0; k < a.rows(); ++k)
    for (Index j = 0; j < a.cols(); ++j)
      response(k) += band.kappa(j) * dot(a(k, j), b(k, j));
  return (response > kLeastResponse * response.abs().maxCoeff()).select(1 / response, kNaN);
}

/// One stream at one time.
struct DenseStream {
  Matrix transform;
  Eigen::VectorXcd spectrum;
  Eigen::VectorXd variance;
  /// g^2 = sum kappa |W|^2
  Eigen::VectorXd response;
  /// Between delays; left empty unless it is needed.
  Matrix noise;
};

DenseStream dense_stream(const Streams &streams, const double *kept, const Band &band,
                         const DenseOperators &operators, const std::array<Index, 3> &at,
                         bool wants_matrix, const StopSignal &stop) {
  const Index length = streams.channels();
  const auto row = [&](const auto &view) { return view.at(at[0], at[1], at[2]); };
  DenseStream stream;
  stream.transform = delay_operator(band, operators.weighting ? row(operators.weighting) : nullptr,
                                    operators.weighting.strides[3]);
  Eigen::VectorXcd data(length);
  Eigen::VectorXd variance(length);
  std::visit([&](const auto &view) { std::copy_n(row(view), length, data.data()); }, streams.data);
  std::visit([&](const auto &view) { std::copy_n(row(view), length, variance.data()); },
             streams.variance);
  for (Index j = 0; j < length; ++j)
    if (kept[j] == 0) {
      stream.transform.col(j).setZero();
      data(j) = variance(j) = 0;
    }
  stream.spectrum = stream.transform.lazyProduct(data);
  stream.response =
      stream.transform.cwiseAbs2().lazyProduct(Eigen::VectorXd::Map(band.kappa.data, length));
  if (!operators.noise && !wants_matrix) {
    stream.variance = stream.transform.cwiseAbs2().lazyProduct(variance);
    return stream;
  }
  const Matrix covariance = operators.noise
                                ? copy_of(row(operators.noise), length, operators.noise.strides[3])
                                : Matrix(variance.cast<Complex>().asDiagonal());
  stream.noise = sandwich(stream.transform, covariance, stream.transform, stop);
  stream.variance = stream.noise.diagonal().real();
  return stream;
}

void write_sample(const DenseStream &a, const DenseStream &b, const Eigen::VectorXd &scale,
                  double debias, const PairSamples &out, Index pair, Index time) {
  for (Index k = 0; k < scale.size(); ++k) {
    const Complex power = scale(k) * std::conj(a.spectrum(k)) * b.spectrum(k);
    out.power(pair, time, k) = power.real();
    out.power_imag(pair, time, k) = power.imag();
    const double coupled =
        scale(k) * scale(k) * (a.variance(k) * b.response(k) + b.variance(k) * a.response(k));
    const auto bars = error_bars(power.real(), scale(k) * a.variance(k), scale(k) * b.variance(k),
                                 coupled, kNaN, debias);
    for (Index bar = 0; out.errors && bar < kErrorBars; ++bar)
      out.errors(bar, pair, time, k) = std::isnan(scale(k)) ? kInfinity : bars[bar];
  }
}

void add_matrices(const DenseStream &a, const DenseStream &b, const Eigen::VectorXd &scale,
                  const PairMatrices &out, Index pair, Index slot) {
  const Index length = scale.size();
  const WindowTransform windows(length);
  const Eigen::VectorXd sky_a = scale.cwiseProduct(a.response).cwiseSqrt();
  const Eigen::VectorXd sky_b = scale.cwiseProduct(b.response).cwiseSqrt();
  for (Index i = 0; i < length; ++i) {
    const auto window = windows.from_rows(&a.transform(i, 0), &b.transform(i, 0));
    for (Index j = 0; j < length && !std::isnan(scale(i)); ++j) {
      out.window(pair, slot, i, j) += window[fft_bin(j, length)];
      if (std::isnan(scale(j)))
        continue;
      const double noise = dot(a.noise(i, j), b.noise(i, j));
      const double signal =
          signal_term(a.spectrum(i), b.spectrum(i), a.spectrum(j), b.spectrum(j),
                      sky_b(i) * sky_b(j) * a.noise(i, j) + sky_a(i) * sky_a(j) * b.noise(i, j));
      out.noise(pair, slot, i, j) += scale(i) * scale(j) * noise / 2;
      out.total(pair, slot, i, j) += scale(i) * scale(j) * (noise + signal) / 2;
    }
  }
}

} // namespace

void dense_pair_spectra(const Streams &streams, View<const double, 4> kept, const Band &band,
                        const DenseOperators &operators, PairList pairs, double debias,
                        const PairSamples &out, const PairMatrices &matrices,
                        const Execution &execution) {
  const Index baselines = streams.baselines();
  std::vector<DenseStream> dense(streams.splits() * baselines);
  for (Index time = 0; time < streams.times(); ++time) {
    parallel_workers(streams.splits() * baselines, execution, [&](const StopSignal &stop) {
      return [&](Index stream) {
        const Index split = stream / baselines, baseline = stream % baselines;
        dense[stream] = dense_stream(streams, kept.at(split, baseline, time), band, operators,
                                     {split, baseline, time}, bool(matrices.noise), stop);
      };
    });
    parallel_for(pairs.shape[0], 1, execution, [&](Index pair) {
      const DenseStream &a = dense[pairs(pair, 0) * baselines + pairs(pair, 1)];
      const DenseStream &b = dense[pairs(pair, 2) * baselines + pairs(pair, 3)];
      const Eigen::VectorXd scale = normalisation(band, a.transform, b.transform);
      if (scale.array().isNaN().all())
        return write_no_data(out, pair, time);
      write_sample(a, b, scale, debias, out, pair, time);
      if (matrices.noise)
        add_matrices(a, b, scale, matrices, pair, time % matrices.noise.shape[1]);
    });
  }
}

void general_covariance(const SecondMoments &moments, const Band &band,
                        const std::array<View<const Complex, 2>, 2> &weightings,
                        View<double, 2> real, View<double, 2> imag, const Execution &execution) {
  const Index length = band.taper.shape[0];
  const Matrix transforms[2] = {delay_operator(band, weightings[0].data, weightings[0].strides[0]),
                                delay_operator(band, weightings[1].data, weightings[1].strides[0])};
  enum { k11, k22, k12 };
  enum { kC, kU, kG };
  Matrix delayed[3][3];
  parallel_workers(9, execution, [&](const StopSignal &stop) {
    return [&](Index item) {
      const Index kind = item / 3, streams = item % 3;
      const auto moment = (kind == kC ? moments.c : kind == kU ? moments.u : moments.g)[streams];
      if (!moment) {
        delayed[kind][streams].setZero(length, length);
        return;
      }
      const Matrix &left = transforms[streams == k22], &right = transforms[streams != k11];
      delayed[kind][streams] = sandwich(kind == kG ? Matrix(left.conjugate()) : left,
                                        copy_of(moment.data, length, moment.strides[0]),
                                        kind == kU ? Matrix(right.conjugate()) : right, stop);
    };
  });

  const Matrix *c = delayed[kC], *u = delayed[kU], *g = delayed[kG];
  const Eigen::VectorXd scale = normalisation(band, transforms[0], transforms[1]);
  // The connected part of <P_i conj(P_j)>.
  const auto mixed = [&](Index i, Index j) {
    return c[k11](j, i) * c[k22](i, j) + g[k12](i, j) * u[k12](j, i);
  };
  parallel_for(length, row_grain(length), execution, [&](Index i) {
    for (Index j = 0; j < length; ++j) {
      // Those of <P_i P_j> and <conj(P_i) conj(P_j)>, whose C terms have the same real part.
      const Complex alike = g[k11](i, j) * u[k22](i, j) + u[k11](i, j) * g[k22](i, j) +
                            2.0 * c[k12](i, j) * c[k12](j, i);
      const Complex unlike = mixed(i, j) + mixed(j, i);
      real(i, j) = scale(i) * scale(j) * (unlike + alike).real() / 4;
      imag(i, j) = scale(i) * scale(j) * (unlike - alike).real() / 4;
    }
  });
}

} // namespace delayspec
