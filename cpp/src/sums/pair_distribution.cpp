// With c = u sqrt(n), the matrix A = N^1/2 H N^1/2 is c_a c_b / 2 on the pairs. For cross-baseline
// pairs that is the low-rank matrix of all pairs, less the block-diagonal one of the same-baseline
// pairs. A few large eigenvalues shape the tails, and the rest lie close to those of the blocks.

#include "sums/pair_distribution.hpp"

#include "support/symmetric.hpp"

#include <algorithm>
#include <utility>

namespace delayspec {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Up to this many streams the eigenproblem is solved whole, and beyond that in a Krylov space.
constexpr Index kDenseStreams = 32;
/// That space has this many dimensions, or more if there are many splits.
constexpr Index kKrylovSize = 24;
/// The eigenvalues outside it are summarised by a Gauss rule of at most this many nodes.
constexpr Index kRestNodes = 6;

/// Adds a Gauss rule for weights of either sign, with as many nodes as keep it a positive rule
/// within their range. This is Stieltjes's recurrence for the orthogonal polynomials.
void add_gauss_rule(const VectorXd &nodes, const VectorXd &weights, Rule &rule) {
  const double total = weights.sum(), largest_node = nodes.cwiseAbs().maxCoeff();
  if (!(total > 1e-12 * weights.cwiseAbs().sum()))
    return;
  VectorXd centres(kRestNodes), couplings(kRestNodes);
  VectorXd before = VectorXd::Zero(nodes.size()), current = VectorXd::Ones(nodes.size());
  std::vector<Tridiagonal> jacobi_matrices;
  for (Index k = 0; k < kRestNodes; ++k) {
    centres(k) = weights.dot(nodes.cwiseProduct(current.cwiseAbs2())) / total;
    jacobi_matrices.push_back({centres.head(k + 1), couplings.head(k)});
    const VectorXd next = (nodes.array() - centres(k)) * current.array() -
                          (k ? couplings(k - 1) : 0.0) * before.array();
    const double norm = weights.dot(next.cwiseAbs2()) / total;
    if (!(norm > 1e-6 * weights.cwiseAbs().dot(next.cwiseAbs2()) / total &&
          norm > 1e-18 * largest_node * largest_node))
      break;
    couplings(k) = std::sqrt(norm);
    before = std::exchange(current, next / couplings(k));
  }
  const std::vector<Eigensystem> rules = tridiagonal_eigensystems(jacobi_matrices);
  const auto leaves_range = [&](const Eigensystem &gauss) {
    return gauss.values.cwiseAbs().maxCoeff() > (1 + 1e-9) * largest_node;
  };
  // This is the last rule before one leaves the range. The rule of one node always counts.
  const Eigensystem &accepted = *(std::find_if(rules.begin() + 1, rules.end(), leaves_range) - 1);
  for (Index k = 0; k < accepted.values.size(); ++k)
    rule.add(accepted.values(k), total * accepted.components(k) * accepted.components(k));
}

/// The matrix A between the streams of one time, which is held as the vector c alone.
class StreamMatrix {
public:
  StreamMatrix(Index splits, const VectorXd &amplitudes)
      : splits_(splits), baselines_(amplitudes.size() / splits), c_(amplitudes) {}

  Index size() const { return c_.size(); }

  /// Returns the product of the matrix of `pairing` with a vector, in O(streams).
  VectorXd times(Pairing pairing, const VectorXd &vector) const {
    // Columns are splits. With one split, all pairs would include a stream with itself.
    VectorXd result = c_.cwiseProduct(vector);
    Eigen::Map<MatrixXd> partners(result.data(), baselines_, splits_);
    if (splits_ > 1) {
      const VectorXd of_all_splits = partners.rowwise().sum();
      for (Index split = 0; split < splits_; ++split)
        partners.col(split) = of_all_splits - partners.col(split);
    }
    for (Index split = 0; pairing != Pairing::kSameBaseline && split < splits_; ++split) {
      const double of_all_baselines = partners.col(split).sum();
      if (pairing == Pairing::kAll)
        partners.col(split).setConstant(of_all_baselines);
      else
        partners.col(split) = of_all_baselines - partners.col(split).array();
    }
    result.array() *= 0.5 * c_.array();
    return result;
  }

  MatrixXd dense(Pairing pairing) const {
    MatrixXd matrix(size(), size());
    for (Index a = 0; a < size(); ++a)
      for (Index b = 0; b < size(); ++b) {
        const bool same = a % baselines_ == b % baselines_;
        const bool paired =
            (splits_ == 1 || a / baselines_ != b / baselines_) &&
            (pairing == Pairing::kAll || same == (pairing == Pairing::kSameBaseline));
        matrix(a, b) = paired ? c_(a) * c_(b) / 2 : 0.0;
      }
    return matrix;
  }

