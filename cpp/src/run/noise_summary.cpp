#include "run/noise_summary.hpp"

#include "streams/raw_block.hpp"

#include <cmath>

namespace delayspec {

void summarise_noise(View<const double, 3> sums, double samples, double channel_width, double unit,
                     const NoiseSummary &out) {
  const Index channels = sums.shape[2];
  const double scale = unit * unit * channel_width, per_sample = 1 / samples;
  for (Index baseline = 0; baseline < sums.shape[1]; ++baseline) {
    const double *predicted = sums.at(kFromAutos, baseline);
    const double *predictions = sums.at(kAutoSamples, baseline);
    const double *measured = sums.at(kFromDifferences, baseline);
    const double *differences = sums.at(kDifferences, baseline);
    const double *flagged = sums.at(kFlaggedSamples, baseline);
    float *from_autos = out.t_sys_autos.at(baseline);
    float *from_differences = out.t_sys_differences.at(baseline);
    float *flag_fraction = out.flag_fraction.at(baseline);
    double ratios = 0, terms = 0, all_predictions = 0, all_differences = 0, all_flagged = 0;
#pragma omp simd reduction(+ : ratios, terms, all_predictions, all_differences, all_flagged)
    for (Index k = 0; k < channels; ++k) {
      const double expected = predicted[k] / predictions[k];
      from_autos[k] = static_cast<float>(std::sqrt(scale * expected));
      from_differences[k] = static_cast<float>(std::sqrt(scale * measured[k] / differences[k]));
      flag_fraction[k] = static_cast<float>(flagged[k] * per_sample);
      const bool has_both = predictions[k] * differences[k] > 0;
      ratios += has_both ? measured[k] / expected : 0.0;
      terms += has_both ? differences[k] : 0.0;
      all_predictions += predictions[k];
      all_differences += differences[k];
      all_flagged += flagged[k];
    }
    out.noise_ratio(baseline) = ratios / terms;
    out.counts(0, baseline) = all_predictions;
    out.counts(1, baseline) = all_differences;
    out.counts(2, baseline) = all_flagged;
  }
}

} // namespace delayspec
