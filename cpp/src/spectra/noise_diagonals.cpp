// For the tapered matrix Y = T X T and the root of unity w, the noise between the FFT bins p and q
// is G(p, q) + conj G(q, p), where G(p, q) = sum_cj Y_cj w^(p c - q j). At an offset d from the
// diagonal or the antidiagonal,
//
//     G(d + q, q) = sum_l w^(-q l) sum_c w^(d c) Y_c,l+c
//     G(d - q, q) = sum_l w^(-q l) sum_c w^(d c) Y_c,l-c
//
// with all indices modulo the number of delays. `NoiseDiagonals` holds the inner sums.

#include "spectra/noise_diagonals.hpp"

#include "support/parallel.hpp"

namespace delayspec {
namespace {

enum Direction : Index { kDiagonal, kAntidiagonal };

/// The sums are taken in strips of this many registers, for up to this many waves and rows at once.
constexpr Index kStripRegisters = 3, kWavesAtOnce = 9, kRowsAtOnce = 24;
constexpr Index kStrip = kStripRegisters * kLanes;

/// Returns the registers in the sum of one wave, padded to whole strips.
Index sum_registers(Index delays) { return ceil_div(delays, kStrip) * kStripRegisters; }

/// Returns where one register of a wave's sum lies among those of its direction.
Index place_in_sums(Index index, Index wave, Index waves) {
  return (index / kStripRegisters * waves + wave) * kStripRegisters + index % kStripRegisters;
}

/// Returns the main diagonal that is nearer to the FFT bins p and q, and their offset from it.
std::pair<Direction, Index> nearest_diagonal(Index p, Index q, Index delays) {
  // Both arguments lie between -delays and 2 delays.
  const auto centred = [&](Index value) {
    value -= value >= delays ? delays : value < 0 ? -delays : 0;
    return 2 * value >= delays ? value - delays : value;
  };
  const Index difference = centred(p - q), sum = centred(p + q);
  if (std::abs(difference) <= std::abs(sum))
    return {kDiagonal, difference};
  return {kAntidiagonal, sum};
}

/// Copies `count` of the `size` values in a circle, from `first` on.
void copy_in_circle(const double *values, Index size, Index first, Index count, double *out) {
  for (Index piece; count > 0; count -= piece, first = 0) {
    piece = std::min(count, size - first);
    out = std::copy_n(values + first, piece, out);
  }
}

/// A few rows of Y, of which a strip can be read from any channel on, in a circle.
struct CircularRows {
  struct Row {
    const double *values;
    Index channel;
    /// This row of another matrix is fetched meanwhile, half of it in either direction.
    const Lanes *upcoming;
    /// This holds the values from `seam_start` on, for strips that run past the end.
    double seam[2 * kStrip];
  };

  /// Starts again without rows, for those of another matrix.
  void reset(const ChannelPlan &plan, const double *column_scales) {
    delays = plan.delays;
    seam_start = std::max<Index>(delays - kStrip, 0);
    count = 0;
    scales.resize(delays + kStrip);
    scales.head(delays) =
        plan.taper.segment(plan.first, delays) * RealArray::Map(column_scales + plan.first, delays);
    copy_in_circle(scales.data(), delays, 0, kStrip, &scales(delays));
  }

  void add(const double *values, Index channel, const Lanes *upcoming) {
    Row &row = rows[count++];
    row.values = values;
    row.channel = channel;
    row.upcoming = upcoming;
    if (delays < kStrip)
      return copy_in_circle(values, delays, seam_start, 2 * kStrip, row.seam);
    // Copies of a fixed size need no call.
    std::memcpy(row.seam, values + seam_start, kStrip * sizeof(double));
    std::memcpy(row.seam + kStrip, values, kStrip * sizeof(double));
  }

