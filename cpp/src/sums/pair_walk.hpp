#pragma once

#include "delayspec/group_sums.hpp"
#include "support/lanes.hpp"
#include "support/unset_array.hpp"

#include <algorithm>

namespace delayspec {

inline bool crosses_baselines(Pairing pairing) { return pairing != Pairing::kSameBaseline; }
inline bool crosses_same_baseline(Pairing pairing) { return pairing != Pairing::kCrossBaseline; }

/// Turns a sum over pairs of any bilinear form f(a, b) into O(streams) terms.
///
/// A stream is a *record*: a flat array of everything that is summed over pairs. Each baseline
/// meets the running sum of those before it. The shorter "all pairs minus the excluded ones"
/// would cancel badly when one baseline outweighs the rest.
template <class T> class PairWalk {
public:
  PairWalk(Index splits, Index record_size)
      : splits_(splits), size_(record_size), storage_((2 * splits + 2) * record_size) {}

  /// `load(split, baseline, record)` fills a record, and `term(a, b)` adds f(a, b). A baseline's
  /// records stay valid until the next baseline's are loaded.
  template <class Load, class Term>
  void operator()(Pairing pairing, Index baselines, Load load, Term term) {
    for (Index baseline = 0; baseline < baselines; ++baseline)
      step(pairing, baseline, baselines, load, term);
  }

  /// Does the walk's step for one baseline. The steps must come in order, from baseline zero.
  template <class Load, class Term>
  void step(Pairing pairing, Index baseline, Index baselines, Load load, Term term) {
    const bool cross = crosses_baselines(pairing);
    for (Index split = 0; split < splits_; ++split)
      load(split, baseline, current(split));
    visit(cross && baseline > 0, crosses_same_baseline(pairing), term);
    if (!cross || baseline + 1 == baselines)
      return;
    if (baseline == 0)
      std::copy_n(current(0), splits_ * size_, before(0));
    else
      add(before(0), current(0), before(0), splits_ * size_);
  }

  /// Does a step for the cross-baseline pairs of two splits. `terms(a, b, before_a, before_b)` adds
  /// the baseline's terms and updates the running sums, both in one pass. At baseline zero
  /// it must set those sums.
  template <class Load, class Terms> void step_two_splits(Index baseline, Load load, Terms terms) {
    load(0, baseline, current(0));
    load(1, baseline, current(1));
    terms(current(0), current(1), before(0), before(1));
  }

  /// Does the same for one split, but starts the sums at zero. `terms(record, before)` may use the
  /// record as scratch space.
  template <class Terms> void step_one_split(Index baseline, Terms terms) {
    if (baseline == 0)
      std::fill_n(before(0), size_, T{});
    terms(current(0), before(0));
  }

private:
  T *current(Index split) { return storage_.data() + split * size_; }
  T *before(Index split) { return current(splits_ + split); }

  static T *add(const T *a, const T *b, T *sum, Index size) {
    for (Index k = 0; k < size; ++k)
      sum[k] = a[k] + b[k];
    return sum;
  }

  template <class Term> void visit(bool cross, bool same, Term &term) {
    if (splits_ == 1 && cross)
      term(before(0), current(0));
    // These are sums over the splits that come earlier than `split`.
    const T *earlier = current(0), *earlier_before = before(0);
    for (Index split = 1; split < splits_; ++split) {
      if (same)
        term(earlier, current(split));
      if (cross) {
        term(earlier_before, current(split));
        term(earlier, before(split));
      }
      if (split + 1 == splits_)
        break;
      earlier = add(earlier, current(split), before(splits_), size_);
      if (cross)
        earlier_before = add(earlier_before, before(split), before(splits_ + 1), size_);
    }
  }

  Index splits_, size_;
  UnsetArray<T> storage_;
};

/// Calls `walk(pairing, factor_of)` for each kind of pair in `pairing`, where `factor_of` scales a
/// baseline's records by how often a resample drew it. Two copies of one baseline never form a
/// cross-baseline pair: their noise is the same.
template <class Walk> void for_resampled_pairs(Pairing pairing, Walk walk) {
  if (crosses_baselines(pairing))
    walk(Pairing::kCrossBaseline, [](double draws) { return draws; });
  if (crosses_same_baseline(pairing)) // Such a product holds the factor twice.
    walk(Pairing::kSameBaseline, [](double draws) { return std::sqrt(draws); });
}

/// For each stream, this sums the values of the partners that precede it and follow it in a pair.
/// Streams are indexed by split * baselines + baseline.
template <class T> class PartnerSums {
public:
  PartnerSums(Index splits, Index baselines, const T &zero)
      : earlier(splits * baselines, zero), later(earlier), splits_(splits), baselines_(baselines),
        zero_(zero), partners_in_split_(earlier) {}

  void update(Pairing pairing, const std::vector<T> &values) {
    if (splits_ == 1) {
      running_sums(values, 0, 1, baselines_);
      return;
    }
    for (Index split = 0; split < splits_; ++split)
      running_sums(values, split * baselines_, 1, baselines_);
    // Sum each baseline's partners within one split, for the streams of the other splits.
    for (std::size_t stream = 0; stream < partners_in_split_.size(); ++stream) {
      partners_in_split_[stream] = crosses_same_baseline(pairing) ? values[stream] : zero_;
      if (crosses_baselines(pairing))
        partners_in_split_[stream] += earlier[stream] + later[stream];
    }
    for (Index baseline = 0; baseline < baselines_; ++baseline)
      running_sums(partners_in_split_, baseline, baselines_, splits_);
  }

  std::vector<T> earlier, later;

private:
  void running_sums(const std::vector<T> &values, Index first, Index stride, Index length) {
    T up = zero_, down = zero_;
    for (Index k = 0; k < length; ++k) {
      const Index low = first + k * stride, high = first + (length - 1 - k) * stride;
      earlier[low] = up;
      up += values[low];
      later[high] = down;
      down += values[high];
    }
  }

  Index splits_, baselines_;
  T zero_;
  std::vector<T> partners_in_split_;
};

} // namespace delayspec
