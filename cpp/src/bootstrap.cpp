#include "delayspec/bootstrap.hpp"

#include "constants.hpp"
#include "parallel.hpp"

#include <Eigen/Core>

#include <random>
#include <vector>

namespace delayspec {
namespace {

using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

void bootstrap_row(View<const double, 3> power, View<const double, 2> weight, Index row,
                   std::uint64_t seed, RowMatrix &draws, Eigen::Map<Eigen::RowVectorXd> sigma) {
  std::vector<Index> cells;
  for (Index cell = 0; cell < weight.shape[1]; ++cell)
    if (weight(row, cell) > 0)
      cells.push_back(cell);
  const auto filled = static_cast<Index>(cells.size());
  if (filled < 2) {
    sigma.setConstant(filled == 0 ? kInfinity : kNaN);
    return;
  }
  if (draws.cols() != filled) {
    draws.resize(draws.rows(), filled);
    draw_resamples(seed, View<double, 2>::packed(draws.data(), {draws.rows(), filled}));
  }

  RowMatrix values(filled, sigma.size());
  Eigen::VectorXd weights(filled);
  for (Index k = 0; k < filled; ++k) {
    values.row(k) = Eigen::Map<const Eigen::RowVectorXd>(power.at(row, cells[k]), sigma.size());
    weights(k) = weight(row, cells[k]);
  }
  RowMatrix means = draws * values;
  means.array().colwise() /= (draws * weights).array();
  means.rowwise() -= means.colwise().mean().eval();
  // Eigen's order of summation follows the target's alignment, and only its own is fixed.
  const Eigen::RowVectorXd variance = means.array().square().colwise().mean();
  std::transform(variance.begin(), variance.end(), sigma.data(),
                 [](double x) { return std::sqrt(x); });
}

} // namespace

void draw_resamples(std::uint64_t seed, View<double, 2> draws) {
  // The standard fixes this engine's output, but not that of its distributions.
  std::mt19937_64 engine(seed);
  const Index items = draws.shape[1];
  for (Index resample = 0; resample < draws.shape[0]; ++resample) {
    std::fill_n(draws.at(resample), items, 0.0);
    for (Index draw = 0; draw < items; ++draw)
      draws(resample, engine() % static_cast<std::uint64_t>(items)) += 1;
  }
}

void bootstrap_sigma(View<const double, 3> power, View<const double, 2> weight, Index resamples,
                     std::uint64_t seed, View<double, 2> sigma, const Execution &execution) {
  parallel_workers(power.shape[0], execution, [&](const StopSignal &) {
    return [&, draws = RowMatrix(resamples, 0)](Index row) mutable {
      bootstrap_row(power, weight, row, seed, draws, {sigma.at(row), sigma.shape[1]});
    };
  });
}

} // namespace delayspec
