#include "time/mode_crossing.hpp"

#include "sums/pair_distribution.hpp"

namespace delayspec {
namespace {

/// Returns a meter that holds the response and the noise of the modes, but not yet their spectra.
RedundancyMeter<double> redundancy_meter(const GroupPlan &plan, const MixedStreams &mixed,
                                         const ModeSums &sums) {
  const Index size = sums.responses[0].size();
  RedundancyMeter<double> meter(plan.options.redundancy, mixed.splits, mixed.baselines,
                                mixed.mode_count, 2 * size);
  for (Index stream = 0; stream < mixed.splits * mixed.baselines; ++stream) {
    std::copy_n(reinterpret_cast<const double *>(sums.responses[stream].data()), 2 * size,
                meter.response(stream));
    for (Index mode = 0; mode < mixed.mode_count; ++mode)
      meter.noise(stream)[mode] = sums.amplitudes(mode, stream) * sums.amplitudes(mode, stream);
  }
  return meter;
}

/// Returns the rotated modes of each stream, one delay spectrum after the other. They also go to
/// the optional `meter`.
ComplexMatrix mode_spectra(const GroupPlan &plan, const MixedStreams &mixed, const ModeSums &sums,
                           std::optional<RedundancyMeter<double>> &meter,
                           const Execution &execution) {
  const Index delays = plan.channels().delays;
  const bool has_weighting = plan.channels().weighted.size() > 0;
  // A spectrum without a weighting of its own takes the plan's.
  const FilledSpectrum shared_weighting(plan.channels().channels);
  ComplexMatrix spectra(mixed.splits * mixed.baselines, mixed.mode_count * delays);
  parallel_workers(mixed.splits * mixed.baselines, execution, [&](const StopSignal &) {
    return [&, operated = SpectrumOperator(plan.channels(), has_weighting),
            unweighted = ComplexArray(delays)](Index stream) mutable {
      ComplexMatrix amplitudes = mixed.amplitudes(stream);
      if (sums.rotation.size())
        amplitudes = product(sums.rotation, amplitudes);
      for (Index mode = 0; mode < mixed.mode_count; ++mode) {
        Complex *spectrum = &spectra(stream, mode * delays);
        operated.transform(shared_weighting, &amplitudes(mode, 0), spectrum);
        if (!meter)
          continue;
        if (has_weighting) {
          spectrum = unweighted.data();
          operated.transform_unweighted(&amplitudes(mode, 0), spectrum);
        }
        meter->set_spectrum(stream, mode, spectrum);
      }
    };
  });
  return spectra;
}

DataTerms cross_modes(const GroupPlan &plan, const MixedStreams &mixed,
                      const ComplexMatrix &spectra, const RealArray &sky_weights,
                      const StopSignal &stop) {
  const Index delays = plan.channels().delays;
  const auto entries = static_cast<Index>(plan.entries.size());
  DataTerms all{ComplexArray::Zero(delays), RealArray::Zero(delays), ComplexArray::Zero(entries)};
  DataTerms one;
  PairWalk<Complex> walk(mixed.splits, delays);
  for (Index mode = 0; mode < mixed.mode_count; ++mode) {
    stop.check();
    cross_spectra(plan, walk, spectra.middleCols(mode * delays, delays), mixed.baselines, one);
    all.power += one.power;
    all.sky += sky_weights(mode) * one.sky;
    all.sky_entries += sky_weights(mode) * one.sky_entries;
  }
  return all;
}

} // namespace

bool report_sky(const ModeSums &modes, double full_weight, View<Complex, 2> sky_matrix) {
  // A notch that has a mode for every sample leaves only rounding.
  const bool has_sky = full_weight > 0 && modes.weight > 1e-12 * full_weight;
  for (Index i = 0; sky_matrix && i < modes.sky_matrix.rows(); ++i)
    Eigen::RowVectorXcd::Map(sky_matrix.at(i), modes.sky_matrix.cols()) =
        (has_sky ? 1.0 : 0.0) * modes.sky_matrix.row(i);
  return has_sky;
}

void add_crossed_modes(const GroupPlan &plan, const MixedStreams &mixed, const ModeSums &modes,
                       const ResponseTerms &response, const DelaySums &sums,
                       const Execution &execution) {
  const Index streams = mixed.splits * mixed.baselines;
  const StopSignal stop(execution);
  std::optional<RedundancyMeter<double>> meter;
  if (plan.options.redundancy)
    meter = redundancy_meter(plan, mixed, modes);
  const ComplexMatrix spectra = mode_spectra(plan, mixed, modes, meter, execution);
  PartialSums partial(plan);
  add_terms(plan, response, cross_modes(plan, mixed, spectra, modes.sky_weights, stop), partial);
  if (meter) {
    meter->allow_for_scatter();
    meter->add();
    partial.redundancy = meter->take_sums();
  }
  if (plan.options.baseline_draws)
    resample_baselines(plan, mixed.splits, spectra, modes.gains, response.weight, stop, partial);
  // The modes give the distribution, which is scaled to the noise of a typical delay.
  const double level = std::sqrt(ratio(median(response.noise), modes.noise));
  const double sky = ratio(median(response.coupling), level * modes.coupling);
  std::vector<double> amplitudes(streams), reach(streams);
  for (Index first = 0; sums.law && first < mixed.mode_count; first += kLanes) {
    stop.check();
    std::vector<StreamAmplitudes> some_modes;
    for (Index mode = first; mode < std::min(first + kLanes, mixed.mode_count); ++mode) {
      Eigen::RowVectorXd::Map(amplitudes.data(), streams) =
          std::sqrt(level) * modes.amplitudes.row(mode);
      Eigen::RowVectorXd::Map(reach.data(), streams) = std::sqrt(sky) * modes.reach.row(mode);
      some_modes.push_back({amplitudes, reach});
    }
    add_pair_distributions(plan.options.pairing, mixed.splits, some_modes, partial.distribution);
  }
  SumMerger merger(sums);
  merger(partial);
  merger.close();
}

} // namespace delayspec
