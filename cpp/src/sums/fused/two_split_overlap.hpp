#pragma once

#include "spectra/tile_transform.hpp"
#include "support/unset_array.hpp"

#include <optional>

namespace delayspec {

/// Sums Z and the coupling C_t of worker.cpp over the cross-baseline pairs of two splits.
///
/// The streams of one split have the coupling sum_a c_a sum_nu kappa R_a^2, where c = u^2 n, and
/// R_a is the summed u r of a's partners. It grows baseline by baseline, so that no stream need be
/// kept.
///
/// Z and C_t depend on the data only through their flags. Baselines often share those, and while
/// they do, the sums over channels are the same for all and are taken only once.
template <class TimeLanes> class TwoSplitOverlap {
public:
  struct Stream {
    /// These are r by channel, and where it is cut out, as in `TileArrays`.
    const TimeLanes *taper;
    const MaskOf<TimeLanes> *gaps;
    /// These are u, c and the sum of kappa r^2.
    TimeLanes weight, noise, response;
  };
  using Baseline = std::array<Stream, 2>;

  TwoSplitOverlap(const double *kappa, Index channels)
      : kappa_(kappa), length_(channels), channels_(channels),
        first_gaps_(2 * gap_words(channels)) {}

  /// Opens a tile with its first baseline.
  void start(const Baseline &streams) {
    const auto &[a, b] = streams;
    std::copy_n(a.gaps, words(), first_gaps_.data());
    std::copy_n(b.gaps, words(), first_gaps_.data() + words());
    TimeLanes overlap{};
    for (Index k = 0; k < length_; ++k) {
      channels_.data()[k].partners = {b.taper[k], a.taper[k]};
      overlap += kappa_[k] * a.taper[k] * b.taper[k];
    }
    shared_overlap_ = overlap;
    shared_ = Channel{{b.weight, a.weight}, {}};
    noise_ = {a.noise, b.noise};
    partner_response_ = {b.weight * b.weight * b.response, a.weight * a.weight * a.response};
    weight = coupling = TimeLanes{};
  }

  void add(const Baseline &streams) {
    if (shared_ && !(has_first_gaps(streams[0], 0) && has_first_gaps(streams[1], 1)))
      spread_over_channels();
    const std::array<Dots, 2> dots = shared_ ? add_shared(streams) : add_each_channel(streams);
    for (Index split = 0; split < 2; ++split) {
      const Stream &own = streams[split], &other = streams[1 - split];
      const TimeLanes added_response = other.weight * other.weight * other.response;
      weight += own.weight * dots[split].own_with_partners;
      // The earlier streams gain a partner, and the new one has all earlier partners.
      coupling += 2 * other.weight * dots[split].other_with_linear +
                  noise_[split] * added_response + own.noise * partner_response_[split];
      partner_response_[split] +=
          2 * other.weight * dots[split].other_with_partners + added_response;
      noise_[split] += own.noise;
    }
  }

  TimeLanes weight{}, coupling{};

private:
  /// For either split, this holds the R of its next stream, and the sum of c R over those so far.
  struct Channel {
    std::array<TimeLanes, 2> partners, linear;
  };

  /// Each of these is a sum over channels of kappa r times a member of `Channel`, before a new
  /// baseline is added. The r is that of its stream in the same split ("own") or in the other.
  struct Dots {
    TimeLanes own_with_partners, other_with_partners, other_with_linear;
  };

  Index words() const { return gap_words(length_); }

  bool has_first_gaps(const Stream &stream, Index split) const {
    return std::memcmp(stream.gaps, &first_gaps_[split * words()], words() * sizeof(TimeLanes)) ==
           0;
  }

  std::array<Dots, 2> add_shared(const Baseline &streams) {
    std::array<Dots, 2> dots;
    for (Index split = 0; split < 2; ++split) {
      const Stream &other = streams[1 - split];
      TimeLanes &partners = shared_->partners[split], &linear = shared_->linear[split];
      dots[split] = {shared_overlap_ * partners, other.response * partners,
                     other.response * linear};
      linear += noise_[split] * other.weight + streams[split].noise * partners;
      partners += other.weight;
    }
    return dots;
  }

  void spread_over_channels() {
    for (Index k = 0; k < length_; ++k)
      for (Index split = 0; split < 2; ++split) {
        Channel &channel = channels_.data()[k];
        channel.linear[split] = shared_->linear[split] * channel.partners[split];
        channel.partners[split] *= shared_->partners[split];
      }
    shared_.reset();
  }

  // The streams are a copy, which cannot alias the channels, and so stays in registers.
  std::array<Dots, 2> add_each_channel(const Baseline streams) {
    Channel *__restrict channels = channels_.data();
    const double *kappa = kappa_;
    const TimeLanes growth[] = {noise_[0] * streams[1].weight, noise_[1] * streams[0].weight};
    std::array<Dots, 2> dots{};
#pragma GCC unroll 8
    for (Index k = 0, length = length_; k < length; ++k) {
      const TimeLanes r[] = {streams[0].taper[k], streams[1].taper[k]};
      const TimeLanes kappa_r[] = {kappa[k] * r[0], kappa[k] * r[1]};
#pragma GCC unroll 2
      for (Index split = 0; split < 2; ++split) {
        const Index other = 1 - split;
        const TimeLanes partners = channels[k].partners[split], linear = channels[k].linear[split];
        dots[split].own_with_partners += kappa_r[split] * partners;
        dots[split].other_with_partners += kappa_r[other] * partners;
        dots[split].other_with_linear += kappa_r[other] * linear;
        channels[k].linear[split] =
            linear + growth[split] * r[other] + streams[split].noise * partners;
        channels[k].partners[split] = partners + streams[other].weight * r[other];
      }
    }
    return dots;
  }

  const double *kappa_;
  Index length_;
  /// While all baselines share their gaps, each channel's sums are these times the r that
  /// `channels_` holds as its `partners`.
  std::optional<Channel> shared_;
  UnsetArray<Channel> channels_;
  std::vector<MaskOf<TimeLanes>> first_gaps_;
  /// This is the sum of kappa r r between the two splits of the first baseline.
  TimeLanes shared_overlap_{};
  /// For either split, these are the sum of c so far, and that of kappa R^2 for its next stream.
  std::array<TimeLanes, 2> noise_{}, partner_response_{};
};

} // namespace delayspec
