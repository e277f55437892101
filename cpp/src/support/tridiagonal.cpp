// This is the QR algorithm with Wilkinson's shift. Each sweep chases a bulge down the unfinished
// part of a matrix by plane rotations, which are also applied to the first row of the vectors.
//
// Each lane of a register holds a matrix. A lane with nothing to do gets the identity for its
// rotation, so no matrix's result depends on the others.

#include "support/tridiagonal.hpp"

#include "support/lanes.hpp"

#include <algorithm>
#include <limits>

namespace delayspec {
namespace {

template <class Vector> class MatricesInLanes {
public:
  /// Smaller matrices are padded with zeros.
  MatricesInLanes(const Tridiagonal *matrices, Index count) : given_(matrices) {
    for (Index lane = 0; lane < count; ++lane)
      size_ = std::max(size_, matrices[lane].diagonal.size());
    for (std::vector<Vector> *values : {&diagonal_, &off_diagonal_, &first_row_})
      values->resize(size_ + 1);
    first_row_[0] = all_lanes<Vector>(1);
    for (Index lane = 0; lane < count; ++lane) {
      const auto &[diagonal, off_diagonal] = matrices[lane];
      // In this unit the squares below can neither overflow nor matter if they underflow.
      const double largest =
          diagonal.template lpNorm<Eigen::Infinity>() + off_diagonal.template lpNorm<1>();
      const double unit = units_[lane] = largest > 0 ? largest : 1;
      for (Index k = 0; k < diagonal.size(); ++k) {
        diagonal_[k][lane] = diagonal(k) / unit;
        if (k > 0)
          off_diagonal_[k - 1][lane] = off_diagonal(k - 1) / unit;
      }
    }
  }

  void diagonalise() {
    constexpr Index kMostSweepsPerValue = 100;
    for (Index last = size_ - 1; last > 0; --last)
      for (Index sweeps = 0; sweeps < kMostSweepsPerValue && count(couples(last - 1)); ++sweeps)
        sweep(last);
  }

  Eigensystem eigensystem(Index lane) const {
    const Index size = given_[lane].diagonal.size();
    Eigensystem result{Eigen::VectorXd(size), Eigen::VectorXd(size)};
    // An insertion sort is quick for so few values, and is safe if some are NaN.
    for (Index k = 0; k < size; ++k) {
      const double value = units_[lane] * diagonal_[k][lane];
      Index place = k;
      for (; place > 0 && result.values(place - 1) > value; --place) {
        result.values(place) = result.values(place - 1);
        result.components(place) = result.components(place - 1);
      }
      result.values(place) = value;
      result.components(place) = first_row_[k][lane];
    }
    return result;
  }

private:
  /// Tells where the element between the rows `k` and `k + 1` is more than rounding.
  MaskOf<Vector> couples(Index k) const {
    constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
    const Vector neighbours = absolute(diagonal_[k]) + absolute(diagonal_[k + 1]);
    return absolute(off_diagonal_[k]) > kEpsilon * (neighbours + kEpsilon);
  }

  /// Returns the eigenvalue of the last two rows that is nearer to the last diagonal element.
  Vector shift_for(Index last) const {
    const Vector half_gap = (diagonal_[last - 1] - diagonal_[last]) / 2;
    const Vector square = off_diagonal_[last - 1] * off_diagonal_[last - 1];
    const Vector length = root(half_gap * half_gap + square);
    return diagonal_[last] - square / (half_gap + (half_gap < 0.0 ? -length : length));
  }

  /// Sweeps over the rows that are coupled to the row `last`.
  void sweep(Index last) {
    // In each lane, `first` steps back for as long as the rows are coupled.
    Vector first = all_lanes<Vector>(last);
    auto coupled = first == first; // This mask is true in all lanes.
    for (Index k = last - 1; k >= 0; --k)
      first -= keep(coupled &= couples(k), all_lanes<Vector>(1));
    Index lowest = last;
    for (Index lane = 0; lane < kLanesOf<Vector>; ++lane)
      lowest = std::min(lowest, static_cast<Index>(first[lane]));

    Vector *diagonal = diagonal_.data(), *off_diagonal = off_diagonal_.data();
    const Vector shift = shift_for(last);
    Vector lead{}, bulge{};
    for (Index k = lowest; k < last; ++k) {
      const auto starts = first == static_cast<double>(k);
      lead = starts ? diagonal[k] - shift : lead;
      bulge = starts ? off_diagonal[k] : bulge;
      const auto turns = bulge != 0.0;
      const Vector length = root(lead * lead + bulge * bulge);
      const Vector cosine = turns ? lead / length : all_lanes<Vector>(1);
      const Vector sine = keep(turns, bulge / length);
      if (k > 0)
        off_diagonal[k - 1] = (turns & ~starts) ? length : off_diagonal[k - 1];
      const Vector mixed = sine * (diagonal[k + 1] - diagonal[k]) + 2 * cosine * off_diagonal[k];
      diagonal[k] += sine * mixed;
      diagonal[k + 1] -= sine * mixed;
      lead = off_diagonal[k] = cosine * mixed - off_diagonal[k];
      bulge = sine * off_diagonal[k + 1];
      off_diagonal[k + 1] *= cosine;
      const Vector upper = first_row_[k], lower = first_row_[k + 1];
      first_row_[k] = cosine * upper + sine * lower;
      first_row_[k + 1] = cosine * lower - sine * upper;
    }
  }

  const Tridiagonal *given_;
  Index size_ = 0;
  Vector units_{};
  std::vector<Vector> diagonal_, off_diagonal_, first_row_;
};

template <class Vector>
void add_eigensystems(const Tridiagonal *matrices, Index count, std::vector<Eigensystem> &results) {
  MatricesInLanes<Vector> together(matrices, count);
  together.diagonalise();
  for (Index lane = 0; lane < count; ++lane)
    results.push_back(together.eigensystem(lane));
}

} // namespace

std::vector<Eigensystem> tridiagonal_eigensystems(const std::vector<Tridiagonal> &matrices) {
  std::vector<Eigensystem> results;
  results.reserve(matrices.size());
  const auto size = static_cast<Index>(matrices.size());
  for (Index first = 0; first < size; first += kLanes) {
    // On some processors, roots and quotients take longer in the widest registers.
    if (const Index count = std::min(kLanes, size - first); count <= kLanesOf<ShortLanes>)
      add_eigensystems<ShortLanes>(&matrices[first], count, results);
    else
      add_eigensystems<Lanes>(&matrices[first], count, results);
  }
  return results;
}

} // namespace delayspec
