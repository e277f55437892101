#include "delayspec/covariance.hpp"

#include "spectra/covariance_terms.hpp"
#include "spectra/sample.hpp"
#include "spectra/window.hpp"
#include "support/parallel.hpp"

namespace delayspec {
namespace {

/// With diagonal weights, noise and window depend only on the lag between two delays. These hold
/// lag (column - row) at index N + lag, so that a matrix row is a contiguous run.
struct Lags {
  Lags(const Sample &sample, const Spectra &spectra, Index time, const Fft &fft,
       const WindowTransform &windows) {
    const Index length = spectra.spectrum.shape[3];
    std::vector<Complex> circulant[2];
    for (int side = 0; side < 2; ++side) {
      const double *values =
          spectra.channel_noise.at(sample.split[side], sample.baseline[side], time);
      circulant[side].assign(values, values + length);
      fft.forward(circulant[side].data());
    }
    const std::vector<double> response = windows.from_rows(sample.weight[0], sample.weight[1]);
    const double scale = sample.normalisation * sample.normalisation / 2;
    for (Index k = 0; k < 2 * length; ++k) {
      const Complex a = circulant[0][k % length], b = circulant[1][k % length];
      noise.push_back(scale * dot(a, b));
      // N is a function of row - column.
      noise_sum.push_back(scale * std::conj(sample.partner_sky[0] * a + sample.partner_sky[1] * b));
      window.push_back(response[k % length]);
    }
  }

  std::vector<double> noise, window;
  /// (M^2 / 2) (N_a + N_b), each times its partner's sky
  std::vector<Complex> noise_sum;
};

void add_row(const Sample &sample, const Lags &lags, Index row, Index length,
             double *__restrict noise, double *__restrict total, double *__restrict window) {
  const Complex *a = sample.spectrum[0], *b = sample.spectrum[1];
  const Complex a_row = a[row], b_row = b[row];
  const Complex *noise_sum = lags.noise_sum.data() + length - row;
  const double *noise_lags = lags.noise.data() + length - row;
  const double *window_lags = lags.window.data() + length - row;
  for (Index k = 0; k < length; ++k) {
    noise[k] += noise_lags[k];
    total[k] += noise_lags[k] + signal_term(a_row, b_row, a[k], b[k], noise_sum[k]);
    window[k] += window_lags[k];
  }
}

} // namespace

void pair_covariance(const Spectra &spectra, const Band &band, PairList pairs,
                     const PairMatrices &out, const Execution &execution) {
  const Index times = spectra.spectrum.shape[2], length = spectra.spectrum.shape[3];
  const Fft fft(length);
  const WindowTransform windows(length);
  // Threads share out rows, so that sums over time keep their order.
  const Index block = std::min(length, 16 * row_grain(length)), blocks = ceil_div(length, block);
  const Index slots = out.noise.shape[1], span = times / slots;
  parallel_workers(pairs.shape[0] * slots * blocks, execution, [&](const StopSignal &stop) {
    return [&](Index item) {
      const Index first = item % blocks * block, slot = item / blocks % slots;
      const Index pair = item / blocks / slots;
      for (Index time = slot * span; time < (slot + 1) * span; ++time) {
        stop.check();
        const Sample sample(spectra, band, pairs, pair, time);
        if (!sample.has_data())
          continue;
        const Lags lags(sample, spectra, time, fft, windows);
        for (Index row = first; row < std::min(length, first + block); ++row)
          add_row(sample, lags, row, length, out.noise.at(pair, slot, row),
                  out.total.at(pair, slot, row), out.window.at(pair, slot, row));
      }
    };
  });
}

} // namespace delayspec
