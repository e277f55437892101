#include "delayspec/pair_spectra.hpp"

#include "spectra/sample.hpp"
#include "support/parallel.hpp"

namespace delayspec {

void pair_spectra(const Spectra &spectra, const Band &band, PairList pairs, double debias,
                  const PairSamples &out, const Execution &execution) {
  const Index times = spectra.spectrum.shape[2], length = spectra.spectrum.shape[3];
  parallel_for(pairs.shape[0] * times, row_grain(length), execution, [&](Index item) {
    const Index pair = item / times, time = item % times;
    const Sample sample(spectra, band, pairs, pair, time);
    if (!sample.has_data())
      return write_no_data(out, pair, time);

    const double scale = sample.normalisation;
    const Complex *a = sample.spectrum[0], *b = sample.spectrum[1];
    double *power = out.power.at(pair, time), *power_imag = out.power_imag.at(pair, time);
    for (Index k = 0; k < length; ++k) {
      power[k] = scale * (a[k].real() * b[k].real() + a[k].imag() * b[k].imag());
      power_imag[k] = scale * (a[k].real() * b[k].imag() - a[k].imag() * b[k].real());
    }
    if (!out.errors)
      return;

    const double level_a = scale * sample.noise[0], level_b = scale * sample.noise[1];
    const double coupled = level_a * sample.partner_sky[0] + level_b * sample.partner_sky[1];
    const double p_n =
        scale * std::sqrt(sample.radiometer_noise[0] * sample.radiometer_noise[1] / 2);
    double *errors = out.errors.at(0, pair, time);
    const Index stride = out.errors.strides[0];
#pragma GCC ivdep
    for (Index k = 0; k < length; ++k) {
      const auto bars = error_bars(power[k], level_a, level_b, coupled, p_n, debias);
      for (Index bar = 0; bar < kErrorBars; ++bar)
        errors[bar * stride + k] = bars[bar];
    }
  });
}

void add_times(View<const double, 3> samples, View<const std::int64_t, 1> cells, bool square,
               View<double, 3> sums, View<double, 2> counts, const Execution &execution) {
  const Index times = samples.shape[1], length = samples.shape[2];
  parallel_for(samples.shape[0], row_grain(times * length), execution, [&](Index row) {
    for (Index time = 0; time < times; ++time) {
      const double *values = samples.at(row, time);
      if (!std::isfinite(values[0])) // A sample lacks data at all delays or at none.
        continue;
      counts(row, cells(time)) += 1;
      double *sum = sums.at(row, cells(time));
      for (Index k = 0; k < length; ++k)
        sum[k] += square ? values[k] * values[k] : values[k];
    }
  });
}

void add_times(View<const double, 3> samples, View<const std::int64_t, 1> cells, bool square,
               View<double, 3> sums, View<double, 3> counts, const Execution &execution) {
  const Index times = samples.shape[1], length = samples.shape[2];
  parallel_for(samples.shape[0], row_grain(times * length), execution, [&](Index row) {
    for (Index time = 0; time < times; ++time) {
      const double *values = samples.at(row, time);
      double *sum = sums.at(row, cells(time)), *count = counts.at(row, cells(time));
      for (Index k = 0; k < length; ++k) {
        const bool has_data = values[k] * 0 == 0;
        count[k] += has_data ? 1.0 : 0.0;
        sum[k] += !has_data ? 0.0 : square ? values[k] * values[k] : values[k];
      }
    }
  });
}

} // namespace delayspec
