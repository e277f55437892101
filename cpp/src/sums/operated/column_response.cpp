#include "sums/operated/column_response.hpp"

#include "spectra/matrix_transform.hpp"
#include "sums/pair_walk.hpp"

namespace delayspec {

bool nearly_dense(const std::vector<FilledSpectrum> &streams, Index splits, Index delays) {
  // Each row of a stream would meet each row of a split's sum. From counts of operations.
  constexpr double kProductsPerDelay = 10;
  std::vector<bool> filled(streams[0].filling.size());
  double rows = 0, distinct = 0;
  for (const FilledSpectrum &stream : streams)
    for (Index k = 0; k < stream.filling.count(); ++k, ++rows) {
      distinct += !filled[stream.filling.channel(k)];
      filled[stream.filling.channel(k)] = true;
    }
  return rows / streams.size() * std::min(distinct, rows / splits) > kProductsPerDelay * delays;
}

void sum_by_columns(const ChannelPlan &plan, Pairing pairing, Index splits,
                    const std::vector<FilledSpectrum> &streams, const StopSignal &stop,
                    RealArray &weight, RealMatrix reach[2]) {
  const auto size = static_cast<Index>(streams.size());
  const Index delays = plan.delays, pitch = unaliased(delays), parts = splits == 2 ? 1 : 2;
  const Index stride = streams[0].filling.stride(), span = kColumnRegisters * pitch;
  // Packed delays go in runs, so that the sums over partners are loops of a useful length.
  using Run = Eigen::Array<double, 8 * kLanes, 1>;
  const Index runs = ceil_div(delays, 8), terms = parts * size + 1;
  LargeLaneArray columns(size * span + 8);
  std::vector<Run> values(size), sums(runs * terms, Run::Zero());
  PartnerSums<Run> partners(splits, size / splits, Run::Zero());

  for (Index first = 0; first < stride; first += kColumnRegisters) {
    stop.check();
    for (Index a = 0; a < size; ++a)
      transform_columns(plan, streams[a].filling, first, &columns[a * span], pitch);
    for (Index run = 0; run < runs; ++run)
      for (Index part = 0; part < std::min(kColumnRegisters, stride - first); ++part) {
        Run kappa;
        for (Index k = 0, j = (first + part) * kLanes; k < kappa.size(); ++k)
          kappa(k) = j + k % kLanes < plan.channels ? plan.kappa(j + k % kLanes) : 0.0;
        for (Index a = 0; a < size; ++a)
          values[a] = Run::Map(
              reinterpret_cast<const double *>(&columns[a * span + part * pitch + 8 * run]));
        partners.update(pairing, values);
        Run *sum = &sums[run * terms];
        for (Index a = 0; a < size; ++a) {
          const Run &earlier = partners.earlier[a], &later = partners.later[a];
          sum[terms - 1] += kappa * values[a] * later;
          sum[a] += kappa * (later + earlier).square();
          if (parts == 2)
            sum[size + a] += kappa * (later - earlier).square();
        }
      }
  }

  weight.resize(delays);
  std::vector<double> packed(delays);
  for (Index term = 0; term < terms; ++term) {
    for (Index p = 0; p < delays; ++p)
      packed[p] = sums[p / 8 * terms + term].segment<kLanes>(p % 8 * kLanes).sum();
    double *out = term == terms - 1 ? weight.data() : &reach[term / size](term % size, 0);
    for (Index k = 0; k < delays; ++k)
      out[k] = unpack_product(packed.data(), fft_bin(k, delays), delays);
  }
}

} // namespace delayspec
