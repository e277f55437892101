#include "frequency/filled_spectrum.hpp"

#include "streams/radiometer.hpp"
#include "support/constants.hpp"

#include <numeric>

namespace delayspec {
namespace {

/// A spectrum is dropped if filling raises its mean noise variance by more than this factor. A gap
/// of 2 MHz in the middle of a 15 MHz band, filled within 500 ns, comes to about half of it.
constexpr double kMostNoiseGrowth = 10;

/// A sum on diagonals holds up to this many rows of X more than a single spectrum has.
constexpr Index kSpareNoiseRows = 8;

/// Writes the products of `Rows` rows from `first` on with `Others` rows from `other` on. If those
/// are the same rows, only the lower triangle is written.
template <Index Rows, Index Others, bool kSame>
void write_block(const RowMatrix &rows, const Lanes *scales, Index first, Index other,
                 RealMatrix &out) {
  const auto left = rows.some<Rows>(first);
  const auto right = rows.some<Others>(other);
  // The spare column lets the totals below be taken in pairs when `Others` is odd.
  Lanes sums[Rows][Others + 1] = {};
  for (Index k = 0, stride = rows.stride(); k < stride; ++k) {
    Lanes scaled[Rows];
#pragma GCC unroll 4
    for (Index i = 0; i < Rows; ++i)
      scaled[i] = scales[k] * left[i][k];
#pragma GCC unroll 4
    for (Index j = 0; j < Others; ++j) {
      const Lanes value = in_register(right[j][k]);
#pragma GCC unroll 4
      for (Index i = 0; i < Rows; ++i)
        if (!kSame || j <= i)
          sums[i][j] += scaled[i] * value;
    }
  }
  // `out` has room for whole blocks.
#pragma GCC unroll 4
  for (Index i = 0; i < Rows; ++i)
#pragma GCC unroll 2
    for (Index j = 0; j < Others; j += 2)
      if (!kSame || j <= i)
        std::copy_n(totals(sums[i][j], sums[i][j + 1]).data(), 2, &out(first + i, other + j));
}

/// Writes sum_k rows[i, k] scales[k] rows[j, k] to `out` for j <= i, from the row `first` on.
template <Index Rows = kBlockWidth>
void write_row_products(const RowMatrix &rows, const Lanes *scales, RealMatrix &out,
                        Index first = 0) {
  for (; first + Rows <= rows.count(); first += Rows) {
    for (Index other = 0; other < first; other += 4)
      write_block<Rows, 4, false>(rows, scales, first, other, out);
    write_block<Rows, Rows, true>(rows, scales, first, first, out);
  }
  if constexpr (Rows > 1)
    write_row_products<Rows - 1>(rows, scales, out, first);
}

ScaledRows all_rows(const RowMatrix &matrix, const double *column_scales) {
  ScaledRows rows{matrix, column_scales, std::vector<Index>(matrix.count())};
  std::iota(rows.places.begin(), rows.places.end(), 0);
  return rows;
}

} // namespace

void FilledSpectrum::clear() {
  values.setZero();
  filling.clear();
  half_noise.clear();
  noise_diagonals.clear();
  main_diagonal_.clear();
  weight = gain = noise = radiometer_noise = count = 0;
  fills_ = 0;
}

void FilledSpectrum::add(const FilledSpectrum &other) {
  filling.add(other.filling);
  half_noise.add(other.half_noise);
  other.add_noise_of_fills(half_noise);
  add_totals(other);
}

void FilledSpectrum::add_on_diagonals(FilledSpectrum &single, const ChannelPlan &plan,
                                      DiagonalChoice choice) {
  half_noise.diagonal += single.half_noise.diagonal;
  add_totals(single);
  ScaledRows rows = single.noise_of_fills_in_place();
  // Flags that last keep adding to the same few rows, which is cheaper than adding to diagonals.
  const Index most_rows = std::min(single.fills_ + kSpareNoiseRows, most_noise_rows(plan.channels));
  half_noise.expect_at_most(most_noise_rows(plan.channels));
  const auto add_to_rows = [&](Index place) {
    const Index channel = rows.matrix.channel(place);
    if (half_noise.place_of(channel) < 0 && half_noise.count() >= most_rows)
      return false;
    half_noise.row_of(channel) +=
        rows.matrix.row(place) * RealArray::Map(rows.column_scales, plan.channels);
    return true;
  };
  if (single.flags_persist_)
    rows.places.erase(std::remove_if(rows.places.begin(), rows.places.end(), add_to_rows),
                      rows.places.end());
  const bool has_all_rows = static_cast<Index>(rows.places.size()) == single.fills_;
  // The summed operator has outgrown the cache, so its rows are fetched during the diagonals' work.
  noise_diagonals.add(plan, choice, rows, filling.rows_matching(single.filling),
                      has_all_rows ? &single.main_diagonal_ : nullptr);
  single.restore_filling();
  filling.add(single.filling);
}

void FilledSpectrum::add_on_main_diagonal(FilledSpectrum &single, const ChannelPlan &plan,
                                          double response_factor, double noise_factor) {
  filling.diagonal += response_factor * single.filling.diagonal;
  half_noise.diagonal += noise_factor * single.half_noise.diagonal;
  add_totals(single, response_factor, noise_factor);
  if (!single.main_diagonal_.empty())
    return noise_diagonals.add(single.main_diagonal_, noise_factor);
  ScaledRows rows = single.noise_of_fills_in_place();
  rows.factor = noise_factor;
  noise_diagonals.add(plan, {}, rows);
  single.restore_filling();
}

void FilledSpectrum::move_noise_to_diagonals(const ChannelPlan &plan, DiagonalChoice choice) {
  if (noise_diagonals.empty())
    return;
  const RealArray ones = RealArray::Ones(plan.channels);
  noise_diagonals.add(plan, choice, all_rows(half_noise, ones.data()));
  half_noise.clear_rows();
}

ScaledRows FilledSpectrum::noise_of_fills_in_place() {
  double *scales = as_doubles(weighted_variance_.data());
  for (Index i = 0; i < fills_; ++i) {
    scales[filling.channel(i)] = 1;
    for (Index j = 0; j <= i; ++j)
      filling.row(i)(filling.channel(j)) = between_fills_(i, j);
  }
  return all_rows(filling, scales);
}

void FilledSpectrum::restore_filling() {
  for (Index i = 0; i < fills_; ++i)
    for (Index j = 0; j <= i; ++j)
      filling.row(i)(filling.channel(j)) = 0;
}

void FilledSpectrum::add_noise_of_fills(RowMatrix &sum) const {
  if (fills_ == 0)
    return;
  sum.add_rows(filling, [scales = weighted_variance_.data()](Index k) { return scales[k]; });
  for (Index i = 0; i < fills_; ++i) {
    auto row = sum.row_of(filling.channel(i));
    for (Index j = 0; j <= i; ++j)
      row(filling.channel(j)) += between_fills_(i, j);
  }
}

const RowMatrix &FilledSpectrum::whole_half_noise(RowMatrix &scratch) const {
  if (fills_ == 0)
    return half_noise;
  scratch.clear_rows();
  scratch.diagonal = half_noise.diagonal;
  add_noise_of_fills(scratch);
  return scratch;
}

void FilledSpectrum::add_totals(const FilledSpectrum &other, double response_factor,
                                double noise_factor) {
  weight += response_factor * other.weight;
  gain += response_factor * other.gain;
  noise += noise_factor * other.noise;
  radiometer_noise += noise_factor * other.radiometer_noise;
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
  // Flags are sparse, so eight of them are tested at once.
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
  out.flags_persist_ = filler_.flags_persist(flagged_);
  if (!filler_.set_flags(flagged_))
    return false;
  RowMatrix &filling = out.filling;
  filler_.add_rows(weight, filling);
  filler_.fill_values(out.values.data());
  out.fills_ = filling.count();
  out.weighted_variance_.resize(filling.stride());
  RealArray::Map(as_doubles(out.weighted_variance_.data()), plan_.channels) = weight * variance_;
  RealMatrix &between = out.between_fills_;
  if (between.rows() < out.fills_ + 4)
    between.resize(out.fills_ + 4, out.fills_ + 4);
  write_row_products(filling, out.weighted_variance_.data(), between);
  double added = 0;
  for (Index i = 0; i < out.fills_; ++i) {
    between.row(i).head(i + 1) *= 1 / weight;
    added += taper_squared_(flagged_[i]) * between(i, i) / (weight * weight);
    between(i, i) /= 2; // X + X^T counts it twice.
  }
  const double unflagged = noise / (taper_squared_ * filling.diagonal).sum() * whole_taper_;
  return noise + added <= kMostNoiseGrowth * unflagged;
}

void SpectrumFiller::set_sky_share(const double *exposure, const RealArray &kept) {
  const auto exposures = RealArray::Map(exposure, plan_.channels);
  const auto measured = kept > 0 && exposures > 0;
  const double least = measured.select(exposures, kInfinity).minCoeff();
  sky_share_ = measured.select(least / exposures, 0);
}

void SpectrumFiller::apply_sky_share(FilledSpectrum &out) const {
  out.filling.diagonal *= sky_share_;
  if (out.fills_ == 0)
    return;
  for (Index row = 0; row < out.fills_; ++row)
    out.filling.row(row) *= sky_share_;
  // The noise of the fills is worked out from those rows, so the share must cancel there.
  auto variance = RealArray::Map(as_doubles(out.weighted_variance_.data()), plan_.channels);
  variance = (sky_share_ > 0).select(variance / sky_share_, 0);
}

double SpectrumFiller::radiometer_route(const double *exposure, const double *kept) const {
  const double *weights = taper_squared_.data(), *variance = variance_.data();
  if (!exposure)
    return radiometer_noise_of_row(plan_.channels, [&](auto &sums, auto at) {
      sums.add_evenly_exposed(at(weights) * at(kept), at(weights) * at(variance));
    });
  return radiometer_noise_of_row(plan_.channels, [&](auto &sums, auto at) {
    const Lanes weight = at(weights), unflagged = at(kept);
    sums.add({weight * unflagged, weight * at(variance), keep(unflagged > 0.0, at(exposure))});
  });
}

void SpectrumFiller::operator()(const Streams &streams, const View<const Complex, 5> &weightings,
                                const std::array<Index, 3> &at, FilledSpectrum &out,
                                OperatorCounts &counts) {
  out.filling.clear_rows();
  out.half_noise.clear_rows();
  out.fills_ = 0;
  out.main_diagonal_.clear();
  out.weighting = weightings ? weightings.at(at[0], at[1], at[2]) : nullptr;
  out.weighting_stride = weightings.strides[3];
  load(streams, at, out, counts.rejects);
  const RealArray &kept = out.filling.diagonal;
  const double *exposure = streams.exposure ? streams.exposure.at(at[0], at[1], at[2]) : nullptr;
  const bool has_sky_share = plan_.response_from_exposure && exposure;
  if (has_sky_share)
    set_sky_share(exposure, kept);
  const double gain =
      std::sqrt(has_sky_share ? (response_ * sky_share_.square()).sum() : (response_ * kept).sum());
  // A weighting can bring in channels that the taper does not see.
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
  double u = 1;
  if (weighting_)
    u = weighting_ == Weighting::kNoise ? gain / noise : 1 / gain;
  if (plan_.fill.size() && !flagged_.empty()) {
    if (!fill(u, noise, out)) {
      ++counts.too_wide;
      return out.clear();
    }
    ++counts.filled;
  }

  out.radiometer_noise = radiometer_ ? u * u * radiometer_route(exposure, kept.data()) : 0.0;
  RealArray::Map(reinterpret_cast<double *>(out.values.data()), 2 * plan_.channels) *= u;
  out.filling.diagonal *= u;
  out.half_noise.diagonal = u * u / 2 * variance_;
  out.weight = u;
  out.gain = u * gain;
  out.noise = u * u * noise;
  out.count = 1;
  if (has_sky_share)
    apply_sky_share(out);
}

} // namespace delayspec
