#pragma once

#include "delayspec/execution.hpp"
#include "delayspec/view.hpp"

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <map>
#include <mutex>
#include <utility>

namespace delayspec {

inline Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

/// Shared by the threads of one loop, so that an interrupt or an error stops them all.
class StopSignal {
public:
  explicit StopSignal(const Execution &execution) : execution_(execution) {}

  /// Long items call this between their steps.
  void check() const {
    if (stopped_ ||
        (omp_get_thread_num() == 0 && execution_.interrupted && execution_.interrupted()))
      throw Interrupted();
  }

  /// Keeps the first exception, since later ones only answer the stop.
  void fail(std::exception_ptr error) {
    if (!stopped_.exchange(true))
      error_ = std::move(error);
  }

  void rethrow() const {
    if (error_)
      std::rethrow_exception(error_);
  }

private:
  const Execution &execution_;
  std::atomic<bool> stopped_{false};
  std::exception_ptr error_;
};

/// Each thread calls `make_worker(stop)` once, for its scratch space, and the result on items.
template <class MakeWorker>
void parallel_workers(Index items, const Execution &execution, MakeWorker make_worker) {
  if (items <= 0)
    return;
  StopSignal stop(execution);
  std::atomic<Index> next{0};
  const int threads = static_cast<int>(std::clamp<Index>(execution.threads, 1, items));
#pragma omp parallel num_threads(threads)
  try {
    auto worker = make_worker(std::as_const(stop));
    for (Index item = next++; item < items; item = next++) {
      stop.check();
      worker(item);
    }
  } catch (...) {
    stop.fail(std::current_exception());
  }
  stop.rethrow();
}

/// Calls `body(item)` for all items, handing them out `grain` at a time.
template <class Body>
void parallel_for(Index items, Index grain, const Execution &execution, Body body) {
  parallel_workers(ceil_div(items, grain), execution, [&](const StopSignal &) {
    return [&](Index chunk) {
      for (Index item = chunk * grain; item < std::min(items, (chunk + 1) * grain); ++item)
        body(item);
    };
  });
}

/// Enough rows of this length that handing them to a thread costs little beside the work.
inline Index row_grain(Index length) { return ceil_div(4096, std::max<Index>(length, 1)); }

/// Calls `body(split, baseline, time)` for every row of an array of streams.
template <class Body>
void for_each_row(const std::array<Index, 4> &shape, const Execution &execution, Body body) {
  parallel_for(shape[0] * shape[1] * shape[2], row_grain(shape[3]), execution, [&](Index row) {
    body(row / shape[2] / shape[1], row / shape[2] % shape[1], row % shape[2]);
  });
}

/// As `parallel_workers`, but workers return a `Partial`, and `merge` sees these in the order of
/// the items. That makes sums independent of the threads to the last bit. Early results are
/// parked, so that no thread waits for its turn.
template <class Partial, class MakeWorker, class Merge>
void parallel_reduce(Index items, const Execution &execution, MakeWorker make_worker, Merge merge) {
  std::mutex mutex;
  std::map<Index, Partial> parked;
  Index due = 0;
  parallel_workers(items, execution, [&](const StopSignal &stop) {
    return [&, worker = make_worker(stop)](Index item) mutable {
      Partial partial = worker(item);
      const std::lock_guard<std::mutex> lock(mutex);
      parked.emplace(item, std::move(partial));
      for (; !parked.empty() && parked.begin()->first == due; parked.erase(parked.begin()), ++due)
        merge(parked.begin()->second);
    };
  });
}

} // namespace delayspec
