#include "frequency/channel_plan.hpp"

#include "support/constants.hpp"

namespace delayspec {
namespace {

Index band_size(const Band &band, const OperatorOptions &options) {
  const Index channels = band.taper.shape[0], size = options.delays ? options.delays : channels;
  if (options.first_channel < 0 || size < 1 || options.first_channel + size > channels)
    throw std::invalid_argument("the band must lie within the channels");
  return size;
}

} // namespace

ChannelPlan::ChannelPlan(const Band &band, const OperatorOptions &options)
    : channels(band.taper.shape[0]), first(options.first_channel), delays(band_size(band, options)),
      taper(RealArray::Zero(channels)), kappa(RealArray::Map(band.kappa.data, channels)),
      most_flagged(options.most_flagged), least_response(options.least_response), fft(delays),
      real_fft(delays), roots(delays) {
  taper.segment(first, delays) = RealArray::Map(band.taper.at(first), delays);
  for (Index k = 0; k < delays; ++k)
    roots(k) = std::polar(1.0, -2 * kPi * k / delays);
  if (options.fill)
    fill = Eigen::Map<const RealMatrix, 0, Eigen::OuterStride<>>(options.fill.data, channels,
                                                                 channels, options.fill.strides[0]);
  if (options.weighting)
    weighted = weighted_transform(options.weighting.data, options.weighting.strides[0]);
}

void ChannelPlan::transform(Complex *values) const {
  fft.forward(values);
  std::rotate(values, values + fft_bin(0, delays), values + delays);
}

void ChannelPlan::waves(Index channel, Complex *out) const {
  const Index step = channel - first;
  for (Index k = 0, turn = fft_bin(0, delays) * step % delays; k < delays; ++k) {
    out[k] = roots(turn);
    turn += turn + step < delays ? step : step - delays;
  }
}

ComplexMatrix ChannelPlan::weighted_transform(const Complex *weighting, Index row_stride) const {
  ComplexMatrix result(delays, channels);
  Eigen::VectorXcd column(delays);
  for (Index j = 0; j < channels; ++j) {
    for (Index i = first; i < first + delays; ++i)
      column(i - first) = taper(i) * (weighting ? weighting[i * row_stride + j] : Complex(i == j));
    transform(column.data());
    result.col(j) = column;
  }
  return result;
}

FrequencyOperator::FrequencyOperator(const Band &band, const OperatorOptions &options)
    : plan_(std::make_shared<ChannelPlan>(band, options)) {}

Index FrequencyOperator::channels() const { return plan_->channels; }
Index FrequencyOperator::delays() const { return plan_->delays; }

} // namespace delayspec
