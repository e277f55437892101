#pragma once

#include "spectra/tile_transform.hpp"
#include "sums/fused/signal_coupling.hpp"

#include <optional>

namespace delayspec {

/// Sums Z and the coupling C_t of worker.cpp over the cross-baseline pairs of two splits.
///
/// Both depend on the data only through their flags. Baselines often share those, and while they
/// do, the sums over channels are the same for all and are taken only once.
template <class TimeLanes> class TwoSplitOverlap {
public:
  struct Stream {
    /// These are r by channel, and where it is cut out, as in `TileArrays`.
    const TimeLanes *taper;
    const MaskOf<TimeLanes> *gaps;
    /// These are u and u^2 n.
    TimeLanes weight, noise;
  };

  TwoSplitOverlap(const double *kappa, Index channels)
      : kappa_(kappa), length_(channels), channels_(channels),
        first_gaps_(2 * gap_words(channels)) {}

  /// Opens a tile with its first baseline.
  void start(const Stream &a, const Stream &b) {
    std::copy_n(a.gaps, words(), first_gaps_.data());
    std::copy_n(b.gaps, words(), first_gaps_.data() + words());
    Terms sums{};
    for (Index k = 0; k < length_; ++k) {
      const TimeLanes r_a = a.taper[k], r_b = b.taper[k];
      channels_.data()[k].partners = {r_b, r_a};
      sums.weight += kappa_[k] * r_a * r_b;
      sums.coupling[0] += kappa_[k] * r_b * r_b;
      sums.coupling[1] += kappa_[k] * r_a * r_a;
    }
    over_channels_ = sums;
    shared_ = Channel{{b.weight, a.weight}, {}};
    running_ = {{{a.noise}, {b.noise}}};
    weight = coupling = TimeLanes{};
  }

  void add(const Stream &a, const Stream &b) {
    if (shared_ && !(has_first_gaps(a, 0) && has_first_gaps(b, 1)))
      spread_over_channels();
    const auto step = [running = running_, c_a = a.noise,
                       c_b = b.noise](TimeLanes r_a, TimeLanes r_b, Channel &channel) {
      const auto [of_a, of_b] = channel.partners;
      channel.partners = {of_a + r_b, of_b + r_a};
      return Terms{r_a * of_a + r_b * of_b,
                   {running[0].term(r_b, of_a, c_a, channel.linear[0]),
                    running[1].term(r_a, of_b, c_b, channel.linear[1])}};
    };
    if (shared_) {
      const Terms terms = step(a.weight, b.weight, *shared_);
      weight += over_channels_.weight * terms.weight;
      for (Index split = 0; split < 2; ++split)
        coupling += over_channels_.coupling[split] * terms.coupling[split];
    } else {
      add_each_channel(a, b, step);
    }
    running_[0].noise += a.noise;
    running_[1].noise += b.noise;
  }

  TimeLanes weight{}, coupling{};

private:
  /// For the streams of either split, this holds R and the sum of c R, as in `RunningCoupling`.
  struct Channel {
    std::array<TimeLanes, 2> partners, linear;
  };

  struct Terms {
    TimeLanes weight;
    std::array<TimeLanes, 2> coupling;
  };

  Index words() const { return gap_words(length_); }

  bool has_first_gaps(const Stream &stream, Index split) const {
    return std::memcmp(stream.gaps, &first_gaps_[split * words()], words() * sizeof(TimeLanes)) ==
           0;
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

  template <class Step> void add_each_channel(const Stream a, const Stream b, const Step step) {
    Channel *__restrict channels = channels_.data();
    const double *kappa = kappa_;
    TimeLanes overlap{}, coupled{};
#pragma GCC unroll 4
    for (Index k = 0, length = length_; k < length; ++k) {
      const Terms terms = step(a.weight * a.taper[k], b.weight * b.taper[k], channels[k]);
      overlap += kappa[k] * terms.weight;
      coupled += kappa[k] * (terms.coupling[0] + terms.coupling[1]);
    }
    weight += overlap;
    coupling += coupled;
  }

  const double *kappa_;
  Index length_;
  /// While all baselines share their gaps, each channel's sums are these times the r that
  /// `channels_` holds as its `partners`.
  std::optional<Channel> shared_;
  UnsetArray<Channel> channels_;
  std::vector<MaskOf<TimeLanes>> first_gaps_;
  /// These are the sums of kappa r r that turn the terms of `shared_` into those of all channels.
  Terms over_channels_{};
  std::array<RunningCoupling<TimeLanes>, 2> running_{};
};

} // namespace delayspec