  /// Returns the elements of `vector` that belong to one baseline.
  VectorXd of_baseline(const VectorXd &vector, Index baseline) const {
    return vector.reshaped(baselines_, splits_).row(baseline);
  }

  MatrixXd block(Index baseline) const {
    return StreamMatrix(splits_, of_baseline(c_, baseline)).dense(Pairing::kSameBaseline);
  }

  /// Returns a basis for the low-rank part and `couplings`, and for their images under the blocks.
  MatrixXd krylov_basis(const VectorXd &couplings) const {
    MatrixXd basis(size(), std::min(size(), std::max(kKrylovSize, 6 * (splits_ + 1))));
    Index used = 0;
    const auto extend = [&](const VectorXd &vector) {
      if (used < basis.cols())
        extend_basis(basis, used, vector, 1e-10 * vector.norm());
    };
    for (Index split = 0; split < splits_; ++split) {
      VectorXd part = VectorXd::Zero(size());
      part.segment(split * baselines_, baselines_) = c_.segment(split * baselines_, baselines_);
      extend(part);
    }
    extend(couplings);
    for (Index k = 0; k < used; ++k)
      extend(times(Pairing::kSameBaseline, basis.col(k)));
    return basis.leftCols(used);
  }

  MatrixXd projected(Pairing pairing, const MatrixXd &basis) const {
    MatrixXd result(basis.cols(), basis.cols());
    for (Index k = 0; k < basis.cols(); ++k)
      result.col(k).noalias() = basis.transpose() * times(pairing, basis.col(k));
    return result;
  }

  /// Returns the eigenvalues of the blocks of all baselines.
  VectorXd eigenvalues_of_blocks() const {
    VectorXd values(size());
    if (splits_ == 2) { // A block has zeros on its diagonal, and this on either side.
      const VectorXd elements = c_.head(baselines_).cwiseProduct(c_.tail(baselines_)) / 2;
      values << elements, -elements;
      return values;
    }
    std::vector<Eigenproblem> blocks;
    for (Index baseline = 0; baseline < baselines_; ++baseline)
      blocks.push_back({block(baseline)});
    const std::vector<Eigensystem> solved = eigensystems(std::move(blocks));
    for (Index baseline = 0; baseline < baselines_; ++baseline)
      values.segment(baseline * splits_, splits_) = solved[baseline].values;
    return values;
  }

private:
  Index splits_, baselines_;
  VectorXd c_;
};

/// Adds the cross-baseline eigenvalues outside a Krylov space. As far as that space reaches, their
/// power sums are those of the blocks, less those of the blocks within it.
void add_rest(const VectorXd &of_blocks, const VectorXd &of_blocks_within, Rule &noise) {
  VectorXd nodes(of_blocks.size() + of_blocks_within.size());
  nodes << -of_blocks, -of_blocks_within;
  VectorXd weights = nodes.cwiseAbs2();
  weights.tail(of_blocks_within.size()) *= -1;
  add_gauss_rule(nodes, weights, noise);
}

} // namespace

void add_pair_distributions(Pairing pairing, Index splits,
                            const std::vector<StreamAmplitudes> &times, Law &distribution) {
  std::vector<Eigenproblem> problems, blocks_within;
  std::vector<VectorXd> of_blocks;
  for (const StreamAmplitudes &time : times) {
    const auto size = static_cast<Index>(time.noise.size());
    const auto noise = VectorXd::Map(time.noise.data(), size);
    const StreamMatrix matrix(splits, noise);
    // This is N^1/2 H mu, the sky that each stream's noise meets in its partners.
    const VectorXd signal = noise.cwiseProduct(VectorXd::Map(time.partners.data(), size)) / 2;
    if (pairing == Pairing::kSameBaseline) {
      for (Index baseline = 0; baseline < size / splits; ++baseline)
        problems.push_back({matrix.block(baseline), matrix.of_baseline(signal, baseline)});
    } else if (size <= kDenseStreams) {
      problems.push_back({matrix.dense(pairing), signal});
    } else if (signal.any()) {
      const MatrixXd basis = matrix.krylov_basis(signal);
      problems.push_back({matrix.projected(pairing, basis), basis.transpose() * signal});
      if (pairing == Pairing::kCrossBaseline) {
        of_blocks.push_back(matrix.eigenvalues_of_blocks());
        blocks_within.push_back({matrix.projected(Pairing::kSameBaseline, basis)});
      }
    }
  }
  for (const auto &[values, components] : eigensystems(std::move(problems)))
    for (Index k = 0; k < values.size(); ++k) {
      distribution.noise.add(values(k), values(k) * values(k));
      distribution.signal.add(values(k), components(k) * components(k));
    }
  const std::vector<Eigensystem> within = eigensystems(std::move(blocks_within));
  for (std::size_t k = 0; k < within.size(); ++k)
    add_rest(of_blocks[k], within[k].values, distribution.noise);
}

} // namespace delayspec
