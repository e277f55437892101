// The estimator without an operator in frequency. With the weight u of each stream, its delay
// spectrum y and its noise n, the sums over times t and pairs (a, b) are
//
//     Z     = sum u_a u_b / M_ab
//     Z P   = sum u_a u_b conj(y_a) y_b
//     V_N   = sum u_a^2 u_b^2 n_a n_b / (2 Z^2)
//     V_S   = sum_t P_t C_t / (2 Z^2)
//
// Here M_ab = 1 / sum_nu kappa r_a r_b normalises one pair, for the response kappa of each channel
// and the taper r, which is zero under a flag.
//
// Each y is sky plus noise. Noise times noise gives the variance V_N, and sky times noise gives
// V_S. The noise of a stream meets the sky in all its partners at once, so those terms add in
// amplitude. That is why pairs that share a baseline are not independent. Per unit of the sky's
// power, one time adds the *coupling*
//
//     C_t   = sum_a u_a^2 n_a sum_nu kappa (sum_{b paired with a} u_b r_b)^2,
//
// which two_split_overlap.hpp sums for the usual pairing, and signal_coupling.hpp for the others.
// The sky's power is not known, so the power P_t that this time measures stands in for it.
// `add_tile` forms P_t C_t, and bandpowers/finish.cpp divides by 2 Z^2. Noise can make that
// estimate of V_S negative, so the error bar is sqrt(V_N + max(V_S, 0)).

#include "spectra/tile_transform.hpp"
#include "sums/fused/baseline_bootstrap.hpp"
#include "sums/fused/two_split_overlap.hpp"
#include "sums/group_worker.hpp"
#include "sums/pair_distribution.hpp"

