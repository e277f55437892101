#include "time/night_stack.hpp"

#include "support/constants.hpp"
#include "time/mode_crossing.hpp"
#include "time/segment_state.hpp"

namespace delayspec {
namespace {

/// The modes on the grid of all nights, without the zenith's fringe. Rows are in order of time.
class ModeTable {
public:
  explicit ModeTable(const StackModes &modes)
      : per_slot_(modes.grid.weights.shape[0]), step_(modes.step), rate_(modes.zenith_rate),
        weights_(stopped(modes.grid.weights)), sky_(stopped(modes.grid.sky)) {}

  Index mode_count() const { return weights_.cols(); }
  Index rank() const { return sky_.cols(); }
  Index slots() const { return weights_.rows() / per_slot_; }
  Index slot_of(double time) const { return nearest_row(time) / per_slot_; }

  /// Writes F and E at a sample's time. Any weights F leave the power unbiased, so those of the
  /// nearest row serve. The sky's modes E set the response, so they are interpolated.
  void evaluate(double time, ComplexMatrix::RowXpr weights, ComplexMatrix::RowXpr sky) const {
    const Complex turn = fringe(time);
    const double place = position(time);
    const Index row = std::clamp<Index>(std::lround(std::floor(place)), 0, sky_.rows() - 2);
    weights = turn * weights_.row(nearest_row(time));
    sky = turn * ((row + 1 - place) * sky_.row(row) + (place - row) * sky_.row(row + 1));
  }

private:
  Complex fringe(double time) const { return std::polar(1.0, 2 * kPi * rate_ * time); }
  double position(double time) const { return (time / step_ + 0.5) * per_slot_ - 0.5; }
  Index nearest_row(double time) const {
    return std::clamp<Index>(std::lround(position(time)), 0, weights_.rows() - 1);
  }

  ComplexMatrix stopped(const View<const Complex, 3> &modes) const {
    ComplexMatrix table(per_slot_ * modes.shape[1], modes.shape[2]);
    for (Index row = 0; row < table.rows(); ++row)
      table.row(row) =
          fringe(-((row + 0.5) / per_slot_ - 0.5) * step_) *
          Eigen::RowVectorXcd::Map(modes.at(row % per_slot_, row / per_slot_), table.cols());
    return table;
  }

  Index per_slot_;
  double step_, rate_;
  ComplexMatrix weights_, sky_;
};

template <class Matrix> auto as_one_split(const Matrix &matrix) {
  return View<const typename Matrix::Scalar, 3>::packed(matrix.data(),
                                                        {1, matrix.rows(), matrix.cols()});
}

/// Returns the sum over pairs of the elementwise product of `values(stream)`.
template <class Values>
RealArray pair_products(Pairing pairing, Index splits, Index baselines, Index size, Values values) {
  RealArray sum = RealArray::Zero(size);
  PairWalk<double>(splits, size)(
      pairing, baselines,
      [&](Index split, Index baseline, double *record) {
        RealArray::Map(record, size) = values(split * baselines + baseline);
      },
      [&](const double *a, const double *b) {
        sum += RealArray::Map(a, size) * RealArray::Map(b, size);
      });
  return sum;
}

Eigen::Map<const RealArray> parts_of(const ComplexMatrix &matrix) {
  return {reinterpret_cast<const double *>(matrix.data()), 2 * matrix.size()};
}

} // namespace

struct NightStack::State {
  State(const GroupEstimator &given, const StackModes &modes, Index given_splits,
        Index given_baselines)
      : estimator(given), plan(estimator.plan()), table(modes), splits(given_splits),
        baselines(given_baselines), streams(splits * baselines), channels(plan.channels().channels),
        only_ratio(modes.grid.only_ratio),
        interval_edges(modes.grid.cells.data, modes.grid.cells.data + modes.grid.cells.shape[0]),
        intervals(static_cast<Index>(interval_edges.size()) - 1),
        amplitudes(streams, ComplexMatrix::Zero(table.mode_count(), channels)),
        responses(streams, ComplexMatrix::Zero(table.mode_count(), table.rank())),
        noises(streams, ComplexMatrix::Zero(table.mode_count(), table.mode_count())),
        operators(streams, FilledSpectrum(channels)),
        unflagged(streams, RealMatrix::Zero(only_ratio ? 0 : intervals, channels)),
        weights(RealMatrix::Zero(streams, intervals)), spectra(weights),
        channel_response(plan.channels().kappa * plan.channels().taper.square()) {
    check_pairing(plan.options, splits);
  }

  template <class Values> RealArray over_pairs(Index size, Values values) const {
    return pair_products(plan.options.pairing, splits, baselines, size, values);
  }

