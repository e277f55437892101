#include "distributions/rules.hpp"

#include "support/lanes.hpp"
#include "support/parallel.hpp"
#include "support/subview.hpp"
#include "support/symmetric.hpp"

#include <numeric>

namespace delayspec {
namespace {

enum RuleRow : Index { kNoiseNodeRow, kNoiseWeightRow, kSignalNodeRow, kSignalWeightRow };

/// Larger bins are taken as independent runs of this many delays, to bound the eigenproblem.
constexpr Index kLongestRun = 48;

/// Returns a matrix with the eigenvalues of the noise correlation between some delays.
Tridiagonal correlation_between(View<const double, 2> shape, const Index *delays, Index size) {
  Eigen::MatrixXcd matrix(size, size);
  for (Index j = 0; j < size; ++j)
    for (Index i = 0; i < size; ++i) {
      const Index lag = delays[i] - delays[j] + (delays[i] < delays[j]) * shape.shape[1];
      matrix(i, j) = Complex(shape(0, lag), shape(1, lag)) / shape(0, 0);
    }
  return tridiagonal_form(std::move(matrix));
}

/// Returns those eigenvalues for each of `count` bins, given the delays that are their `members`.
std::vector<std::vector<double>> correlation_modes(View<const double, 2> shape,
                                                   const std::vector<Index> *members, Index count) {
  std::vector<Tridiagonal> runs;
  std::vector<Index> bin_of_run;
  for (Index bin = 0; bin < count; ++bin)
    for (Index first = 0, size = members[bin].size(); first < size; first += kLongestRun) {
      runs.push_back(
          correlation_between(shape, &members[bin][first], std::min(kLongestRun, size - first)));
      bin_of_run.push_back(bin);
    }
  std::vector<std::vector<double>> modes(count);
  auto bin = bin_of_run.begin();
  for (const Eigensystem &run : tridiagonal_eigensystems(runs)) {
    std::vector<double> &of_bin = modes[*bin++];
    of_bin.insert(of_bin.end(), run.values.begin(), run.values.end());
  }
  return modes;
}

double dot(const Lanes *a, const Lanes *b, Index registers) {
  Lanes sum{};
  for (Index k = 0; k < registers; ++k)
    sum += a[k] * b[k];
  return total(sum);
}

/// These arrays serve one rule after another, which saves allocating them for each.
struct LanczosScratch {
  LaneArray nodes;
  /// This is (vector, node).
  LaneArray basis;
  std::vector<double> overlaps;
};

/// Returns the Jacobi matrix of a rule, with at most `size` rows. It comes from Lanczos's method on
/// the diagonal matrix of the nodes.
Tridiagonal jacobi_matrix(const Rule &rule, Index size, LanczosScratch &scratch) {
  const Index count = rule.nodes.size(), registers = ceil_div(count, kLanes);
  const double weight = total_weight(rule);
  if (!(weight > 0) || size < 1)
    return {};
  auto &[nodes, basis, overlaps] = scratch;
  nodes.assign(registers, Lanes{});
  basis.assign(size * registers, Lanes{});
  overlaps.resize(size);
  double largest = 0;
  for (Index k = 0; k < count; ++k) {
    nodes[k / kLanes][k % kLanes] = rule.nodes[k];
    basis[k / kLanes][k % kLanes] = rule.weights[k];
    largest = std::max(largest, std::abs(rule.nodes[k]));
  }
  for (Index k = 0; k < registers; ++k)
    basis[k] = root(basis[k] / weight);

  Eigen::VectorXd centres(size), couplings(size - 1);
  for (Index row = 0;; ++row) {
    Lanes *current = &basis[row * registers], *next = current + registers, moment{};
    for (Index k = 0; k < registers; ++k)
      moment += nodes[k] * current[k] * current[k];
    const double centre = centres(row) = total(moment);
    if (row + 1 == size)
      return {std::move(centres), std::move(couplings)};
    for (Index k = 0; k < registers; ++k)
      next[k] = (nodes[k] - centre) * current[k] -
                (row > 0 ? couplings(row - 1) * current[k - registers] : Lanes{});
    // Rounding has left traces of all earlier vectors, which would grow into false nodes.
    for (Index earlier = 0; earlier <= row; ++earlier)
      overlaps[earlier] = dot(&basis[earlier * registers], next, registers);
    for (Index k = 0; k < registers; ++k) {
      Lanes rest = next[k];
      for (Index earlier = 0; earlier <= row; ++earlier)
        rest -= overlaps[earlier] * basis[earlier * registers + k];
      next[k] = rest;
    }
    const double norm = couplings(row) = std::sqrt(dot(next, next, registers));
    if (!(norm > 1e-9 * largest))
      return {centres.head(row + 1), couplings.head(row)};
    for (Index k = 0; k < registers; ++k)
      next[k] *= 1 / norm;
  }
}

void reserve_terms(Law &distribution, Index terms) {
  for (Rule *rule : {&distribution.noise, &distribution.signal}) {
    rule->nodes.reserve(terms);
    rule->weights.reserve(terms);
  }
}

void read_terms(View<const double, 2> rows, Law &distribution) {
  for (Index k = 0; k < rows.shape[1]; ++k) {
    distribution.noise.add(rows(kNoiseNodeRow, k), rows(kNoiseWeightRow, k));
    distribution.signal.add(rows(kSignalNodeRow, k), rows(kSignalWeightRow, k));
  }
}

} // namespace

void Rule::add(double node, double weight) {
  if (weight > 0) {
    nodes.push_back(node);
    weights.push_back(weight);
  }
}

void Rule::add(const Rule &other, double scale) {
  for (std::size_t k = 0; k < other.nodes.size(); ++k)
    add(scale * other.nodes[k], scale * scale * other.weights[k]);
}

void Rule::compress(Index size) { compress_rules({this}, size); }

double total_weight(const Rule &rule) {
  return std::accumulate(rule.weights.begin(), rule.weights.end(), 0.0);
}

void compress_rules(const std::vector<Rule *> &rules, Index size) {
  std::vector<Rule *> too_long;
  std::vector<Tridiagonal> matrices;
  LanczosScratch scratch;
  for (Rule *rule : rules)
    if (static_cast<Index>(rule->nodes.size()) > size) {
      too_long.push_back(rule);
      matrices.push_back(jacobi_matrix(*rule, size, scratch));
    }
  auto next = too_long.begin();
  for (const auto &[values, components] : tridiagonal_eigensystems(matrices)) {
    Rule &rule = **next++;
    const double weight = total_weight(rule);
    rule.nodes.clear();
    rule.weights.clear();
    for (Index k = 0; k < values.size(); ++k)
      rule.add(values(k), weight * components(k) * components(k));
  }
}

Law Law::from_rows(View<const double, 2> rows) {
  Law distribution;
  reserve_terms(distribution, rows.shape[1]);
  read_terms(rows, distribution);
  return distribution;
}

void Law::to_rows(View<double, 2> rows) {
  compress_rules({&noise, &signal}, rows.shape[1]);
  Index row = 0;
  for (const auto *values : {&noise.nodes, &noise.weights, &signal.nodes, &signal.weights}) {
    std::fill_n(rows.at(row), rows.shape[1], 0.0);
    std::copy(values->begin(), values->end(), rows.at(row++));
  }
}

void Law::add(const Law &other, double scale) {
  noise.add(other.noise, scale);
  signal.add(other.signal, scale);
}

void add_to_rows(std::vector<Law> others, View<double, 3> totals) {
  std::vector<Rule *> rules;
  for (std::size_t index = 0; index < others.size(); ++index) {
    reserve_terms(others[index], others[index].noise.nodes.size() + totals.shape[2]);
    read_terms(subview(totals, index), others[index]);
    rules.insert(rules.end(), {&others[index].noise, &others[index].signal});
  }
  compress_rules(rules, totals.shape[2]);
  for (std::size_t index = 0; index < others.size(); ++index)
    others[index].to_rows(subview(totals, index));
}

void add_bin_laws(const Law &group, View<const double, 2> shape, View<const std::int64_t, 1> bins,
                  double weight, View<const double, 1> variances, View<double, 3> laws,
                  const Execution &execution) {
  std::vector<std::vector<Index>> members(laws.shape[0]);
  for (Index delay = 0; delay < bins.shape[0]; ++delay)
    if (bins(delay) >= 0)
      members[bins(delay)].push_back(delay);
  const double variance = total_weight(group.noise);

  // The bins' rules keep only so many moments, which a shorter rule of the group gives exactly.
  Law short_group = group;
  compress_rules({&short_group.noise, &short_group.signal}, laws.shape[2]);

  parallel_for(ceil_div(laws.shape[0], kLanes), 1, execution, [&](Index item) {
    const Index first = item * kLanes, count = std::min(kLanes, laws.shape[0] - first);
    const auto modes = correlation_modes(shape, &members[first], count);
    std::vector<Law> of_bins(count);
    for (Index bin = 0; bin < count; ++bin) {
      const std::vector<double> &own = modes[bin];
      const double modelled =
          variance * weight * weight * std::inner_product(own.begin(), own.end(), own.begin(), 0.0);
      if (!(modelled > 0))
        continue;
      reserve_terms(of_bins[bin], (own.size() + 1) * laws.shape[2]);
      // Each mode of the correlation is an independent copy of the group's bandpower.
      for (const double mode : own)
        of_bins[bin].add(short_group, weight * mode * std::sqrt(variances(first + bin) / modelled));
    }
    add_to_rows(std::move(of_bins), {laws.at(first), {count, 4, laws.shape[2]}, laws.strides});
  });
}

} // namespace delayspec
