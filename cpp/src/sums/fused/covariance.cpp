#include "sums/fused/covariance.hpp"

namespace delayspec {
namespace {

/// The sky between an entry's two delays, as the spectra `a` and `b` see it.
template <class TimeLanes>
[[gnu::always_inline]] inline std::array<TimeLanes, 2>
entry_term(const TimeLanes *a, const TimeLanes *b, const CovariancePlan::Entry &entry) {
  const TimeLanes *a_1 = a + entry.first, *a_2 = a + entry.second;
  const TimeLanes *b_1 = b + entry.first, *b_2 = b + entry.second;
  return {a_1[0] * b_2[0] + a_1[1] * b_2[1] + b_1[0] * a_2[0] + b_1[1] * a_2[1],
          a_1[1] * b_2[0] - a_1[0] * b_2[1] + b_1[1] * a_2[0] - b_1[0] * a_2[1]};
}

template <class TimeLanes> std::vector<double> take_totals(std::vector<TimeLanes> &lanes) {
  std::vector<double> totals(lanes.size());
  std::transform(lanes.begin(), lanes.end(), totals.begin(), total<TimeLanes>);
  std::fill(lanes.begin(), lanes.end(), TimeLanes{});
  return totals;
}

} // namespace

CovariancePlan::CovariancePlan(const GroupOptions &options, Index length)
    : noise_fft(length), window_fft(options.window ? 2 * length : 1),
      entries(options.entries.shape[0]) {
  for (Index k = 0; k < options.entries.shape[0]; ++k) {
    const Index first = options.entries(k, 0), second = options.entries(k, 1);
    entries[k] = {static_cast<std::int32_t>(2 * fft_bin(first, length)),
                  static_cast<std::int32_t>(2 * fft_bin(second, length)),
                  static_cast<std::int32_t>(2 * (first - second + (first < second) * length))};
  }
}

template <class TimeLanes>
GroupCovariance<TimeLanes>::GroupCovariance(const CovariancePlan &plan, const RecordLayout &layout,
                                            Index streams)
    : plan_(plan), layout_(layout), stream_noise_(streams * layout.length),
      products_(layout.size - layout.noise), signal_products_(2 * plan.entries.size()),
      coupling_(3 * layout.length), coupling_sum_(layout.length), signal_(plan.entries.size()),
      noise_sum_(layout.length), borrowed_sum_(layout.length) {}

template <class TimeLanes>
void GroupCovariance<TimeLanes>::complete_record(Index stream, TimeLanes *record) {
  const Index length = layout_.length;
  const TimeLanes weight = record[layout_.scalars + kUnitWeight];
  TimeLanes *noise = record + layout_.noise, *kept = stream_noise_.data() + stream * length;
  plan_.noise_fft.forward(noise);
  for (Index k = 0; k < length; ++k)
    kept[k] = noise[k] *= weight * weight;
  if (layout_.window < layout_.size) {
    TimeLanes *padded = record + layout_.window;
    for (Index k = 0; k < length; ++k)
      padded[k] = weight * record[layout_.weight + k];
    std::fill_n(padded + length, length, TimeLanes{});
    plan_.window_fft.forward(padded);
  }
}

template <class TimeLanes>
void GroupCovariance<TimeLanes>::add_term(const TimeLanes *__restrict a,
                                          const TimeLanes *__restrict b) {
  TimeLanes *__restrict sum = products_.data();
  for (Index k = layout_.noise, end = layout_.size; k < end; ++k)
    *sum++ += a[k] * b[k];
  sum = signal_products_.data();
  for (const auto &entry : plan_.entries) {
    const auto [real, imag] = entry_term(a, b, entry);
    *sum++ += real;
    *sum++ += imag;
  }
}

template <class TimeLanes>
void GroupCovariance<TimeLanes>::add_two_splits(const TimeLanes *__restrict a,
                                                const TimeLanes *__restrict b,
                                                TimeLanes *__restrict before_a,
                                                TimeLanes *__restrict before_b) {
  TimeLanes *__restrict sum = products_.data();
  for (Index k = layout_.noise, end = layout_.size; k < end; ++k) {
    *sum++ += before_a[k] * b[k] + a[k] * before_b[k];
    before_a[k] += a[k];
    before_b[k] += b[k];
  }
  const TimeLanes u_a = a[layout_.scalars + kUnitWeight], u_b = b[layout_.scalars + kUnitWeight];
  sum = signal_products_.data();
  // This is u_a entry_term(a, before_b) + u_b entry_term(before_a, b). The entries that share their
  // first delay follow each other, so its values are loaded and weighted once.
  const TimeLanes *const seconds[] = {before_b, a, b, before_a};
  for (auto entry = plan_.entries.begin(), end = plan_.entries.end(); entry != end;) {
    const std::int32_t at = entry->first;
    const TimeLanes firsts[4][2] = {{u_a * a[at], u_a * a[at + 1]},
                                    {u_a * before_b[at], u_a * before_b[at + 1]},
                                    {u_b * before_a[at], u_b * before_a[at + 1]},
                                    {u_b * b[at], u_b * b[at + 1]}};
    for (; entry != end && entry->first == at; ++entry, sum += 2) {
      TimeLanes real = sum[0], imag = sum[1];
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) {
        const TimeLanes x = in_register(seconds[k][entry->second]);
        const TimeLanes y = in_register(seconds[k][entry->second + 1]);
        real = real + firsts[k][0] * x + firsts[k][1] * y;
        imag = imag + firsts[k][1] * x - firsts[k][0] * y;
      }
      sum[0] = real;
      sum[1] = imag;
    }
  }
}

