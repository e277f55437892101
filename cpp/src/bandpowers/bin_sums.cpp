#include "bandpowers/bin_sums.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace delayspec {
namespace {

/// The covariance between bins counts at most this many lags between delays, the strongest ones.
constexpr std::size_t kMostLags = 65;
/// It also leaves out the lags whose correlation is weaker than this.
constexpr double kWeakestCorrelation = 1e-5;

void set_zero(View<double, 2> rows) {
  for (Index row = 0; row < rows.shape[0]; ++row)
    std::fill_n(rows.at(row), rows.shape[1], 0.0);
}

/// Returns the weight of each delay. It is one without noise, and zero outside the bins.
std::vector<double> delay_weights(const SpectrumToBin &spectrum) {
  std::vector<double> weights(spectrum.bins.shape[0]);
  for (Index delay = 0; delay < spectrum.bins.shape[0]; ++delay)
    if (spectrum.bins(delay) >= 0 && std::isfinite(spectrum.power(delay)))
      weights[delay] = spectrum.noise_variance(delay) > 0 ? 1 / spectrum.noise_variance(delay) : 1;
  return weights;
}

/// Adds the variance of each bin's sum, from a covariance's diagonal and `of_pair(pair, a, b)`.
template <class OfPair>
void add_variances(const SpectrumToBin &spectrum, const std::vector<double> &weights,
                   View<const double, 1> variances, OfPair of_pair, double *out) {
  for (Index delay = 0; delay < variances.shape[0]; ++delay)
    if (weights[delay] > 0)
      out[spectrum.bins(delay)] += weights[delay] * (weights[delay] * variances(delay));
  for (Index pair = 0; pair < spectrum.delay_pairs.shape[0]; ++pair) {
    const Index a = spectrum.delay_pairs(pair, 0), b = spectrum.delay_pairs(pair, 1);
    if (spectrum.bins(a) == spectrum.bins(b) && weights[a] > 0 && weights[b] > 0)
      out[spectrum.bins(a)] += 2 * weights[a] * weights[b] * of_pair(pair, a, b);
  }
}

/// Does the same for delays with the noise's correlation, in which negative variances are zero.
void add_correlated_like_noise(const SpectrumToBin &spectrum, const std::vector<double> &weights,
                               View<const double, 1> variances, double *out) {
  std::vector<double> scales(weights.size());
  for (Index delay = 0; delay < variances.shape[0]; ++delay)
    if (variances(delay) > 0 && spectrum.noise_variance(delay) > 0)
      scales[delay] = std::sqrt(variances(delay) / spectrum.noise_variance(delay));
  add_variances(
      spectrum, weights, variances,
      [&](Index pair, Index a, Index b) { return spectrum.noise(pair) * scales[a] * scales[b]; },
      out);
}

/// Returns the lags that count.
std::vector<Index> strongest_lags(View<const double, 1> lags) {
  const auto strength = [&](Index lag) { return std::abs(lags(lag) / lags(0)); };
  std::vector<Index> kept;
  for (Index lag = 0; lag < lags.shape[0]; ++lag)
    if (strength(lag) > kWeakestCorrelation)
      kept.push_back(lag);
  if (kept.size() > kMostLags) {
    std::stable_sort(kept.begin(), kept.end(),
                     [&](Index a, Index b) { return std::abs(lags(a)) > std::abs(lags(b)); });
    kept.resize(kMostLags);
  }
  return kept;
}

} // namespace

void sum_bins(const SpectrumToBin &spectrum, View<double, 2> sums) {
  set_zero(sums);
  const std::vector<double> weights = delay_weights(spectrum);
  for (Index delay = 0; delay < spectrum.bins.shape[0]; ++delay) {
    const double weight = weights[delay];
    if (weight == 0)
      continue;
    const Index bin = spectrum.bins(delay);
    sums(kBinWeight, bin) += weight;
    sums(kBinPower, bin) += weight * spectrum.power(delay);
    sums(kBinPowerImag, bin) += weight * spectrum.power_imag(delay);
    if (spectrum.k)
      sums(kBinK, bin) += weight * spectrum.k(delay);
  }
  const auto add = [&](BinRow row, View<const double, 1> variances, View<const double, 1> pairs) {
    const auto of_pair = [&](Index pair, Index, Index) { return pairs(pair); };
    add_variances(spectrum, weights, variances, of_pair, sums.at(row));
  };
  add(kBinNoise, spectrum.noise_variance, spectrum.noise);
  add(kBinSignal, spectrum.signal_variance, spectrum.signal);
  add_correlated_like_noise(spectrum, weights, spectrum.coupling, sums.at(kBinCoupling));
  if (spectrum.cosmic_variance)
    add_correlated_like_noise(spectrum, weights, spectrum.cosmic_variance, sums.at(kBinCosmic));
}

void write_noise_between_bins(const SpectrumToBin &spectrum, View<const double, 1> lags,
                              View<double, 2> out) {
  set_zero(out);
  // A delay's error times its weight is the root of that weight.
  std::vector<double> roots = delay_weights(spectrum);
  for (double &root : roots)
    root = std::sqrt(root);
  const Index delays = lags.shape[0];
  for (const Index lag : strongest_lags(lags)) {
    const double half = lags(lag) / lags(0) / 2;
    for (Index a = 0, b = lag; a < delays; ++a, b = b + 1 < delays ? b + 1 : 0)
      if (roots[a] > 0 && roots[b] > 0)
        out(spectrum.bins(a), spectrum.bins(b)) += half * roots[a] * roots[b];
  }
  for (Index i = 0; i < out.shape[0]; ++i)
    for (Index j = 0; j <= i; ++j)
      out(i, j) = out(j, i) = out(i, j) + out(j, i);
}

} // namespace delayspec
