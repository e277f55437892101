#pragma once

// Arrays, random streams and literal oracles for the C++ tests and benchmarks.

#include "delayspec/covariance.hpp"
#include "delayspec/group_sums.hpp"

#include <cmath>
#include <functional>
#include <numeric>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

namespace support {

using namespace delayspec;

inline const double kTwoPi = 2 * std::acos(-1.0);

/// Zeroed memory with a view on it.
template <class T, std::size_t Rank> struct Array {
  explicit Array(const std::array<Index, Rank> &shape)
      : values(std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies<>())),
        view(View<T, Rank>::packed(values.data(), shape)) {}
  Array(const Array &) = delete;

  std::vector<T> values;
  View<T, Rank> view;
};

inline void expect(bool holds, const std::string &what) {
  if (!holds)
    throw std::runtime_error("wrong: " + what);
}

inline void expect_close(Complex found, Complex expected, double scale, const std::string &what) {
  expect(std::abs(found - expected) <= 1e-9 * scale, what);
}

/// Seeded single-precision streams with a common sky, uneven noise and 2% flags.
struct RandomStreams {
  explicit RandomStreams(const std::array<Index, 4> &shape)
      : length(shape[3]), data(shape), variance(shape), flags(shape), taper({length}),
        kappa({length}) {
    std::mt19937 engine(1);
    std::uniform_real_distribution<float> uniform(-1, 1);
    for (std::size_t k = 0; k < data.values.size(); ++k) {
      data.values[k] = {1 + uniform(engine), uniform(engine)};
      variance.values[k] = 2 + uniform(engine);
      flags.values[k] = uniform(engine) > 0.96F;
    }
    for (Index k = 0; k < length; ++k) {
      taper.view(k) = std::sin(kTwoPi * (k + 0.5) / (2 * length));
      kappa.view(k) = 1 + 0.1 * k / length;
    }
  }

  Streams streams() const {
    return {View<const std::complex<float>, 4>(data.view), View<const float, 4>(variance.view),
            flags.view};
  }
  Band band() const { return {taper.view, kappa.view}; }

  /// One stream at one time and one delay, by direct sums.
  struct Literal {
    Complex y;
    double n = 0, g_squared = 0;
    std::vector<double> r;
  };
  Literal literal(Index split, Index baseline, Index time, Index delay) const {
    Literal found;
    for (Index k = 0; k < length; ++k) {
      const double r = flags.view(split, baseline, time, k) ? 0 : taper.view(k);
      found.y += r * Complex(data.view(split, baseline, time, k)) *
                 std::polar(1.0, -kTwoPi * ((delay - length / 2) * k % length) / length);
      found.n += r * r * variance.view(split, baseline, time, k);
      found.g_squared += kappa.view(k) * r * r;
      found.r.push_back(r);
    }
    return found;
  }

  /// 1 / M
  double overlap(const Literal &a, const Literal &b) const {
    double sum = 0;
    for (Index k = 0; k < length; ++k)
      sum += kappa.view(k) * a.r[k] * b.r[k];
    return sum;
  }

  /// The noise-weighted group average at one delay, by a loop over every pair.
  Complex literal_group_power(Pairing pairing, Index delay) const {
    const auto [splits, baselines, times, channels] = flags.view.shape;
    Complex total;
    double weight = 0;
    for (Index time = 0; time < times; ++time) {
      std::vector<Literal> all;
      for (Index stream = 0; stream < splits * baselines; ++stream)
        all.push_back(literal(stream / baselines, stream % baselines, time, delay));
      for (Index a = 0; a < splits * baselines; ++a)
        for (Index b = a + 1; b < splits * baselines; ++b) {
          const bool same = a % baselines == b % baselines;
          if ((splits > 1 && a / baselines == b / baselines) ||
              (pairing != Pairing::kAll && same != (pairing == Pairing::kSameBaseline)))
            continue;
          const double u = std::sqrt(all[a].g_squared * all[b].g_squared) / (all[a].n * all[b].n);
          total += u * std::conj(all[a].y) * all[b].y;
          weight += u * overlap(all[a], all[b]);
        }
    }
    return total / weight;
  }

  Index length;
  Array<std::complex<float>, 4> data;
  Array<float, 4> variance;
  Array<Flag, 4> flags;
  Array<double, 1> taper, kappa;
};

struct OwnedSpectra {
  explicit OwnedSpectra(const std::array<Index, 4> &shape)
      : spectrum(shape), weight(shape), channel_noise(shape), noise({shape[0], shape[1], shape[2]}),
        radiometer(noise.view.shape) {}
  Spectra view() const {
    return {spectrum.view, weight.view, noise.view, radiometer.view, channel_noise.view};
  }

  Array<Complex, 4> spectrum;
  Array<double, 4> weight, channel_noise;
  Array<double, 3> noise, radiometer;
};

struct OwnedMatrices {
  OwnedMatrices(Index times, Index length)
      : noise({1, times, length, length}), total(noise.view.shape), window(noise.view.shape) {}
  PairMatrices view() const { return {noise.view, total.view, window.view}; }

  Array<double, 4> noise, total, window;
};

struct OwnedSums {
  explicit OwnedSums(Index length) : totals({kGroupTotals}), spectra({kGroupSpectra, length}) {}
  GroupSums view() const { return {totals.view, spectra.view}; }
  Complex power(Index delay) const {
    return Complex(spectra.view(kPower, delay), spectra.view(kPowerImag, delay)) /
           totals.view(kWeight);
  }

  Array<double, 1> totals;
  Array<double, 2> spectra;
};

/// The first baseline of the first split, with that of the second.
inline PairList first_pair() {
  static const std::int64_t pair[] = {0, 0, 1, 0};
  return PairList::packed(pair, {1, 4});
}

} // namespace support