  Index delays = 0, seam_start = 0, count = 0;
  RealArray scales;
  Row rows[kRowsAtOnce];
};

/// Adds the rows, each shifted by its channel, to the `sums` of some waves. `waves` is (row, wave).
/// The first of those waves also goes to `main_diagonal`, unless that is null.
template <Index Waves>
void add_shifted(const CircularRows &of, Direction direction, const double *waves, Index wave_pitch,
                 Lanes *sums, Lanes *main_diagonal) {
  // The sums of all waves must fit in the machine's registers.
  constexpr Index kWidth = kLanes == 8 || Waves <= 3 ? kStripRegisters : 1;
  const Index delays = of.delays, count = of.count;
  Index starts[kRowsAtOnce];
  for (Index row = 0; row < count; ++row) {
    const Index channel = of.rows[row].channel;
    starts[row] = direction == kDiagonal || channel == 0 ? channel : delays - channel;
  }
  for (Index first = 0; first * kLanes < delays; first += kWidth) {
    Lanes *own = sums + place_in_sums(first, 0, wave_pitch);
    Lanes strips[Waves][kWidth] = {};
    for (Index index = 0; index < count; ++index) {
      const CircularRows::Row &row = of.rows[index];
      Index start = starts[index] + first * kLanes;
      start -= start < delays ? 0 : delays;
      const double *source =
          start < of.seam_start ? row.values + start : row.seam + (start - of.seam_start);
      // With several waves, the arithmetic takes long enough to fetch a row meanwhile. Rows that
      // were requested for the second level still stalled their reader on an AMD EPYC.
      for (Index k = 0; Waves > 1 && 2 * k < kWidth; k += kLineRegisters)
        prefetch<kFirstLevel>(row.upcoming,
                              ((direction * delays / kLanes + first) / 2 + k) * sizeof(Lanes));
      Lanes values[kWidth];
#pragma GCC unroll 3
      for (Index k = 0; k < kWidth; ++k)
        values[k] =
            load_lanes(source + k * kLanes) * load_lanes(of.scales.data() + start + k * kLanes);
#pragma GCC unroll 9
      for (Index wave = 0; wave < Waves; ++wave)
#pragma GCC unroll 3
        for (Index k = 0; k < kWidth; ++k)
          strips[wave][k] += waves[index * wave_pitch + wave] * values[k];
    }
#pragma GCC unroll 9
    for (Index wave = 0; wave < Waves; ++wave)
#pragma GCC unroll 3
      for (Index k = 0; k < kWidth; ++k)
        own[wave * kStripRegisters + k] += strips[wave][k];
#pragma GCC unroll 3
    for (Index k = 0; k < kWidth; ++k)
      if (main_diagonal)
        main_diagonal[first + k] += strips[0][k];
  }
}

/// Calls `add_shifted` for the waves from `first` on, in blocks of at most `Waves`.
template <Index Waves = kWavesAtOnce>
void add_waves(const CircularRows &rows, Direction direction, const RealMatrix &waves, Index first,
               Lanes *sums, Lanes *main_diagonal) {
  for (; first + Waves <= waves.cols(); first += Waves)
    add_shifted<Waves>(rows, direction, &waves(0, first), waves.cols(),
                       sums + place_in_sums(0, first, waves.cols()),
                       first == 0 ? main_diagonal : nullptr);
  if constexpr (Waves > 1)
    add_waves<Waves - 2>(rows, direction, waves, first, sums, main_diagonal);
}

} // namespace

std::optional<DiagonalChoice> DiagonalChoice::covering(const std::vector<DelayPair> &pairs,
                                                       Index delays) {
  DiagonalChoice choice;
  for (const auto [i, j] : pairs) {
    const auto [direction, offset] =
        nearest_diagonal(fft_bin(i, delays), fft_bin(j, delays), delays);
    choice.widest_offset = std::max(choice.widest_offset, std::abs(offset));
    choice.has_antidiagonal |= direction == kAntidiagonal;
  }
  // The usual bins lie within this limit, since they widen with the band.
  if (choice.widest_offset > std::max<Index>(4, delays / 64))
    return std::nullopt;
  return choice;
}

Index NoiseDiagonals::bytes(DiagonalChoice choice, Index delays) {
  return choice.directions() * choice.waves() * sum_registers(delays) * Index{sizeof(Lanes)};
}

void NoiseDiagonals::add(const ChannelPlan &plan, DiagonalChoice choice, const ScaledRows &given,
                         const std::vector<const Lanes *> &upcoming,
                         NoiseDiagonals *main_diagonal) {
  if (given.places.empty())
    return;
  const Index of_direction = choice.waves() * sum_registers(plan.delays);
  choice_ = choice;
  sums_.resize(choice.directions() * of_direction);
  if (main_diagonal)
    main_diagonal->sums_.resize(sum_registers(plan.delays));
  // This runs for every spectrum, so each thread keeps its arrays.
  thread_local std::pair<CircularRows, RealMatrix> kept;
  auto &[rows, waves] = kept;
  rows.reset(plan, given.column_scales);
  waves.resize(kRowsAtOnce, choice.waves());
  auto next = upcoming.begin();
  for (auto place = given.places.begin(); place != given.places.end(); rows.count = 0) {
    for (; place != given.places.end() && rows.count < kRowsAtOnce; ++place) {
      const double scale = given.factor * plan.taper(given.matrix.channel(*place));
      if (scale == 0) // That includes the band's margin.
        continue;
      const Index channel = given.matrix.channel(*place) - plan.first;
      waves(rows.count, 0) = scale;
      for (Index offset = 1, turn = 0; offset <= choice.widest_offset; ++offset) {
        turn += turn + channel < plan.delays ? channel : channel - plan.delays;
        waves(rows.count, 2 * offset - 1) = scale * plan.roots(turn).real();
        waves(rows.count, 2 * offset) = scale * plan.roots(turn).imag();
      }
      rows.add(given.matrix.row(*place).data() + plan.first, channel,
               next == upcoming.end() ? sums_.data() : *next++);
    }
    for (Index direction = 0; direction < choice.directions(); ++direction)
      add_waves(rows, Direction{direction}, waves, 0, &sums_[direction * of_direction],
                main_diagonal && direction == kDiagonal ? main_diagonal->sums_.data() : nullptr);
  }
}

void NoiseDiagonals::add(const NoiseDiagonals &other, double factor) {
  choice_ = other.choice_;
  sums_.resize(other.sums_.size());
  for (std::size_t k = 0; k < sums_.size(); ++k)
    sums_[k] += factor * other.sums_[k];
}

ComplexMatrix NoiseDiagonals::transforms(const ChannelPlan &plan, Index direction) const {
  const Index delays = plan.delays, widest = choice_.widest_offset;
  LaneArray of_wave(sum_registers(delays));
  const auto sum_of = [&](Index wave) {
    const Lanes *sums = &sums_[direction * choice_.waves() * sum_registers(delays)];
    for (std::size_t index = 0; index < of_wave.size(); ++index)
      of_wave[index] = sums[place_in_sums(index, wave, choice_.waves())];
    return Eigen::RowVectorXd::Map(as_doubles(of_wave.data()), delays);
  };
  ComplexMatrix result(choice_.waves(), delays);
  for (Index offset = 0; offset <= widest; ++offset) {
    // The forward transform of the sum at an offset is G at -q. The sum at the opposite offset is
    // its conjugate.
    Eigen::RowVectorXcd values = sum_of(offset == 0 ? 0 : 2 * offset - 1);
    if (offset > 0)
      values.imag() = sum_of(2 * offset);
    plan.fft.forward(values.data());
    result.row(widest - offset) = values.conjugate();
    result(widest + offset, 0) = values(0);
    result.row(widest + offset).tail(delays - 1) = values.tail(delays - 1).reverse();
  }
  return result;
}

void NoiseDiagonals::add_to(const ChannelPlan &plan, const std::vector<DelayPair> &pairs,
                            double *variance, Complex *between) const {
  const Index delays = plan.delays, widest = choice_.widest_offset;
  std::array<ComplexMatrix, 2> by_direction;
  for (Index direction = 0; direction < choice_.directions(); ++direction)
    by_direction[direction] = transforms(plan, direction);
  for (Index k = 0; k < delays; ++k) {
    const double added = 2 * by_direction[kDiagonal](widest, fft_bin(k, delays)).real();
    variance[k] = std::max(variance[k] + added, 0.0);
  }
  for (const auto [i, j] : pairs) {
    const Index p = fft_bin(i, delays), q = fft_bin(j, delays);
    const auto [direction, offset] = nearest_diagonal(p, q, delays);
    const Index swapped_offset = direction == kDiagonal ? -offset : offset;
    *between++ += by_direction[direction](widest + offset, q) +
                  std::conj(by_direction[direction](widest + swapped_offset, p));
  }
}

} // namespace delayspec