namespace delayspec {
namespace {

template <class TimeLanes> class FusedWorker final : public GroupWorker {
public:
  FusedWorker(const GroupPlan &plan, const WorkerSetup &setup, const StopSignal &stop)
      : plan_(plan), options_(plan.options), setup_(setup), stop_(stop),
        transform_(plan.band, plan.channels().fft, options_.radiometer),
        layout_(plan.channels().channels, bool(plan.covariance), options_.window),
        walk_(setup.splits, layout_.size), partners_(setup.splits, setup.baselines, TimeLanes{}),
        products_(layout_.length), records_(setup.splits), tile_totals_(setup.splits),
        gaps_(setup.splits * gap_words(layout_.length)), weights_(setup.splits * setup.baselines),
        responses_(weights_.size()), partner_amplitudes_(weights_.size()),
        weighted_noise_(weights_.size()),
        channel_noise_(options_.radiometer && !plan.covariance ? layout_.length : 0),
        spectra_(kGroupSpectra * layout_.length), sums_(plan) {
    // The usual pairing saves two passes over memory, unless the bootstrap needs single records.
    if (setup.splits != 2 || options_.pairing != Pairing::kCrossBaseline || options_.baseline_draws)
      coupling_.emplace(options_.pairing, setup.splits, layout_.length);
    else
      overlap_.emplace(plan.band.kappa.data, layout_.length);
    if (options_.baseline_draws)
      bootstrap_.emplace(plan.band, options_, setup.splits, setup.baselines);
    if (plan.covariance)
      covariance_.emplace(*plan.covariance, layout_, setup.splits * setup.baselines);
    if (options_.redundancy)
      redundancy_.emplace(options_.redundancy, setup.splits, setup.baselines);
  }

  Index tile_times() const override { return kLanesOf<TimeLanes>; }

  void add_baseline(const Streams &streams, Index baseline, Index first_time) override {
    start_baseline(baseline);
    if (coupling_)
      add_any_pairing(streams, baseline, first_time);
    else
      add_two_splits(streams, baseline, first_time);
  }

  // The transform is linear, but only splits with the same flags went through the same one.
  bool add_difference_from(const GroupWorker &given, Index baseline) override {
    const auto *source = dynamic_cast<const FusedWorker *>(&given);
    if (!source || source->coupling_ || setup_.wants_signal_variance)
      return false;
    const Index gap_bytes = gap_words(layout_.length) * sizeof(TimeLanes);
    if (std::memcmp(source->gaps_of(0), source->gaps_of(1), gap_bytes) != 0)
      return false;
    start_baseline(baseline);
    walk_.step_one_split(baseline, [&](TimeLanes *record, TimeLanes *before) {
      const std::vector<TileTotals<TimeLanes>> &totals = source->tile_totals_;
      const TimeLanes noise = (totals[0].noise + totals[1].noise) / 2;
      complete_record(baseline, {noise, totals[0].response, TimeLanes{}}, record);
      products_.add_difference(layout_, plan_.band.kappa.data, source->records_[0],
                               source->records_[1], record + layout_.scalars, before);
    });
    return true;
  }

  void finish_tile(Index times, const std::int64_t *bootstrap_bins) override {
    if (coupling_) {
      add_tile(coupling_->real(), coupling_->imag());
    } else {
      products_.weight = overlap_->weight;
      add_tile(overlap_->coupling, overlap_->coupling);
    }
    if (redundancy_) {
      redundancy_->add();
      redundancy_->add_steady();
    }
    if (setup_.wants_distribution)
      add_distributions();
    if (bootstrap_)
      bootstrap_->add_tile(sums_.bootstrap, stop_);
    else if (bootstrap_bins)
      keep_times(times, bootstrap_bins);
  }

  double weighted_response(Index stream, Index time) const override {
    return responses_[stream][time];
  }

  PartialSums take_sums() override {
    const Index delays = layout_.length;
    RealMatrix &spectra = sums_.spectra;
    for (Index row = 0; row < DelaySums::kRows; ++row)
      spectra.row(row).setConstant(total(std::exchange(totals_[row], TimeLanes{})));
    for (Index delay = 0; delay < delays; ++delay) {
      TimeLanes *sums = spectra_.data() + kGroupSpectra * fft_bin(delay, delays);
      spectra(DelaySums::kPower, delay) = total(sums[kPower]);
      spectra(DelaySums::kPowerImag, delay) = total(sums[kPowerImag]);
      spectra(DelaySums::kSignal, delay) = total(sums[kSignal]);
      spectra(DelaySums::kSignalImag, delay) = total(sums[kSignalImag]);
      std::fill_n(sums, kGroupSpectra, TimeLanes{});
    }
    if (covariance_)
      take_covariance(covariance_->take_sums());
    if (redundancy_)
      sums_.redundancy = redundancy_->take_sums();
    return std::exchange(sums_, PartialSums(plan_));
  }

private:
  void start_baseline(Index baseline) {
    if (baseline % 16 == 15)
      stop_.check();
    if (baseline == 0)
      products_.clear();
  }

  void add_two_splits(const Streams &streams, Index baseline, Index time) {
    walk_.step_two_splits(
        baseline,
        [&](Index split, Index, TimeLanes *record) {
          load_record(streams, split, baseline, time, record);
          records_[split] = record;
        },
        [&](const TimeLanes *a, const TimeLanes *b, TimeLanes *before_a, TimeLanes *before_b) {
          if (baseline == 0) {
            overlap_->start({overlap_stream(0), overlap_stream(1)});
            products_.start_sum(layout_, a, before_a);
            products_.start_sum(layout_, b, before_b);
            return;
          }
          overlap_->add({overlap_stream(0), overlap_stream(1)});
          if (covariance_) {
            stop_.check();
            covariance_->add_two_splits(a, b, before_a, before_b);
          }
          products_.add_two_splits(layout_, a, b, before_a, before_b);
        });
  }

  MaskOf<TimeLanes> *gaps_of(Index split) const {
    return gaps_.data() + split * gap_words(layout_.length);
  }

  typename TwoSplitOverlap<TimeLanes>::Stream overlap_stream(Index split) const {
    const TimeLanes *record = records_[split], *scalars = record + layout_.scalars;
    return {record + layout_.weight, gaps_of(split), scalars[kUnitWeight], scalars[kWeightedNoise],
            tile_totals_[split].response};
  }

  void add_any_pairing(const Streams &streams, Index baseline, Index time) {
    const double *kappa = plan_.band.kappa.data;
    if (baseline == 0 && setup_.wants_signal_variance)
      coupling_->clear();
    walk_.step(
        options_.pairing, baseline, setup_.baselines,
        [&](Index split, Index, TimeLanes *record) {
          load_record(streams, split, baseline, time, record);
          weigh_record(split * setup_.baselines + baseline, record);
          records_[split] = record;
          if (split + 1 == setup_.splits && setup_.wants_signal_variance)
            coupling_->add_baseline(
                kappa, [&](Index of) { return records_[of] + layout_.weight; },
                [&](Index of) { return records_[of][layout_.scalars + kWeightedNoise]; });
        },
        [&](const TimeLanes *a, const TimeLanes *b) {
          products_.add(layout_, kappa, a, b);
          if (covariance_) {
            stop_.check();
            covariance_->add_term(a, b);
          }
        });
  }

  void load_record(const Streams &streams, Index split, Index baseline, Index time,
                   TimeLanes *record) {
    TimeLanes *channel_noise = options_.radiometer ? channel_noise_.data() : nullptr;
    const TileArrays<TimeLanes> tile{record, record + layout_.weight, gaps_of(split),
                                     covariance_ ? record + layout_.noise : channel_noise};
    tile_totals_[split] = transform_(streams, split, baseline, time, tile, sums_.counts.rejects);
    complete_record(split * setup_.baselines + baseline, tile_totals_[split], record);
  }

  /// Works out a stream's weight, and all that its record holds beside the arrays of its tile.
  void complete_record(Index stream, const TileTotals<TimeLanes> &totals, TimeLanes *record) {
    const TimeLanes noise = totals.noise, gain = root(totals.response);
    TimeLanes weight = ratio(all_lanes<TimeLanes>(1), gain);
    if (options_.weighting == Weighting::kNoise) {
      weight = ratio(gain, noise);
      sums_.counts.rejects.noiseless += count((gain > 0.0) & (noise == 0.0));
    }
    TimeLanes *scalars = record + layout_.scalars;
    scalars[kUnitWeight] = weights_[stream] = weight;
    responses_[stream] = weight * gain;
    scalars[kWeightedNoise] = weighted_noise_[stream] = weight * weight * noise;
    scalars[kWeightedRadiometer] = weight * weight * totals.radiometer_noise;
    scalars[kHasData] = keep(weight > 0.0, all_lanes<TimeLanes>(1));
    if (redundancy_)
      keep_for_redundancy(stream, record);
    if (covariance_)
      covariance_->complete_record(stream, record);
  }

  void keep_for_redundancy(Index stream, const TimeLanes *record) {
    *redundancy_->response(stream) = responses_[stream];
    *redundancy_->noise(stream) = weighted_noise_[stream];
    redundancy_->set_parts(
        stream, 0, [record, weight = weights_[stream], length = layout_.length](Index delay) {
          const TimeLanes *value = record + 2 * fft_bin(delay, length);
          return std::array<TimeLanes, 2>{weight * value[0], weight * value[1]};
        });
  }

  void weigh_record(Index stream, TimeLanes *record) {
    const TimeLanes weight = weights_[stream];
    for (Index k = 0, end = layout_.scalars; k < end; ++k)
      record[k] *= weight;
    if (bootstrap_)
      bootstrap_->keep_record(stream, record);
  }

  /// Adds a tile's power, and its V_S from the couplings of the real and the imaginary part.
  void add_tile(TimeLanes coupling, TimeLanes coupling_imag) {
    totals_[DelaySums::kWeight] += products_.weight;
    totals_[DelaySums::kNoise] += products_.scalars[kWeightedNoise];
    totals_[DelaySums::kRadiometer] += products_.scalars[kWeightedRadiometer];
    totals_[DelaySums::kCoupling] += coupling;
    sums_.samples += total(products_.scalars[kHasData]);

    // P_t is the tile's power over its Z. Where the pairs barely overlap, that Z is raised, and
    // the share that this leaves out is borrowed from the mean power at the end.
    const TimeLanes least_weight = plan_.least_overlap * set_partner_amplitudes(coupling);
    const TimeLanes weight = products_.weight > least_weight ? products_.weight : least_weight;
    const TimeLanes per_power = ratio(coupling, weight),
                    per_power_imag = ratio(coupling_imag, weight);
    const TimeLanes borrowed = per_power * (weight - products_.weight);
    totals_[DelaySums::kBorrowed] += borrowed;
    totals_[DelaySums::kBorrowedImag] += per_power_imag * (weight - products_.weight);
    if (covariance_)
      covariance_->finish_tile(partner_amplitudes_, weight, borrowed);
    for (Index k = 0; k < layout_.length; ++k) {
      const TimeLanes power = products_.power[2 * k];
      TimeLanes *sum = spectra_.data() + kGroupSpectra * k;
      sum[kPower] += power;
      sum[kPowerImag] += products_.power[2 * k + 1];
      sum[kSignal] += power * per_power;
      sum[kSignalImag] += power * per_power_imag;
    }
  }

  /// Sets the sky's amplitude in the sum of each stream's partners. That is sum u_b g_b if they
  /// share their flags, and is scaled here to give the exact `coupling` if they do not. Returns
  /// what Z would be if all weights overlapped fully.
  TimeLanes set_partner_amplitudes(TimeLanes coupling) {
    partners_.update(options_.pairing, responses_);
    TimeLanes modelled{}, full_weight{};
    for (std::size_t stream = 0; stream < responses_.size(); ++stream) {
      const TimeLanes amplitude = partners_.later[stream] + partners_.earlier[stream];
      partner_amplitudes_[stream] = amplitude;
      modelled += weighted_noise_[stream] * amplitude * amplitude;
      full_weight += responses_[stream] * amplitude / 2;
    }
    const TimeLanes scale = root(ratio(coupling, modelled));
    for (TimeLanes &amplitude : partner_amplitudes_)
      amplitude *= scale;
    return full_weight * scale;
  }

  void add_distributions() {
    std::vector<StreamAmplitudes> times;
    for (Index lane = 0; lane < kLanesOf<TimeLanes>; ++lane) {
      if (products_.scalars[kHasData][lane] == 0)
        continue;
      std::vector<double> noise(weights_.size()), partners(weights_.size());
      for (std::size_t stream = 0; stream < weights_.size(); ++stream) {
        noise[stream] = std::sqrt(weighted_noise_[stream][lane]);
        partners[stream] = partner_amplitudes_[stream][lane];
      }
      times.push_back({std::move(noise), std::move(partners)});
    }
    add_pair_distributions(options_.pairing, setup_.splits, times, sums_.distribution);
  }

  /// Adds each time of the tile to its bin of the bootstrap.
  void keep_times(Index times, const std::int64_t *bins) {
    const Index delays = layout_.length;
    std::vector<PartialSums::BootstrapRow> &rows = sums_.bootstrap;
    for (Index lane = 0; lane < times; ++lane) {
      rows.push_back(
          {bins[lane], RealArray(delays), RealArray::Constant(1, products_.weight[lane])});
      for (Index delay = 0; delay < delays; ++delay)
        rows.back().power(delay) = products_.power[2 * fft_bin(delay, delays)][lane];
    }
  }

  /// Without an operator, the noise between two delays depends on their lag alone.
  void take_covariance(const CovarianceSums &covariance) {
    sums_.lags = RealMatrix::Map(covariance.lags.data(), kWindowLags, layout_.length);
    std::copy(covariance.tones.begin(), covariance.tones.end(), sums_.window_by_lag.data());
    for (Index pair = 0; pair < sums_.delay_pairs.cols(); ++pair) {
      const auto [first, second] = plan_.entries[pair];
      const Index lag = std::abs(second - first);
      sums_.delay_pairs(kPairNoise, pair) = sums_.lags(kNoiseLags, lag);
      sums_.delay_pairs(kPairSignal, pair) = covariance.signal[pair];
      sums_.delay_pairs(kPairBorrowed, pair) = covariance.borrowed_lags[lag];
    }
  }

  const GroupPlan &plan_;
  const GroupOptions &options_;
  WorkerSetup setup_;
  const StopSignal &stop_;
  TileTransform<TimeLanes> transform_;
  RecordLayout layout_;
  PairWalk<TimeLanes> walk_;
  PartnerSums<TimeLanes> partners_;
  PairProducts<TimeLanes> products_;
  /// These belong to the splits of the last baseline. Only `add_any_pairing` weights the records.
  std::vector<const TimeLanes *> records_;
  std::vector<TileTotals<TimeLanes>> tile_totals_;
  UnsetArray<MaskOf<TimeLanes>> gaps_;
  /// For each stream, these hold u, u g, the sky's amplitude in its partners, and u^2 n.
  std::vector<TimeLanes> weights_, responses_, partner_amplitudes_, weighted_noise_;
  std::vector<TimeLanes> channel_noise_;
  /// These are the sums that depend on the delay, as (delay in FFT order, `GroupSpectrum`).
  std::vector<TimeLanes> spectra_;
  /// These are the rows of `DelaySums::spectra` that are the same at every delay.
  std::array<TimeLanes, DelaySums::kRows> totals_{};
  std::optional<SignalCoupling<TimeLanes>> coupling_;
  std::optional<TwoSplitOverlap<TimeLanes>> overlap_;
  std::optional<BaselineBootstrap<TimeLanes>> bootstrap_;
  std::optional<GroupCovariance<TimeLanes>> covariance_;
  std::optional<RedundancyMeter<TimeLanes>> redundancy_;
  PartialSums sums_;
};

} // namespace

std::unique_ptr<GroupWorker> make_fused_worker(const GroupPlan &plan, const WorkerSetup &setup,
                                               const StopSignal &stop) {
  if (setup.times <= kLanesOf<ShortLanes>)
    return std::make_unique<FusedWorker<ShortLanes>>(plan, setup, stop);
  return std::make_unique<FusedWorker<Lanes>>(plan, setup, stop);
}

Index fused_worker_bytes(const GroupPlan &plan, Index splits, Index baselines) {
  const Index channels = plan.channels().channels, streams = splits * baselines;
  const RecordLayout layout(channels, bool(plan.covariance), plan.options.window);
  Index registers = (2 * splits + 2) * layout.size + (22 + 6 * splits) * channels;
  if (plan.covariance)
    registers += streams * channels + 3 * static_cast<Index>(plan.entries.size());
  if (plan.options.baseline_draws)
    registers += (streams + 2 * splits + 2) * 3 * channels;
  if (plan.options.redundancy)
    registers += 2 * streams * plan.options.redundancy.foreground.shape[0];
  return registers * static_cast<Index>(sizeof(Lanes));
}

} // namespace delayspec
