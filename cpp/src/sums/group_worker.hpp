#pragma once

#include "sums/partial_sums.hpp"
#include "support/parallel.hpp"

namespace delayspec {

/// What a worker must know beside the group's plan.
struct WorkerSetup {
  Index splits, baselines;
  /// The worker will be given at most this many times.
  Index times;
  /// Whether to sum the distribution of the bandpower.
  bool wants_distribution = false;
  /// Each spectrum's own weighting, as in `DenseOperators`. These are optional.
  View<const Complex, 5> weightings{};
  /// Differences hold no sky, so their V_S is never used, and a worker may leave it out.
  bool wants_signal_variance = true;
};

/// Sums one group's pairs on one thread, crossing each time only with itself.
///
/// It takes a tile of a few times at once, and within the tile one baseline after the other. So
/// the caller never needs to hold more than one baseline's streams.
class GroupWorker {
public:
  virtual ~GroupWorker() = default;

  /// Returns the number of times in a whole tile.
  virtual Index tile_times() const = 0;

  /// Adds a baseline to the tile that starts at `first_time`. Baseline zero opens a new tile, and
  /// the others follow in order.
  virtual void add_baseline(const Streams &streams, Index baseline, Index first_time) = 0;

  /// Adds the difference over sqrt(2) of the two splits that `source` has just taken, from their
  /// delay spectra. If that is not possible it returns false, and `add_baseline` must do the work.
  /// This worker must have one split, and sum nothing but the power and its noise.
  virtual bool add_difference_from(const GroupWorker & /* source */, Index /* baseline */) {
    return false;
  }

  /// Closes a tile of this many times. `bootstrap_bins` gives the bin of each, or is null.
  virtual void finish_tile(Index times, const std::int64_t *bootstrap_bins) = 0;

  /// Returns u g, a stream's weighted response to the sky, at a time of the tile that was closed
  /// last. Streams are numbered as split * baselines + baseline.
  virtual double weighted_response(Index stream, Index time) const = 0;

  /// Returns the sums of all tiles since the last call.
  virtual PartialSums take_sums() = 0;
};

/// The fused kernel serves plans without an operator in frequency. It puts times side by side in
/// the lanes of a register, from load to sum.
std::unique_ptr<GroupWorker> make_fused_worker(const GroupPlan &plan, const WorkerSetup &setup,
                                               const StopSignal &stop);

/// The operated kernel serves all other plans, one time after the other.
std::unique_ptr<GroupWorker> make_operated_worker(const GroupPlan &plan, const WorkerSetup &setup,
                                                  const StopSignal &stop);

inline std::unique_ptr<GroupWorker> make_worker(const GroupPlan &plan, const WorkerSetup &setup,
                                                const StopSignal &stop) {
  return plan.plain ? make_fused_worker(plan, setup, stop)
                    : make_operated_worker(plan, setup, stop);
}

/// These return the memory that one worker takes, in bytes.
Index fused_worker_bytes(const GroupPlan &plan, Index splits, Index baselines);
Index operated_worker_bytes(const GroupPlan &plan, Index splits, Index baselines);

inline Index worker_bytes(const GroupPlan &plan, Index splits, Index baselines) {
  return plan.plain ? fused_worker_bytes(plan, splits, baselines)
                    : operated_worker_bytes(plan, splits, baselines);
}

/// Adds all times of `streams` to `sums`, sharing them among threads. This is the work of
/// `GroupEstimator::add`.
OperatorCounts add_streams(const GroupPlan &plan, const Streams &streams,
                           View<const std::int64_t, 1> bootstrap_bins,
                           View<const Complex, 5> weightings, const DelaySums &sums,
                           const Execution &execution);

} // namespace delayspec
