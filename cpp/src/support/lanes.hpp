#pragma once

// The kernels put consecutive times side by side in the lanes of a SIMD register. A row is
// transposed once, as it is loaded; transform, weights and pair sums then need no shuffle.

#include "delayspec/view.hpp"

#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>
#include <vector>

#ifdef __AVX__
#include <immintrin.h>
#endif

// Tests set this to try the widest layout on a machine that lacks the instructions.
#ifndef DELAYSPEC_LANES
#if defined(__AVX512F__)
#define DELAYSPEC_LANES 8
#elif defined(__AVX__)
#define DELAYSPEC_LANES 4
#else
#define DELAYSPEC_LANES 2
#endif
#endif

namespace delayspec {

inline constexpr Index kLanes = DELAYSPEC_LANES;
using Lanes = double __attribute__((vector_size(8 * kLanes)));
using LaneMask = decltype(Lanes{} < Lanes{});
using LaneArray = std::vector<Lanes>;
/// The fused kernel takes these for a tile of so few times that half of `Lanes` would be empty.
using ShortLanes = double __attribute__((vector_size(8 * (kLanes > 4 ? 4 : kLanes))));

/// The number of lanes in either kind of register, or in a mask for it.
template <class Vector> inline constexpr Index kLanesOf = sizeof(Vector) / sizeof(double);
template <class Vector> using MaskOf = decltype(Vector{} < Vector{});
template <class T, class Vector = Lanes> using LaneRows = std::array<const T *, kLanesOf<Vector>>;
/// Keeps a template from being chosen for anything but a register.
template <class Vector>
using IfLanes =
    std::enable_if_t<std::is_same_v<Vector, Lanes> || std::is_same_v<Vector, ShortLanes>, int>;

/// A distance between rows of this many registers at which they do not evict each other.
inline Index unaliased(Index registers) {
  return registers * sizeof(Lanes) % 1024 ? registers : registers + 256 / sizeof(Lanes);
}

inline Lanes load_lanes(const double *values) {
  Lanes loaded;
  std::memcpy(&loaded, values, sizeof loaded);
  return loaded;
}

inline void store_lanes(Lanes values, double *out) { std::memcpy(out, &values, sizeof values); }

/// The level of the cache that a prefetch asks for, numbered as the compiler does.
enum CacheLevel : int { kSecondLevel = 2, kFirstLevel = 3 };

/// Requests the memory that lies `bytes` after `start`. It need not exist.
template <CacheLevel Level = kSecondLevel>
[[gnu::always_inline]] inline void prefetch(const void *start, Index bytes) {
  __builtin_prefetch(
      reinterpret_cast<const void *>(reinterpret_cast<std::uintptr_t>(start) + bytes), 0, Level);
}

/// Makes the compiler load a value once. It would otherwise load it anew for each product.
template <class Vector> [[gnu::always_inline]] inline Vector in_register(Vector value) {
#if defined(__AVX2__) && (DELAYSPEC_LANES == 4 || (DELAYSPEC_LANES == 8 && defined(__AVX512F__)))
  asm("" : "+v"(value));
#endif
  return value;
}

/// `value` where the mask is set and zero elsewhere, even if it is NaN there.
template <class Vector> inline Vector keep(MaskOf<Vector> mask, Vector value) {
  return (Vector)(mask & (MaskOf<Vector>)value);
}

template <class Vector = Lanes> inline Vector all_lanes(double value) { return value - Vector{}; }

template <class Vector> inline MaskOf<Vector> is_finite(Vector value) { return value * 0.0 == 0.0; }

/// a / b where b is positive, else zero.
template <class Vector, IfLanes<Vector> = 0> inline Vector ratio(Vector a, Vector b) {
  return keep(b > 0.0, a / b);
}

inline double ratio(double a, double b) { return b > 0 ? a / b : 0.0; }

inline double root(double value) { return std::sqrt(value); }

template <class Vector, IfLanes<Vector> = 0> inline Vector root(Vector value) {
  for (Index lane = 0; lane < kLanesOf<Vector>; ++lane)
    value[lane] = std::sqrt(value[lane]);
  return value;
}

template <class Vector> inline Vector absolute(Vector value) {
  return value < 0.0 ? -value : value;
}

template <class Vector> inline double total(Vector value) {
  double sum = 0;
  for (Index lane = 0; lane < kLanesOf<Vector>; ++lane)
    sum += value[lane];
  return sum;
}

/// Two totals, with shared shuffles.
inline std::array<double, 2> totals(Lanes a, Lanes b) {
  using Two = double __attribute__((vector_size(16)));
  Two first{}, second{};
  for (Index lane = 0; lane < kLanes; lane += 2) {
    first += Two{a[lane], a[lane + 1]};
    second += Two{b[lane], b[lane + 1]};
  }
  const Two both = Two{first[0], second[0]} + Two{first[1], second[1]};
  return {both[0], both[1]};
}

template <class Mask> inline Index count(Mask mask) {
  Index set = 0;
  for (Index lane = 0; lane < kLanesOf<Mask>; ++lane)
    set += mask[lane] != 0;
  return set;
}

template <class Vector, class Element, std::size_t... Lane>
inline Vector from_elements(Element element, std::index_sequence<Lane...>) {
  return Vector{element(Lane)...};
}

/// The vector whose lanes are `element(0)`, `element(1)`, ...
template <class Vector = Lanes, class Element> inline Vector from_elements(Element element) {
  return from_elements<Vector>(element, std::make_index_sequence<kLanesOf<Vector>>{});
}

/// The vector 0, 1, 2, ...
inline Lanes lane_numbers() {
  return from_elements([](std::size_t lane) { return 1.0 * lane; });
}

/// For lanes that hold complex numbers: each with its real and imaginary part swapped.
inline Lanes swapped_parts(Lanes values) {
  return from_elements([&](std::size_t lane) { return values[lane ^ 1]; });
}

/// Returns the real and the imaginary parts of the complex numbers in two registers, in the order
/// that needs the cheapest shuffles, which alternates between them. A second call undoes it.
inline std::array<Lanes, 2> unzipped(Lanes low, Lanes high) {
  return {from_elements([&](std::size_t lane) { return lane % 2 ? high[lane - 1] : low[lane]; }),
          from_elements([&](std::size_t lane) { return lane % 2 ? high[lane] : low[lane + 1]; })};
}

/// For lanes that hold complex numbers: i times them.
inline Lanes times_i(Lanes values) {
  return from_elements([](std::size_t lane) { return lane % 2 ? 1.0 : -1.0; }) *
         swapped_parts(values);
}

/// Element `offset` of every row.
template <class Vector = Lanes, class T>
inline Vector column(const LaneRows<T, Vector> &rows, Index offset) {
  return from_elements<Vector>(
      [&](std::size_t lane) { return static_cast<double>(rows[lane][offset]); });
}

#if defined(__AVX__) && DELAYSPEC_LANES >= 4
inline void transpose_quad(const float *const *rows, Index offset, __m256d *out) {
  const auto row = [&](Index k) { return _mm256_cvtps_pd(_mm_loadu_ps(rows[k] + offset)); };
  const __m256d a = row(0), b = row(1), c = row(2), d = row(3);
  const __m256d even_ab = _mm256_unpacklo_pd(a, b), odd_ab = _mm256_unpackhi_pd(a, b);
  const __m256d even_cd = _mm256_unpacklo_pd(c, d), odd_cd = _mm256_unpackhi_pd(c, d);
  out[0] = _mm256_permute2f128_pd(even_ab, even_cd, 0x20);
  out[1] = _mm256_permute2f128_pd(odd_ab, odd_cd, 0x20);
  out[2] = _mm256_permute2f128_pd(even_ab, even_cd, 0x31);
  out[3] = _mm256_permute2f128_pd(odd_ab, odd_cd, 0x31);
}

inline void transpose_quad(const double *const *rows, Index offset, __m256d *out) {
  for (Index half = 0; half < 4; half += 2) {
    const auto two_rows = [&](Index low) {
      return _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(rows[low] + offset + half)),
                                  _mm_loadu_pd(rows[low + 2] + offset + half), 1);
    };
    const __m256d even = two_rows(0), odd = two_rows(1);
    out[half] = _mm256_unpacklo_pd(even, odd);
    out[half + 1] = _mm256_unpackhi_pd(even, odd);
  }
}
#endif

