#include "time/mode_crossing.hpp"
#include "time/segment_state.hpp"

namespace delayspec {
namespace {

/// This many slots are mixed in one matrix product.
constexpr Index kMixedAtOnce = 16;

struct MixedStream {
  OperatorCounts counts;
  PartialWaterfall waterfall;
};

double pairs_with_data(const SegmentState &segment) {
  double pairs = 0;
  PairWalk<double>(segment.splits, segment.slots)(
      segment.plan.options.pairing, segment.baselines,
      [&](Index split, Index baseline, double *record) {
        Eigen::RowVectorXd::Map(record, segment.slots) =
            (segment.weights.row(split * segment.baselines + baseline).array() > 0).cast<double>();
      },
      [&](const double *a, const double *b) {
        pairs += (RealArray::Map(a, segment.slots) * RealArray::Map(b, segment.slots)).sum();
      });
  return pairs;
}

} // namespace

Segment::Segment(const GroupEstimator &estimator, const TimeModes &modes, Index baselines)
    : state_(std::make_unique<SegmentState>(estimator, modes, baselines)) {
  check_pairing(state_->plan.options, state_->splits);
}

Segment::Segment(std::unique_ptr<SegmentState> state) : state_(std::move(state)) {}

Segment::~Segment() = default;

Index Segment::slots_left() const { return state_->slots - state_->next_slot; }

OperatorCounts Segment::add(const Streams &streams, const Waterfall &waterfall,
                            const Execution &execution) {
  SegmentState &state = *state_;
  if (streams.splits() != state.splits || streams.baselines() != state.baselines ||
      streams.channels() != state.channels || state.next_slot + streams.times() > state.slots)
    throw std::invalid_argument("the streams do not fit the segment");
  OperatorCounts counts;
  for (Index first = 0; first < streams.times();) {
    const Index count = std::min(streams.times() - first, state.slots_left_in_interval());
    const Waterfall from_first = without_first_slots(waterfall, first);
    parallel_reduce<MixedStream>(
        state.streams, execution,
        [&](const StopSignal &stop) {
          return [&](Index stream) {
            // A mixer orders its sums according to the flags that it saw last, which affects their
            // rounding. Each stream has its own, so the result does not depend on the threads.
            StreamMixer mixer(state);
            PartialWaterfall partial(from_first, count);
            for (Index offset = 0; offset < count; offset += kMixedAtOnce) {
              stop.check();
              mixer.add(streams, stream / state.baselines, stream % state.baselines, first + offset,
                        std::min(kMixedAtOnce, count - offset), offset, partial);
            }
            return MixedStream{mixer.counts, std::move(partial)};
          };
        },
        [&](const MixedStream &mixed) {
          counts += mixed.counts;
          mixed.waterfall.merge();
        });
    state.advance(count, from_first, StopSignal(execution));
    first += count;
  }
  return counts;
}

SkyKept Segment::finish(const DelaySums &sums, View<Complex, 2> sky_matrix,
                        const Execution &execution) {
  const SegmentState &state = *state_;
  const GroupPlan &plan = state.plan;
  if (state.next_slot != state.slots)
    throw std::invalid_argument("the segment still lacks slots");
  std::vector<ComplexMatrix> fits(state.streams), responses(state.streams);
  parallel_for(state.streams, 1, execution, [&](Index stream) {
    const SplitModes &own = state.modes[stream / state.baselines];
    fits[stream] = notch_fit(own, &state.weights(stream, 0));
    responses[stream] = mode_response(own, &state.weights(stream, 0), fits[stream]);
  });
  const ModeSums modes = sum_modes(
      plan.options.pairing, state.splits, std::move(responses),
      [&](Index stream) {
        return mode_noise(state.modes[stream / state.baselines], &state.noise(stream, 0),
                          fits[stream]);
      },
      StopSignal(execution));
  const double full_weight = state.finished_intervals.weight_per_slot;
  if (!report_sky(modes, full_weight, sky_matrix))
    return {0, full_weight};
  ResponseTerms response = state.finished_intervals.scaled_to(modes);
  response.samples = pairs_with_data(state);
  add_crossed_modes(plan,
                    {state.splits, state.baselines, state.mode_count,
                     [&](Index stream) { return state.amplitudes(stream, fits[stream]); }},
                    modes, response, sums, execution);
  return {modes.weight, full_weight};
}

} // namespace delayspec
