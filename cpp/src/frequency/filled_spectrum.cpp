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
  folded_noise.setZero();
  weight = gain = noise = radiometer_noise = count = 0;
}

void FilledSpectrum::add(const FilledSpectrum &other) {
  filling.add(other.filling);
  half_noise.add(other.half_noise);
  add_totals(other);
}

void FilledSpectrum::add_folded(const FilledSpectrum &other, const ChannelPlan &plan) {
  filling.diagonal += other.filling.diagonal;
  half_noise.diagonal += other.half_noise.diagonal;
  if (other.half_noise.count() && !folded_noise.size())
    folded_noise.setZero(2 * plan.delays);
  fold_rows(plan, other.half_noise, plan.taper, 2, folded_noise);
  add_totals(other);
}

void FilledSpectrum::add_totals(const FilledSpectrum &other) {
  weight += other.weight;
  gain += other.gain;
  noise += other.noise;
  radiometer_noise += other.radiometer_noise;
  count += other.count;
}

void fold_rows(const ChannelPlan &plan, const RowMatrix &matrix, const RealArray &columns,
               double factor, RealArray &sums) {
  const Index first = plan.first, delays = plan.delays;
  for (Index k = 0; k < matrix.count(); ++k)
    if (const Index channel = matrix.channel(k); plan.taper(channel) != 0)
      sums.segment(delays + first - channel, delays) +=
          factor * plan.taper(channel) * (columns * matrix.row(k)).segment(first, delays);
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
  for (Index first = 0; first < size; first += 8) {
    std::uint64_t eight = 1;
    if (first + 8 <= size)
      std::memcpy(&eight, flags + first, 8);
    for (Index k = first; eight && k < std::min(first + 8, size); ++k)
      if (flags[k])
        leave_out(k);
  }
  // Bad values are rare, so look at the sums first.
  const auto parts = RealArray::Map(reinterpret_cast<double *>(out.values.data()), 2 * size);
  if (std::isfinite(parts.sum() + variance_.sum()) && variance_.minCoeff() >= 0)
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

bool SpectrumFiller::fill(double weight, double noise, FilledSpectrum &out) {
  RowMatrix &filling = out.filling, &half = out.half_noise;
  if (!filler_.add_rows(plan_.filter(), flagged_, weight, filling))
    return false;
  const Index count = filling.count();
  for (Index i = 0; i < count; ++i)
    half.new_row(flagged_[i]) = filling.row(i) * (weight * variance_);
  // The fills' rows are zero at all flags, so these elements do not disturb the next products.
  for (Index first = 0; first < count; first += 4) {
    const Index end = std::min(first + 4, count);
    for (Index other = 0; other < end; other += 2) {
      const auto dots = dot_rows(half.some<4>(first), filling.some<2>(other), half.stride());
      for (Index i = first; i < end; ++i)
        for (Index j = other; j < std::min(other + 2, i + 1); ++j)
          half.row(i)(flagged_[j]) = dots[i - first][j - other] / (j == i ? 2 * weight : weight);
    }
  }
  double added = 0;
  for (Index i = 0; i < count; ++i)
    added += 2 * taper_squared_(flagged_[i]) * half.row(i)(flagged_[i]) / (weight * weight);
  filler_.fill_values(filling, 1 / weight, out.values.data());
  const double unflagged = noise / (taper_squared_ * filling.diagonal).sum() * whole_taper_;
  return noise + added <= kMostNoiseGrowth * unflagged;
}

double SpectrumFiller::radiometer_route(const double *exposure, const double *kept) const {
  const double *weights = taper_squared_.data(), *variance = variance_.data();
  const auto sum = [&](auto exposure_at) {
    return radiometer_noise_of_row(plan_.channels, [&](auto at) {
      const auto weight = at(weights), unflagged = at(kept);
      return RadiometerTerm<Lanes>{weight * unflagged, weight * at(variance),
                                   keep(unflagged > 0.0, exposure_at(at))};
    });
  };
  return exposure ? sum([&](auto at) { return at(exposure); })
                  : sum([](auto) { return all_lanes(1); });
}

void SpectrumFiller::operator()(const Streams &streams, const View<const Complex, 5> &weightings,
                                const std::array<Index, 3> &at, FilledSpectrum &out,
                                OperatorCounts &counts) {
  out.filling.clear_rows();
  out.half_noise.clear_rows();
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
  if (lost > plan_.most_flagged * (1 + 1e-12) * whole_taper_) {
    ++counts.too_flagged;
    return out.clear();
  }
  const double noise = (taper_squared_ * variance_).sum();
  if (weighting_ == Weighting::kNoise && noise == 0) {
    ++counts.rejects.noiseless;
    return out.clear();
  }
  const double u = !weighting_ ? 1 : weighting_ == Weighting::kNoise ? gain / noise : 1 / gain;
  if (plan_.fill.size() && !flagged_.empty()) {
    const bool filled = fill(u, noise, out);
    ++(filled ? counts.filled : counts.too_wide);
    if (!filled)
      return out.clear();
  }

  const double *exposure = streams.exposure ? streams.exposure.at(at[0], at[1], at[2]) : nullptr;
  out.radiometer_noise = radiometer_ ? u * u * radiometer_route(exposure, kept.data()) : 0.0;
  RealArray::Map(reinterpret_cast<double *>(out.values.data()), 2 * plan_.channels) *= u;
  out.filling.diagonal *= u;
  out.half_noise.diagonal = u * u / 2 * variance_;
  out.weight = u;
  out.gain = u * gain;
  out.noise = u * u * noise;
  out.count = 1;
}

} // namespace delayspec
