#include "frequency/gap_filler.hpp"

#include "delayspec/frequency_operator.hpp"
#include "support/constants.hpp"
#include "support/parallel.hpp"

namespace delayspec {
namespace {

/// The noise of the model, beside foregrounds of unit variance.
constexpr long double kModelNoise = 1e-9L;
/// In variance: a filled value may be ten times as noisy as a measured one.
constexpr double kMostNoiseGain = 100;

} // namespace

// The matrix is Toeplitz, so Levinson's recursion gives the rows of its inverse Cholesky factor in
// O(N^2). Its condition is 1e10, hence the extended precision; the product of the factors then
// stays positive definite down to its smallest eigenvalues.
void foreground_filter(double half_width, View<double, 2> filter) {
  const Index size = filter.shape[0];
  std::vector<long double> covariance(size), predictor(size), mirrored(size);
  for (Index lag = 0; lag < size; ++lag) {
    const long double phase = 2 * std::acos(-1.0L) * half_width * lag;
    covariance[lag] = (phase == 0 ? 1 : std::sin(phase) / phase) / kModelNoise + (lag == 0);
  }
  RealMatrix factor = RealMatrix::Zero(size, size);
  long double error = covariance[0];
  predictor[0] = 1;
  for (Index order = 0; order < size; ++order) {
    long double residual = 0;
    for (Index k = 0; k < order; ++k)
      residual += predictor[k] * covariance[order - k];
    const long double reflection = -residual / error;
    std::reverse_copy(predictor.begin(), predictor.begin() + order + 1, mirrored.begin());
    for (Index k = 0; k <= order; ++k)
      predictor[k] += reflection * mirrored[k];
    error *= 1 - reflection * reflection;
    const long double scale = 1 / std::sqrt(error);
    for (Index k = 0; k <= order; ++k)
      factor(order, order - k) = static_cast<double>(scale * predictor[k]);
  }
  const RealMatrix transposed = factor.transpose();
  RealMatrix product(size, size);
  product.noalias() = transposed * factor;
  for (Index i = 0; i < size; ++i)
    for (Index j = 0; j < size; ++j)
      filter(i, j) = product(std::min(i, j), std::max(i, j));
}

// Both triangular solves, on as many columns as the registers hold.
template <Index Width> void GapFiller::substitute(RowMatrix &rows, Index first) const {
  const auto solve = [&](Index i, Index from, Index to, auto element) {
    Lanes sums[Width], *own = rows.lanes(i) + first;
#pragma GCC unroll 8
    for (Index k = 0; k < Width; ++k)
      sums[k] = own[k];
    for (Index j = from; j < to; ++j) {
      const double factor = element(j);
      const Lanes *other = rows.lanes(j) + first;
#pragma GCC unroll 8
      for (Index k = 0; k < Width; ++k)
        sums[k] -= factor * other[k];
    }
    const double inverse = factor_(i, i);
#pragma GCC unroll 8
    for (Index k = 0; k < Width; ++k)
      own[k] = inverse * sums[k];
  };
  const Index count = rows.count();
  for (Index i = 0; i < count; ++i)
    solve(i, 0, i, [&](Index j) { return factor_(i, j); });
  for (Index i = count; i-- > 0;)
    solve(i, i + 1, count, [&](Index j) { return factor_(j, i); });
}

// Cholesky by hand: at three or four flags, a library's set-up costs more than the arithmetic.
bool GapFiller::add_rows(View<const double, 2> filter, const std::vector<Index> &flagged,
                         double factor, RowMatrix &out) {
  const auto count = static_cast<Index>(flagged.size());
  if (factor_.rows() < count)
    factor_.resize(count, count);
  for (Index i = 0; i < count; ++i) {
    auto row = out.new_row(flagged[i]);
    row = -factor * RealArray::Map(filter.at(flagged[i]), out.size());
    for (const Index channel : flagged)
      row(channel) = 0;
    for (Index j = 0; j <= i; ++j) {
      const double rest =
          filter(flagged[i], flagged[j]) - factor_.row(i).head(j).dot(factor_.row(j).head(j));
      if (j == i && !(rest > 0))
        return false;
      factor_(i, j) = j < i ? rest * factor_(j, j) : 1 / std::sqrt(rest);
    }
  }
  Index first = 0;
  for (; first + 8 <= out.stride(); first += 8)
    substitute<8>(out, first);
  for (; first + 2 <= out.stride(); first += 2)
    substitute<2>(out, first);
  if (first < out.stride())
    substitute<1>(out, first);
  return true;
}

void GapFiller::fill_values(const RowMatrix &rows, double factor, Complex *values) {
  const Index stride = rows.stride();
  parts_.resize(2 * stride);
  auto *real = reinterpret_cast<double *>(parts_.data()), *imag = real + stride * kLanes;
  for (Index j = 0, size = rows.size(); j < size; ++j) {
    real[j] = values[j].real();
    imag[j] = values[j].imag();
  }
  for (Index first = 0; first < rows.count(); first += 4) {
    const auto dots = dot_rows(rows.some<4>(first), {&parts_[0], &parts_[stride]}, stride);
    for (Index k = first; k < std::min(first + 4, rows.count()); ++k)
      values[rows.channel(k)] = factor * Complex(dots[k - first][0], dots[k - first][1]);
  }
}

Index inpaint(std::variant<View<const std::complex<float>, 2>, View<const Complex, 2>> data,
              View<const Flag, 2> flags, View<const double, 2> filter, View<Complex, 2> out,
              const Execution &execution) {
  const Index size = out.shape[1], grain = 4 * row_grain(size);
  std::atomic<Index> unfilled{0};
  parallel_workers(ceil_div(out.shape[0], grain), execution, [&](const StopSignal &stop) {
    return [&, filler = GapFiller(), rows = RowMatrix(size),
            flagged = std::vector<Index>()](Index chunk) mutable {
      for (Index row = chunk * grain; row < std::min(out.shape[0], (chunk + 1) * grain); ++row) {
        Complex *values = out.at(row);
        std::visit([&](const auto &view) { std::copy_n(view.at(row), size, values); }, data);
        flagged.clear();
        for (Index k = 0; k < size; ++k)
          if (flags(row, k) || !std::isfinite(values[k].real() + values[k].imag())) {
            flagged.push_back(k);
            values[k] = 0;
          }
        if (flagged.size() > 64)
          stop.check();
        rows.clear();
        // Too few channels left cannot fix the model, which would fall back on zero.
        const bool solved = static_cast<Index>(2 * flagged.size()) <= size &&
                            filler.add_rows(filter, flagged, 1, rows);
        if (solved)
          filler.fill_values(rows, 1, values);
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
