#include "sums/group_worker.hpp"

namespace delayspec {
namespace {

/// Returns how many times a thread takes at once: enough to hide the cost of merging their sums,
/// and few enough to share out evenly.
Index times_per_item(const GroupPlan &plan, Index streams) {
  constexpr Index kOperatedSpectra = 32, kFusedSamplesPerLane = 8192;
  // A worker's own sums cost about as much as one stream.
  constexpr Index kFewestFusedStreams = 4;
  if (!plan.plain)
    return ceil_div(kOperatedSpectra, streams);
  const Index spectra = kFusedSamplesPerLane / plan.channels().channels;
  return kLanes * ceil_div(std::max(spectra, kFewestFusedStreams), streams);
}

} // namespace

OperatorCounts add_streams(const GroupPlan &plan, const Streams &streams,
                           View<const std::int64_t, 1> bootstrap_bins,
                           View<const Complex, 5> weightings, const DelaySums &sums,
                           const Execution &execution) {
  check_pairing(plan.options, streams.splits());
  if (bootstrap_bins && plan.options.baseline_draws)
    throw std::invalid_argument("bootstrap over times or over baselines, not both");
  if (plan.plain && weightings)
    throw std::invalid_argument("weightings need an estimator with an operator");

  const WorkerSetup setup{streams.splits(), streams.baselines(), streams.times(), bool(sums.law),
                          weightings};
  const Index step = times_per_item(plan, setup.splits * setup.baselines);
  SumMerger merger(sums);
  parallel_reduce<PartialSums>(
      ceil_div(streams.times(), step), execution,
      [&](const StopSignal &stop) {
        return [&, worker = make_worker(plan, setup, stop)](Index item) {
          const Index end = std::min(streams.times(), (item + 1) * step);
          for (Index time = item * step; time < end; time += worker->tile_times()) {
            for (Index baseline = 0; baseline < setup.baselines; ++baseline)
              worker->add_baseline(streams, baseline, time);
            worker->finish_tile(std::min(worker->tile_times(), end - time),
                                bootstrap_bins ? bootstrap_bins.at(time) : nullptr);
          }
          return worker->take_sums();
        };
      },
      std::ref(merger));
  return merger.close();
}

GroupEstimator::GroupEstimator(const Band &band, const GroupOptions &options,
                               const FrequencyOperator *frequency_operator)
    : plan_(std::make_shared<GroupPlan>(band, options, frequency_operator)) {}

Index GroupEstimator::channels() const { return plan_->channels().channels; }
Index GroupEstimator::delays() const { return plan_->channels().delays; }

OperatorCounts GroupEstimator::add(const Streams &streams, View<const std::int64_t, 1> time_cells,
                                   View<const Complex, 5> weightings, const DelaySums &sums,
                                   const Execution &execution) const {
  return add_streams(*plan_, streams, time_cells, weightings, sums, execution);
}

} // namespace delayspec