#if defined(__AVX512F__) && DELAYSPEC_LANES == 8
// Rows four apart share a register, joined as they load: that halves the shuffles.
inline void four_columns(const LaneRows<float> &rows, Index offset, Lanes *out) {
  const auto two_rows = [&](Index low) {
    return _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(rows[low] + offset)),
                                _mm_loadu_ps(rows[low + 4] + offset), 1);
  };
  const __m256 a = two_rows(0), b = two_rows(1), c = two_rows(2), d = two_rows(3);
  const __m256 low_ab = _mm256_unpacklo_ps(a, b), low_cd = _mm256_unpacklo_ps(c, d);
  const __m256 high_ab = _mm256_unpackhi_ps(a, b), high_cd = _mm256_unpackhi_ps(c, d);
  // With a full mask this is the plain conversion, in whose header GCC 12 sees an unset value.
  out[0] = _mm512_maskz_cvtps_pd(0xff, _mm256_shuffle_ps(low_ab, low_cd, 0x44));
  out[1] = _mm512_maskz_cvtps_pd(0xff, _mm256_shuffle_ps(low_ab, low_cd, 0xee));
  out[2] = _mm512_maskz_cvtps_pd(0xff, _mm256_shuffle_ps(high_ab, high_cd, 0x44));
  out[3] = _mm512_maskz_cvtps_pd(0xff, _mm256_shuffle_ps(high_ab, high_cd, 0xee));
}
#endif

/// Elements `offset` to `offset + 3` of every row.
template <class T, class Vector>
inline void four_columns(const LaneRows<T, Vector> &rows, Index offset, Vector *out) {
#if defined(__AVX__) && DELAYSPEC_LANES >= 4
  __m256d quads[kLanesOf<Vector> / 4][4];
  for (Index quad = 0; quad < kLanesOf<Vector> / 4; ++quad)
    transpose_quad(rows.data() + 4 * quad, offset, quads[quad]);
  for (Index k = 0; k < 4; ++k)
    out[k] = from_elements<Vector>([&](std::size_t lane) { return quads[lane / 4][k][lane % 4]; });
#else
  for (Index k = 0; k < 4; ++k)
    out[k] = column<Vector>(rows, offset + k);
#endif
}

/// Swaps the registers and the lanes of `kLanes` neighbouring registers.
inline std::array<Lanes, kLanes> transposed(const Lanes *square) {
  LaneRows<double> rows;
  for (Index lane = 0; lane < kLanes; ++lane)
    rows[lane] = reinterpret_cast<const double *>(square + lane);
  std::array<Lanes, kLanes> out;
  if constexpr (kLanes >= 4)
    for (Index first = 0; first < kLanes; first += 4)
      four_columns(rows, first, out.data() + first);
  else
    for (Index k = 0; k < kLanes; ++k)
      out[k] = column(rows, k);
  return out;
}

} // namespace delayspec