  /// Lends the sums of the open night's split to that night, or takes them back.
  void exchange_with_night() {
    SegmentState &open = night->state();
    for (Index baseline = 0; baseline < baselines; ++baseline) {
      std::swap(open.open_interval[baseline], operators[split * baselines + baseline]);
      open.night->unflagged[baseline].swap(unflagged[split * baselines + baseline]);
    }
  }

  /// Returns the response of a pair's unflagged channels, if flags had no relation to LST.
  double pooled_overlap() const {
    const RealArray products =
        over_pairs(channels, [&](Index stream) { return operators[stream].filling.diagonal; });
    const auto total = [&](Index stream) {
      return RealArray::Constant(1, operators[stream].weight);
    };
    return ratio((channel_response * products).sum(), over_pairs(1, total)(0));
  }

  RealArray response_correction(const RealArray &response, double total_pair_weight) const;

  GroupEstimator estimator;
  const GroupPlan &plan;
  ModeTable table;
  Index splits, baselines, streams, channels;
  bool only_ratio;
  std::vector<Index> interval_edges;
  Index intervals;
  /// These are z, G and N of each stream.
  std::vector<ComplexMatrix> amplitudes, responses, noises;
  /// Each stream's operator in frequency and its noise, summed over all its times.
  std::vector<FilledSpectrum> operators;
  /// For each stream, the diagonal of that operator as (coherence interval, channel).
  std::vector<RealMatrix> unflagged;
  /// These sum u and count the spectra, as (stream, coherence interval).
  RealMatrix weights, spectra;
  RealArray channel_response;
  std::unique_ptr<Segment> night;
  Index split = 0;
};

// A whole operator for each coherence interval would take too much memory, since all intervals stay
// open until the last night. One for the segment misses that splits may flag the same channels at
// the same LSTs. The diagonals tell by how much that raises the response of the unflagged channels.
// A fill makes up for a flag at low delay, so there the change is less, by the square of what is
// still lost.
RealArray NightStack::State::response_correction(const RealArray &response,
                                                 double total_pair_weight) const {
  const RealArray products = over_pairs(intervals * channels, [&](Index stream) {
    return RealArray::Map(unflagged[stream].data(), intervals * channels);
  });
  const double by_interval = ratio(
      (RealMatrix::Map(products.data(), intervals, channels) * channel_response.matrix()).sum(),
      total_pair_weight);
  const double pooled = pooled_overlap(), whole = channel_response.sum();
  const ChannelPlan &band = plan.channels();
  if (!band.fill.size() || band.weighted.size() || whole - pooled < 1e-9 * whole)
    return RealArray::Constant(response.size(), ratio(by_interval, pooled));
  const RealArray lost = ((whole - response) / (whole - pooled)).max(0.0).min(1.5);
  return (response > 0).select(1 + (by_interval - pooled) * lost.square() / response, 1).max(0.0);
}

NightStack::NightStack(const GroupEstimator &estimator, const StackModes &modes, Index splits,
                       Index baselines)
    : state_(std::make_unique<State>(estimator, modes, splits, baselines)) {}

NightStack::~NightStack() = default;

Segment *NightStack::night() { return state_->night.get(); }

void NightStack::begin_night(Index split, View<const double, 1> times,
                             View<const double, 2> notch) {
  State &state = *state_;
  if (state.night || split < 0 || split >= state.splits)
    throw std::invalid_argument("a night is still open, or its split does not exist");
  const Index slots = times.shape[0];
  ComplexMatrix weights(slots, state.table.mode_count()), sky(slots, state.table.rank());
  RealMatrix notch_modes(slots, notch.shape[1]);
  SegmentState::NightIntervals by_interval{{}, std::vector<RealMatrix>(state.baselines)};
  for (Index slot = 0; slot < slots; ++slot) {
    state.table.evaluate(times(slot), weights.row(slot), sky.row(slot));
    for (Index mode = 0; mode < notch_modes.cols(); ++mode)
      notch_modes(slot, mode) = notch(slot, mode);
    const auto &edges = state.interval_edges;
    const auto after =
        std::upper_bound(edges.begin(), edges.end(), state.table.slot_of(times(slot)));
    by_interval.interval_of_slot.push_back(after - edges.begin() - 1);
  }
  const std::int64_t whole_night[] = {0, slots};
  const TimeModes modes{as_one_split(weights), as_one_split(sky), as_one_split(notch_modes),
                        View<const std::int64_t, 1>::packed(whole_night, {2}), state.only_ratio};
  state.night = std::make_unique<Segment>(
      std::make_unique<SegmentState>(state.estimator, modes, state.baselines));
  state.night->state().night = std::move(by_interval);
  state.split = split;
  state.exchange_with_night();
}

void NightStack::end_night(View<double, 2> totals, const Execution &execution) {
  State &state = *state_;
  if (!state.night || state.night->slots_left() > 0)
    throw std::invalid_argument("no night is open, or it still lacks slots");
  state.exchange_with_night();
  const std::unique_ptr<Segment> finished = std::move(state.night);
  const SegmentState &night = finished->state();
  parallel_for(state.baselines, 1, execution, [&](Index baseline) {
    if (night.weights.row(baseline).isZero(0))
      return;
    const Index stream = state.split * state.baselines + baseline;
    const SplitModes &modes = night.modes[0];
    const double *u = &night.weights(baseline, 0);
    const ComplexMatrix fit = notch_fit(modes, u);
    state.amplitudes[stream] += night.amplitudes(baseline, fit);
    state.responses[stream] += mode_response(modes, u, fit);
    state.noises[stream] += mode_noise(modes, &night.noise(baseline, 0), fit);
    for (Index slot = 0; slot < night.slots; ++slot) {
      state.weights(stream, night.night->interval_of_slot[slot]) += u[slot];
      state.spectra(stream, night.night->interval_of_slot[slot]) += u[slot] > 0 ? 1 : 0;
    }
  });
  if (!totals)
    return;
  Eigen::RowVectorXd::Map(totals.at(0), night.slots) = night.weights.colwise().sum();
  Eigen::RowVectorXd::Map(totals.at(1), night.slots) = night.noise.colwise().sum();
}

FlatTerms NightStack::flat_power(View<double, 1> power) const {
  const State &state = *state_;
  if (state.night)
    throw std::invalid_argument("a night is still open");
  const Index delays = state.plan.channels().delays, count = state.table.mode_count();
  const auto trace_over_pairs = [&](const std::vector<ComplexMatrix> &matrices) {
    const auto parts = [&](Index stream) { return parts_of(matrices[stream]); };
    return state.over_pairs(2 * matrices[0].size(), parts).sum();
  };
  const SpectrumOperator operated(state.plan.channels(), false);
  ComplexMatrix spectra(count, delays);
  const RealArray products = state.over_pairs(2 * spectra.size(), [&](Index stream) {
    spectra.setZero();
    for (Index mode = 0; state.operators[stream].count > 0 && mode < count; ++mode)
      operated.transform_unweighted(&state.amplitudes[stream](mode, 0), &spectra(mode, 0));
    return parts_of(spectra);
  });
  const RealArray by_part = RealMatrix::Map(products.data(), count, 2 * delays).colwise().sum();
  for (Index delay = 0; delay < delays; ++delay)
    power(delay) = by_part(2 * delay) + by_part(2 * delay + 1);
  return {state.pooled_overlap() * trace_over_pairs(state.responses),
          trace_over_pairs(state.noises)};
}

SkyKept NightStack::finish(const DelaySums &sums, View<Complex, 2> sky_matrix,
                           View<double, 1> pair_weights, const Execution &execution) const {
  const State &state = *state_;
  if (state.night)
    throw std::invalid_argument("a night is still open");
  const auto by_interval = [&](const RealMatrix &values) {
    return state.over_pairs(state.intervals, [&](Index stream) { return values.row(stream); });
  };
  const RealArray weights = by_interval(state.weights), spectra = by_interval(state.spectra);
  double full_weight = 0, samples = 0;
  for (Index interval = 0; interval < state.intervals; ++interval) {
    const Index first = state.interval_edges[interval];
    const Index slots = state.interval_edges[interval + 1] - first;
    full_weight += weights(interval) / slots;
    samples += spectra(interval) / slots;
    if (pair_weights)
      std::fill_n(pair_weights.at(first), slots, weights(interval) / slots / slots);
  }
  const StopSignal stop(execution);
  const Pairing pairing = state.plan.options.pairing;
  const ModeSums modes = sum_modes(
      pairing, state.splits, state.responses, [&](Index stream) { return state.noises[stream]; },
      stop);
  if (!report_sky(modes, full_weight, sky_matrix))
    return {0, full_weight};

  PairResponse of_pairs(state.plan, state.splits, state.baselines,
                        state.plan.channels().weighted.size() > 0, stop);
  IntervalSums pooled;
  pooled.add(of_pairs(state.operators, false), state.operators, pairing, state.splits,
             state.table.slots());
  ResponseTerms response = pooled.scaled_to(modes);
  response.samples = std::round(samples);
  if (!state.only_ratio) {
    const RealArray correction =
        state.response_correction(pooled.terms.weight / pooled.weight, weights.sum());
    response.weight *= correction;
    for (Index delay = 0; delay < response.tones.rows(); ++delay)
      response.tones.row(delay) *= correction(delay);
  }
  add_crossed_modes(state.plan,
                    {state.splits, state.baselines, state.table.mode_count(),
                     [&](Index stream) { return state.amplitudes[stream]; }},
                    modes, response, sums, execution);
  return {modes.weight, full_weight};
}

} // namespace delayspec
