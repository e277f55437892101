#include "sums/operated/column_response.hpp"

#include "spectra/matrix_transform.hpp"
#include "sums/pair_walk.hpp"

namespace delayspec {
namespace {

/// The columns of W that are taken at once, at one delay.
struct Columns {
  template <class Register> [[gnu::always_inline]] static Columns of(Register value) {
    Columns columns;
#pragma GCC unroll 8
    for (Index part = 0; part < kColumnRegisters; ++part)
      columns.parts[part] = value(part);
    return columns;
  }

  Columns operator+(const Columns &other) const {
    return of([&](Index part) { return parts[part] + other.parts[part]; });
  }
  Columns operator-(const Columns &other) const {
    return of([&](Index part) { return parts[part] - other.parts[part]; });
  }
  Columns &operator+=(const Columns &other) { return *this = *this + other; }

  Lanes parts[kColumnRegisters];
};

/// Returns sum kappa a b over the columns, with the sum over lanes still to be taken.
[[gnu::always_inline]] inline Lanes overlap(const Columns &kappa, const Columns &a,
                                            const Columns &b) {
  Lanes sum{};
#pragma GCC unroll 8
  for (Index part = 0; part < kColumnRegisters; ++part)
    sum += kappa.parts[part] * b.parts[part] * a.parts[part];
  return sum;
}

/// Adds the terms of the usual pairing, in which a stream meets the other baselines of the other
/// split. `later` is room for the sums of those that follow each baseline.
template <class Value>
void add_two_splits(Index baselines, Value value, const Columns &kappa, Columns *__restrict later,
                    Lanes *__restrict sums) {
  for (Index split = 0; split < 2; ++split) {
    const Index own = split * baselines, other = baselines - own;
    Columns running{};
    for (Index baseline = baselines; baseline-- > 0; running += value(other + baseline))
      later[baseline] = running;
    running = {};
    for (Index baseline = 0; baseline < baselines; running += value(other + baseline++)) {
      const Columns partners = running + later[baseline];
      sums[own + baseline] += overlap(kappa, partners, partners);
      if (split == 0)
        sums[2 * baselines] += overlap(kappa, value(baseline), partners);
    }
  }
}

} // namespace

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
  const Index terms = parts * size + 1;
  LargeLaneArray columns(size * span);
  LaneArray sums(delays * terms);
  std::vector<Columns> values(size);
  PartnerSums<Columns> partners(splits, size / splits, Columns{});

  for (Index first = 0; first < stride; first += kColumnRegisters) {
    stop.check();
    for (Index a = 0; a < size; ++a)
      transform_columns(plan, streams[a].filling, first, &columns[a * span], pitch);
    // Beyond the last channel this is zero, which hides what earlier columns have left there.
    const auto kappa = Columns::of([&](Index part) {
      return from_elements([&](Index lane) {
        const Index channel = (first + part) * kLanes + lane;
        return channel < plan.channels ? plan.kappa(channel) : 0.0;
      });
    });
    for (Index packed = 0; packed < delays; ++packed) {
      const auto value = [&](Index a) {
        return Columns::of([&](Index part) { return columns[a * span + part * pitch + packed]; });
      };
      Lanes *sum = &sums[packed * terms];
      if (splits == 2 && pairing == Pairing::kCrossBaseline) {
        add_two_splits(size / 2, value, kappa, values.data(), sum);
        continue;
      }
      for (Index a = 0; a < size; ++a)
        values[a] = value(a);
      partners.update(pairing, values);
      for (Index a = 0; a < size; ++a) {
        const Columns &earlier = partners.earlier[a], &later = partners.later[a];
        sum[terms - 1] += overlap(kappa, values[a], later);
        sum[a] += overlap(kappa, later + earlier, later + earlier);
        if (parts == 2)
          sum[size + a] += overlap(kappa, later - earlier, later - earlier);
      }
    }
  }

  weight.resize(delays);
  std::vector<double> packed(delays);
  for (Index term = 0; term < terms; ++term) {
    for (Index p = 0; p < delays; ++p)
      packed[p] = total(sums[p * terms + term]);
    double *out = term == terms - 1 ? weight.data() : &reach[term / size](term % size, 0);
    for (Index k = 0; k < delays; ++k)
      out[k] = unpack_product(packed.data(), fft_bin(k, delays), delays);
  }
}

} // namespace delayspec
