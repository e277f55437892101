#include "frequency/filled_spectrum.hpp"

#include "streams/radiometer.hpp"
#include "support/constants.hpp"

namespace delayspec {
namespace {

/// A gap of 2 MHz in the middle of a 15 MHz band, filled within 500 ns, comes to about half this.
constexpr double kMostNoiseGrowth = 10;

} // namespace

void FilledSpectrum::clear() {
  values.setZero();
  filling.clear();
  half_noise.clear();
  weight = gain = noise = radiometer_noise = count = 0;
}

void FilledSpectrum::add(const FilledSpectrum &other) {
  filling.add(other.filling);
  half_noise.add(other.half_noise);
  weight += other.weight;
  gain += other.gain;
  noise += other.noise;
  radiometer_noise += other.radiometer_noise;
  count += other.count;
}

void SpectrumFiller::load(const Streams &streams, const std::array<Index, 3> &at,
                          FilledSpectrum &out, Rejects &rejects) {
  const Index size = plan_.channels;
  const auto row = [&](const auto &view) { return view.at(at[0], at[1], at[2]); };
  std::visit([&](const auto &view) { std::copy_n(row(view), size, out.values.data()); },
             streams.data);
  std::visit([&](const auto &view) { std::copy_n(row(view), size, variance_.data()); },
             streams.variance);
  const Flag *flags = row(streams.flags);
  out.filling.diagonal.setOnes();
  flagged_.clear();
  const auto leave_out = [&](Index k) {
    flagged_.push_back(k);
    out.values(k) = variance_(k) = out.filling.diagonal(k) = 0;
  };
  for (Index k = 0; k < size; ++k)
    if (flags[k])
      leave_out(k);
  // Bad values are rare, so look at the sums first.
  const Complex sum = out.values.sum();
  if (std::isfinite(sum.real() + sum.imag() + variance_.sum()) && variance_.minCoeff() >= 0)
    return;
  for (Index k = 0; k < size; ++k) {
    const bool finite = std::isfinite(out.values(k).real()) && std::isfinite(out.values(k).imag());
    if (finite && variance_(k) >= 0 && variance_(k) < kInfinity)
      continue;
    if (variance_(k) != kInfinity)
      ++(finite ? rejects.variance : rejects.data);
    leave_out(k);
  }
}

bool SpectrumFiller::fill(FilledSpectrum &out) {
  RowMatrix &filling = out.filling, &noise = out.half_noise;
  if (!filler_.add_rows(plan_.filter(), flagged_, filling))
    return false;
  double added = 0;
  for (Index i = 0; i < filling.count(); ++i) {
    auto row = noise.row_for(flagged_[i]);
    row = filling.row(i) * variance_;
    // The fills' rows are zero at all flags, so these elements do not disturb the next products.
    for (Index j = 0; j <= i; ++j)
      row(flagged_[j]) = (row * filling.row(j)).sum() / (j == i ? 2 : 1);
    added += 2 * taper_squared_(flagged_[i]) * row(flagged_[i]);
  }
  fill_values(filling, out.values.data());
  const double unflagged =
      out.noise / (taper_squared_ * filling.diagonal).sum() * taper_squared_.sum();
  return out.noise + added <= kMostNoiseGrowth * unflagged;
}

void SpectrumFiller::operator()(const Streams &streams, const View<const Complex, 5> &weightings,
                                const std::array<Index, 3> &at, FilledSpectrum &out,
                                OperatorCounts &counts) {
  out.filling.clear();
  out.half_noise.clear();
  out.weighting = weightings ? weightings.at(at[0], at[1], at[2]) : nullptr;
  out.weighting_stride = weightings.strides[3];
  load(streams, at, out, counts.rejects);
  const RealArray &kept = out.filling.diagonal;
  // A weighting can bring in channels that the taper does not see.
  const double gain = std::sqrt((response_ * kept).sum());
  if (static_cast<Index>(flagged_.size()) == plan_.channels || (weighting_ && !(gain > 0)))
    return out.clear();
  double lost = 0;
  for (const Index channel : flagged_)
    lost += taper_squared_(channel);
  if (lost > plan_.most_flagged * (1 + 1e-12) * taper_squared_.sum()) {
    ++counts.too_flagged;
    return out.clear();
  }
  const double noise = out.noise = (taper_squared_ * variance_).sum();
  out.half_noise.diagonal = variance_ / 2;
  if (plan_.fill.size() && !flagged_.empty()) {
    const bool filled = fill(out);
    ++(filled ? counts.filled : counts.too_wide);
    if (!filled)
      return out.clear();
  }
  if (weighting_ == Weighting::kNoise && noise == 0) {
    ++counts.rejects.noiseless;
    return out.clear();
  }

  const double u = !weighting_ ? 1 : weighting_ == Weighting::kNoise ? gain / noise : 1 / gain;
  out.radiometer_noise = 0;
  if (radiometer_) {
    const double *exposure = streams.exposure ? streams.exposure.at(at[0], at[1], at[2]) : nullptr;
    out.radiometer_noise = u * u * radiometer_noise<double>(plan_.channels, [&](Index k) {
                             return RadiometerTerm<double>{
                                 taper_squared_(k) * kept(k), taper_squared_(k) * variance_(k),
                                 exposure && kept(k) > 0 ? exposure[k] : 1.0};
                           });
  }
  out.values *= u;
  out.filling.scale(u);
  out.half_noise.scale(u * u);
  out.weight = u;
  out.gain = u * gain;
  out.noise = u * u * noise;
  out.count = 1;
}

} // namespace delayspec
