#pragma once

#include "sums/pair_walk.hpp"

namespace delayspec {

/// A time's own power estimates V_S only if its pairs overlap at least this well, as the cosine
/// between their weights. Below, that estimate is wild, and the run's mean power makes up the rest.
inline constexpr double kLeastOverlap = 0.5;

/// Sums the coupling C_t of worker.cpp, which is c_a sum_nu kappa R_a^2, over the streams a of one
/// split. R_a is the summed u r of a's partners, and c = u^2 n. The sum grows baseline by baseline,
/// so that no stream need be kept.
template <class TimeLanes> struct RunningCoupling {
  /// Returns what a new baseline adds in one channel. It adds `new_weight` to the R of each stream
  /// before it. Its stream in this split has c = `new_noise` and R = `partners`. `linear` is the
  /// running sum of c R, which this updates.
  TimeLanes term(TimeLanes new_weight, TimeLanes partners, TimeLanes new_noise,
                 TimeLanes &linear) const {
    const TimeLanes before = linear, grown = before + new_weight * noise;
    const TimeLanes new_linear = new_noise * partners;
    linear = grown + new_linear;
    return new_weight * (before + grown) + new_linear * partners;
  }

  /// This is the sum of c so far.
  TimeLanes noise{};
};

/// Sums 2 Z^2 V_S per unit of true power at the times of a tile, for any splits and pairing. In the
/// imaginary part, partners before and after a stream enter with opposite signs.
template <class TimeLanes> class SignalCoupling {
public:
  SignalCoupling(Pairing pairing, Index splits, Index length)
      : pairing_(pairing), splits_(splits), length_(length), parts_(splits == 2 ? 1 : 2),
        running_(parts_ * splits), state_(2 * running_.size() * length), later_(splits * length),
        earlier_(length) {}

  void clear() {
    std::fill(running_.begin(), running_.end(), RunningCoupling<TimeLanes>{});
    std::fill(state_.begin(), state_.end(), TimeLanes{});
    totals_ = {};
  }

  /// `weights(split)` gives a baseline's u r, and `noise(split)` its u^2 n.
  template <class Weights, class Noise>
  void add_baseline(const double *kappa, Weights weights, Noise noise) {
    if (splits_ == 1) {
      add(0, 0, kappa, noise(0), 1, [only = weights(0)](Index k) { return only[k]; });
      add(1, 0, kappa, noise(0), -1, [only = weights(0)](Index k) { return only[k]; });
      return;
    }
    for (Index split = splits_ - 1; split > 0; --split)
      for (Index k = 0; k < length_; ++k)
        later_[(split - 1) * length_ + k] = later_[split * length_ + k] + weights(split)[k];
    std::fill(earlier_.begin(), earlier_.end(), TimeLanes{});
    for (Index split = 0; split < splits_; ++split) {
      const TimeLanes *later = later_.data() + split * length_, *earlier = earlier_.data();
      add(0, split, kappa, noise(split), 1, [=](Index k) { return later[k] + earlier[k]; });
      if (parts_ == 2)
        add(1, split, kappa, noise(split), 1, [=](Index k) { return later[k] - earlier[k]; });
      for (Index k = 0; k < length_; ++k)
        earlier_[k] += weights(split)[k];
    }
  }

  TimeLanes real() const { return totals_[0]; }
  TimeLanes imag() const { return totals_[parts_ - 1]; }

private:
  template <class NewWeights>
  void add(Index part, Index split, const double *kappa, TimeLanes new_noise, double sign,
           NewWeights new_weights) {
    RunningCoupling<TimeLanes> &running = running_[part * splits_ + split];
    TimeLanes *__restrict before = state_.data() + 2 * (part * splits_ + split) * length_;
    TimeLanes *__restrict linear = before + length_, sum{};
    const double same = crosses_same_baseline(pairing_) ? 1.0 : 0.0;
    if (crosses_baselines(pairing_))
      for (Index k = 0, length = length_; k < length; ++k) {
        const TimeLanes weight = new_weights(k);
        sum +=
            kappa[k] * running.term(weight, sign * before[k] + same * weight, new_noise, linear[k]);
        before[k] += weight;
      }
    else
      for (Index k = 0, length = length_; k < length; ++k)
        sum += kappa[k] * new_noise * new_weights(k) * new_weights(k);
    running.noise += new_noise;
    totals_[part] += sum;
  }

  Pairing pairing_;
  Index splits_, length_, parts_;
  std::vector<RunningCoupling<TimeLanes>> running_;
  std::vector<TimeLanes> state_, later_, earlier_;
  std::array<TimeLanes, 2> totals_{};
};

} // namespace delayspec