template <class TimeLanes>
void GroupCovariance<TimeLanes>::finish_tile(const std::vector<TimeLanes> &reach,
                                             TimeLanes pair_weight, TimeLanes borrowed) {
  const Index length = layout_.length;
  const TimeLanes per_noise = ratio(borrowed, products_[0]);
  for (Index k = 0; k < length; ++k) {
    noise_sum_[k] += products_[k];
    borrowed_sum_[k] += per_noise * products_[k];
    products_[k] = TimeLanes{};
  }
  TimeLanes *circulant = coupling_.data(), *packed = circulant + 2 * length;
  std::fill_n(packed, length, TimeLanes{});
  for (std::size_t stream = 0; stream < reach.size(); ++stream) {
    const TimeLanes factor = ratio(reach[stream] * reach[stream], 2 * pair_weight);
    const TimeLanes *noise = stream_noise_.data() + stream * length;
    for (Index k = 0; k < length; ++k)
      packed[k] += factor * noise[k];
  }
  for (Index k = 0; k < length; ++k) {
    coupling_sum_[k] += pair_weight * packed[k];
    const auto [real, imag] = unpack(packed, k, length);
    circulant[2 * k] = real;
    circulant[2 * k + 1] = imag;
  }
  TimeLanes *product = signal_products_.data(), *signal = signal_.data();
  for (const auto &entry : plan_.entries) {
    *signal++ += product[0] * circulant[entry.lag] + product[1] * circulant[entry.lag + 1];
    product[0] = product[1] = TimeLanes{};
    product += 2;
  }
}

template <class TimeLanes> CovarianceSums GroupCovariance<TimeLanes>::take_sums() {
  const Index length = layout_.length;
  const std::vector<double> products = take_totals(products_), shape = take_totals(coupling_sum_);
  const std::vector<double> noise = take_totals(noise_sum_), borrowed = take_totals(borrowed_sum_);
  CovarianceSums sums{std::vector<double>(kWindowLags * length), take_totals(signal_), {}, {}};
  for (Index k = 0; k < length; ++k) {
    sums.lags[kNoiseLags * length + k] = unpack_product(noise.data(), k, length);
    sums.borrowed_lags.push_back(unpack_product(borrowed.data(), k, length));
    const auto [real, imag] = unpack(shape.data(), k, length);
    sums.lags[kShapeReal * length + k] = real;
    sums.lags[kShapeImag * length + k] = imag;
  }
  for (Index k = 0; layout_.window < layout_.size && k < 2 * length; ++k)
    sums.tones.push_back(unpack_product(products.data() + length, k, 2 * length));
  return sums;
}

template class GroupCovariance<Lanes>;
#if DELAYSPEC_LANES > 4
template class GroupCovariance<ShortLanes>;
#endif

} // namespace delayspec
