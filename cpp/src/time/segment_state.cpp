#include "time/segment_state.hpp"

#include "streams/phases.hpp"
#include "time/mixing.hpp"

namespace delayspec {

void IntervalSums::add(const ResponseTerms &interval, const std::vector<FilledSpectrum> &streams,
                       Pairing pairing, Index splits, Index slots) {
  const auto size = static_cast<Index>(streams.size());
  const auto sum_over_streams = [&](double FilledSpectrum::*member, auto term) {
    std::vector<double> values;
    for (const FilledSpectrum &stream : streams)
      values.push_back(stream.*member);
    PartnerSums<double> partners(splits, size / splits, 0);
    partners.update(pairing, values);
    double sum = 0;
    for (Index a = 0; a < size; ++a)
      sum += term(streams[a], partners.earlier[a] + partners.later[a]);
    return sum;
  };
  const double own_weight = sum_over_streams(
      &FilledSpectrum::weight, [](const auto &a, double others) { return a.weight * others / 2; });
  const double own_noise = sum_over_streams(
      &FilledSpectrum::noise, [](const auto &a, double others) { return a.noise * others / 2; });
  coupling += sum_over_streams(&FilledSpectrum::weight, [](const auto &a, double others) {
    return a.noise * others * others;
  });
  radiometer += interval.radiometer_ratio * own_noise;
  weight_per_slot += own_weight / slots;
  weight += own_weight;
  noise += own_noise;
  if (terms.weight.size() == 0) {
    terms = interval;
    return;
  }
  terms.weight += interval.weight;
  terms.noise += interval.noise;
  terms.coupling += interval.coupling;
  terms.noise_entries += interval.noise_entries;
  terms.coupling_entries += interval.coupling_entries;
  terms.channel_noise += interval.channel_noise;
  terms.tones += interval.tones;
}

ResponseTerms IntervalSums::scaled_to(const ModeSums &modes) const {
  ResponseTerms scaled = terms;
  scaled.weight *= modes.weight / weight;
  scaled.tones *= modes.weight / weight;
  scaled.full_weight.setZero();
  scaled.noise *= ratio(modes.noise, noise);
  scaled.noise_entries *= ratio(modes.noise, noise);
  scaled.coupling_imag = terms.coupling * ratio(modes.coupling_imag, coupling);
  scaled.coupling *= ratio(modes.coupling, coupling);
  scaled.coupling_entries *= ratio(modes.coupling, coupling);
  scaled.radiometer_ratio = ratio(radiometer, noise);
  return scaled;
}

SegmentState::SegmentState(const GroupEstimator &given, const TimeModes &given_modes,
                           Index given_baselines)
    : estimator(given), plan(estimator.plan()), splits(given_modes.weights.shape[0]),
      baselines(given_baselines), streams(splits * baselines), slots(given_modes.weights.shape[1]),
      mode_count(given_modes.weights.shape[2]), channels(plan.channels().channels),
      folds_fills(given_modes.only_ratio && !has_weighting() && !plan.options.between_delays),
      interval_edges(given_modes.cells.data, given_modes.cells.data + given_modes.cells.shape[0]),
      moments(streams, ComplexMatrix::Zero(mode_count + given_modes.notch.shape[2], channels)),
      weights(RealMatrix::Zero(streams, slots)), noise(weights),
      open_interval(streams, FilledSpectrum(channels)) {
  if (plan.plain)
    throw std::invalid_argument("a segment needs an operator in frequency, if only the identity");
  for (Index split = 0; split < splits; ++split)
    modes.emplace_back(given_modes, split);
}

ComplexMatrix SegmentState::amplitudes(Index stream, const ComplexMatrix &fit) const {
  ComplexMatrix mixed = moments[stream].topRows(mode_count);
  if (fit.size())
    mixed -= product(fit, moments[stream].bottomRows(fit.cols()));
  return mixed;
}

void SegmentState::advance(Index count, const Waterfall &waterfall, const StopSignal &stop) {
  for (Index k = 0; waterfall.bins && k < count; ++k)
    waterfall.weights(waterfall.bins(k)) += weights.col(next_slot + k).sum();
  next_slot += count;
  if (night || slots_left_in_interval() > 0)
    return;
  if (plan.noise_diagonals)
    for (FilledSpectrum &stream : open_interval)
      stream.move_noise_to_diagonals(plan.channels(), *plan.noise_diagonals);
  PairResponse response(plan, splits, baselines, has_weighting(), stop);
  finished_intervals.add(response(open_interval, false), open_interval, plan.options.pairing,
                         splits, next_slot - interval_edges[interval]);
  for (FilledSpectrum &stream : open_interval)
    stream.clear();
  ++interval;
}

PartialWaterfall::PartialWaterfall(const Waterfall &waterfall, Index slots)
    : waterfall_(waterfall) {
  if (waterfall.bins)
    values_.setZero(waterfall.bins(slots - 1) + 1 - waterfall.bins(0), waterfall.values.shape[1]);
}

void PartialWaterfall::add(Index slot, const ComplexArray &values) {
  if (waterfall_.bins)
    values_.row(waterfall_.bins(slot) - waterfall_.bins(0)) += values.matrix().transpose();
}

void PartialWaterfall::merge() const {
  for (Index bin = 0; bin < values_.rows(); ++bin)
    Eigen::RowVectorXcd::Map(waterfall_.values.at(waterfall_.bins(0) + bin), values_.cols()) +=
        values_.row(bin);
}

StreamMixer::StreamMixer(SegmentState &segment)
    : segment_(segment), filler_(segment.plan.channels(), segment.plan.options.weighting,
                                 segment.plan.options.radiometer),
      filled_(segment.channels), previous_(segment.channels) {}

void StreamMixer::begin(Index split, Index baseline, Index offset, Index count) {
  split_ = split;
  baseline_ = baseline;
  offset_ = offset;
  taken_ = 0;
  // The rows are padded, so that they do not evict each other from the cache.
  batch_.resize(count, ((segment_.channels + 3) / 4 * 4) | 4);
}

void StreamMixer::record_next(double weight, double noise) {
  const Index slot = segment_.next_slot + offset_ + taken_++;
  segment_.weights(stream(), slot) = weight;
  segment_.noise(stream(), slot) = noise;
}

FilledSpectrum &StreamMixer::take(const Streams &streams, Index time, PartialWaterfall &waterfall) {
  if (segment_.night)
    std::swap(filled_, previous_);
  filler_(streams, {}, {split_, baseline_, time}, filled_, counts);
  batch_.row(taken_).head(segment_.channels) = filled_.values;
  FilledSpectrum &interval = segment_.open_interval[stream()];
  if (segment_.folds_fills)
    interval.add_on_main_diagonal(filled_, segment_.plan.channels());
  else if (const auto &choice = segment_.plan.noise_diagonals)
    interval.add_on_diagonals(filled_, segment_.plan.channels(), *choice);
  else
    interval.add(filled_);
  if (auto &night = segment_.night; night && night->unflagged[stream()].size())
    night->unflagged[stream()].row(
        night->interval_of_slot[segment_.next_slot + offset_ + taken_]) +=
        filled_.filling.diagonal.matrix();
  waterfall.add(offset_ + taken_, filled_.values);
  record_next(filled_.weight, filled_.noise);
  return filled_;
}

void StreamMixer::take_nothing() { record_next(0, 0); }

void StreamMixer::take_difference(FilledSpectrum &a, FilledSpectrum &b,
                                  std::array<double, 2> delays, ChannelGrid grid) {
  const Index channels = segment_.channels;
  auto difference = ComplexArray::Map(&batch_(taken_, 0), channels);
  if (a.count == 0 || b.count == 0)
    return take_nothing();
  const double gain = (a.gain / a.weight + b.gain / b.weight) / 2;
  const double noise = (a.noise / (a.weight * a.weight) + b.noise / (b.weight * b.weight)) / 2;
  const double u = segment_.plan.options.weighting == Weighting::kNoise ? gain / noise : 1 / gain;
  // The two spectra hold their own weights, which give way to that of the difference.
  const double of_a = std::sqrt(0.5) * u / a.weight, of_b = std::sqrt(0.5) * u / b.weight;
  difference = of_a * a.values;
  filled_.values = of_b * b.values;
  apply_delay(delays[0], grid, difference.data(), channels);
  apply_delay(delays[1], grid, filled_.values.data(), channels);
  difference -= filled_.values;
  // Rephasing moves the noise by a nanosecond or so in delay, which is far below the resolution.
  FilledSpectrum &interval = segment_.open_interval[stream()];
  interval.add_on_main_diagonal(a, segment_.plan.channels(), u / (2 * a.weight), of_a * of_a);
  interval.add_on_main_diagonal(b, segment_.plan.channels(), u / (2 * b.weight), of_b * of_b);
  record_next(u, u * u * noise);
}

void StreamMixer::add(const Streams &streams, Index split, Index baseline, Index first_time,
                      Index count, Index offset, PartialWaterfall &waterfall) {
  begin(split, baseline, offset, count);
  for (Index k = 0; k < count; ++k)
    take(streams, first_time + k, waterfall);
  mix();
}

void StreamMixer::mix() {
  const SplitModes &modes = segment_.modes[split_];
  ComplexMatrix &moments = segment_.moments[stream()];
  const Index slot = segment_.next_slot + offset_;
  const Index channels = segment_.channels;
  Index first = segment_.mode_count, end = 0;
  // Slots without data are left out, which are half of those of a night's differences.
  with_data_.clear();
  for (Index k = slot; k < slot + batch_.rows(); ++k) {
    if (segment_.weights(stream(), k) == 0)
      continue;
    if (const auto row = static_cast<Index>(with_data_.size()); row != k - slot)
      batch_.row(row) = batch_.row(k - slot);
    with_data_.push_back(k);
    first = std::min(first, modes.support[k][0]);
    end = std::max(end, modes.support[k][1]);
  }
  const auto count = static_cast<Index>(with_data_.size());
  const View<const Complex, 2> spectra{batch_.data(), {count, channels}, {batch_.cols(), 1}};
  const auto add_modes = [&](const auto &by_slot, auto &mixing, Index first_moment) {
    using Factor = typename std::decay_t<decltype(mixing)>::Scalar;
    const Index used = by_slot.cols();
    mixing.resize(used, count);
    for (Index k = 0; k < count; ++k)
      mixing.col(k) = by_slot.row(with_data_[k]);
    add_mixed(View<const Factor, 2>::packed(mixing.data(), {used, count}), spectra,
              View<Complex, 2>::packed(&moments(first_moment, 0), {used, channels}));
  };
  if (first < end)
    add_modes(modes.weights.middleCols(first, end - first), mixing_, first);
  if (count > 0 && modes.notch.cols() > 0)
    add_modes(modes.notch.real(), notch_mixing_, segment_.mode_count);
}

} // namespace delayspec
