#include "spectra/matrix_transform.hpp"

#include "support/parallel.hpp"

namespace delayspec {

void transform_columns(const ChannelPlan &plan, const RowMatrix &matrix, Index first, Lanes *out,
                       Index pitch) {
  const Index width = std::min(kColumnRegisters, matrix.stride() - first);
  for (Index k = 0; k < plan.delays; ++k) {
    constexpr Index kRowsAhead = 16;
    if (const Index next = matrix.place_of(plan.first + std::min(k + kRowsAhead, plan.delays - 1));
        next >= 0)
      for (Index part = 0; part < width; part += kLineRegisters)
        __builtin_prefetch(matrix.lanes(next) + first + part);
    const Index place = matrix.place_of(plan.first + k);
    const double taper = plan.taper(plan.first + k);
    const Lanes *row = place < 0 ? nullptr : matrix.lanes(place) + first;
#pragma GCC unroll 8
    for (Index part = 0; part < kColumnRegisters; ++part)
      if (part < width)
        out[part * pitch + k] = row ? taper * row[part] : Lanes{};
  }
  for (Index part = 0; part < width; ++part) {
    Lanes *column = out + part * pitch;
    for (Index lane = 0, j = (first + part) * kLanes; lane < kLanes; ++lane, ++j)
      if (j >= plan.first && j < plan.first + plan.delays)
        column[j - plan.first][lane] += plan.taper(j) * matrix.diagonal(j);
    plan.real_fft.forward(column);
  }
}

void MatrixTransform::transform(const ChannelPlan &plan, const RowMatrix &matrix) {
  delays_ = plan.delays;
  const Index registers = ceil_div(delays_, kLanes), end = plan.first + delays_;
  pitch_ = unaliased(registers * kLanes);
  columns_.resize(kColumnRegisters * pitch_);
  values_.resize(registers * pitch_);
  for (Index first = plan.first / kLanes; first * kLanes < end; first += kColumnRegisters) {
    transform_columns(plan, matrix, first, columns_.data(), pitch_);
    const Index low = std::max(first * kLanes, plan.first);
    const Index high = std::min((first + kColumnRegisters) * kLanes, end);
    for (Index block = 0; block < registers; ++block)
      for (Index part = 0; (first + part) * kLanes < high; ++part) {
        const auto by_column = transposed(&columns_[part * pitch_ + block * kLanes]);
#pragma GCC unroll 8
        for (Index lane = 0; lane < kLanes; ++lane)
          if (const Index j = (first + part) * kLanes + lane; j >= low && j < high)
            values_[block * pitch_ + j - plan.first] = plan.taper(j) * by_column[lane];
      }
  }
  for (Index block = 0; block < registers; ++block)
    plan.real_fft.forward(&values_[block * pitch_]);
}

Complex MatrixTransform::operator()(Index first, Index second) const {
  const auto [real, imag] = unpack_from(
      [&](Index p) {
        const auto [x, y] = unpack_from(
            [&](Index q) -> double { return values_[p / kLanes * pitch_ + q][p % kLanes]; },
            fft_bin(second, delays_), delays_);
        return Complex(x, -y);
      },
      fft_bin(first, delays_), delays_);
  return {real.real() - imag.imag(), real.imag() + imag.real()};
}

} // namespace delayspec
