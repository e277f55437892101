// The estimator with an operator in frequency. Noise and response then depend on the delay, and on
// each spectrum's flags.

#include "sums/group_worker.hpp"
#include "sums/operated/pair_terms.hpp"
#include "sums/pair_distribution.hpp"

namespace delayspec {
namespace {

class OperatedWorker final : public GroupWorker {
public:
  OperatedWorker(const GroupPlan &plan, const WorkerSetup &setup, const StopSignal &stop)
      : plan_(plan), setup_(setup), stop_(stop), delays_(plan.channels().delays),
        filler_(plan.channels(), plan.options.weighting, plan.options.radiometer),
        filled_(setup.splits * setup.baselines, FilledSpectrum(plan.channels().channels)),
        response_(plan, setup.splits, setup.baselines,
                  setup.weightings || plan.channels().weighted.size(), stop),
        spectra_(filled_.size(), delays_), gains_(filled_.size()), walk_(setup.splits, delays_),
        unweighted_(delays_), sums_(plan) {
    if (plan.options.redundancy)
      redundancy_.emplace(plan.options.redundancy, setup.splits, setup.baselines);
  }

  Index tile_times() const override { return 1; }

  void add_baseline(const Streams &streams, Index baseline, Index time) override {
    stop_.check();
    for (Index split = 0; split < setup_.splits; ++split) {
      const Index stream = split * setup_.baselines + baseline;
      FilledSpectrum &filled = filled_[stream];
      filler_(streams, setup_.weightings, {split, baseline, time}, filled, sums_.counts);
      response_.operated().transform(filled, filled.values.data(), &spectra_(stream, 0));
      gains_[stream] = filled.gain;
      if (redundancy_)
        keep_for_redundancy(stream);
    }
  }

  void finish_tile(Index, const std::int64_t *bootstrap_bins) override {
    const ResponseTerms &response = response_(filled_, setup_.wants_distribution);
    if (response.samples == 0)
      return;
    cross_spectra(plan_, walk_, spectra_, setup_.baselines, data_);
    add_terms(plan_, response, data_, sums_);
    if (redundancy_) {
      redundancy_->add();
      redundancy_->add_steady();
    }
    if (setup_.wants_distribution)
      add_pair_distributions(plan_.options.pairing, setup_.splits,
                             {{response.amplitudes, response.reach}}, sums_.distribution);
    if (bootstrap_bins)
      sums_.bootstrap.push_back({*bootstrap_bins, data_.power.real(), response.weight});
    else if (plan_.options.baseline_draws)
      resample_baselines(plan_, setup_.splits, spectra_, gains_, response.weight, stop_, sums_);
  }

  double weighted_response(Index stream, Index) const override { return gains_[stream]; }

  PartialSums take_sums() override {
    if (redundancy_)
      sums_.redundancy = redundancy_->take_sums();
    return std::exchange(sums_, PartialSums(plan_));
  }

private:
  void keep_for_redundancy(Index stream) {
    const FilledSpectrum &filled = filled_[stream];
    const Complex *spectrum = &spectra_(stream, 0);
    if (response_.operated().dense()) {
      response_.operated().transform_unweighted(filled.values.data(), unweighted_.data());
      spectrum = unweighted_.data();
    }
    // A filled spectrum holds the foregrounds of the whole band, whatever its flags.
    const ChannelPlan &channels = plan_.channels();
    *redundancy_->response(stream) =
        channels.fill.size() ? filled.weight * unflagged_gain_ : filled.gain;
    *redundancy_->noise(stream) = filled.noise;
    redundancy_->set_spectrum(stream, 0, spectrum);
  }

  const GroupPlan &plan_;
  WorkerSetup setup_;
  const StopSignal &stop_;
  Index delays_;
  SpectrumFiller filler_;
  std::vector<FilledSpectrum> filled_;
  PairResponse response_;
  ComplexMatrix spectra_;
  std::vector<double> gains_;
  PairWalk<Complex> walk_;
  DataTerms data_;
  ComplexArray unweighted_;
  std::optional<RedundancyMeter<double>> redundancy_;
  PartialSums sums_;
  /// This is g for a spectrum without flags.
  double unflagged_gain_ =
      std::sqrt((plan_.channels().kappa * plan_.channels().taper.square()).sum());
};

} // namespace

std::unique_ptr<GroupWorker> make_operated_worker(const GroupPlan &plan, const WorkerSetup &setup,
                                                  const StopSignal &stop) {
  return std::make_unique<OperatedWorker>(plan, setup, stop);
}

Index operated_worker_bytes(const GroupPlan &plan, Index splits, Index baselines) {
  // The flags are not known yet, so allow for a tenth of each spectrum.
  const Index channels = plan.channels().channels;
  const Index filled_rows = plan.channels().fill.size() ? channels / 10 : 0;
  const Index of_stream = 8 * channels * (8 + 2 * filled_rows);
  return splits * baselines * of_stream + PairResponse::bytes(plan, splits, baselines);
}

} // namespace delayspec
