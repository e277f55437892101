#include "delayspec/bootstrap.hpp"

#include "support/constants.hpp"
#include "support/parallel.hpp"

#include <Eigen/Core>

#include <random>
#include <vector>

namespace delayspec {
namespace {

using ByRows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// Returns the scatter over resamples where each bin has one weight for all delays. A resample's
/// mean is then linear in the values, so its variance is a quadratic form of only bins x bins.
Eigen::RowVectorXd scatter_with_common_weights(const ByRows &draws, ByRows values,
                                               const Eigen::VectorXd &weights) {
  // The mean power drops out of the scatter, and would cancel in the quadratic form.
  const Eigen::RowVectorXd mean = values.colwise().sum() / weights.sum();
  for (Index bin = 0; bin < values.rows(); ++bin)
    values.row(bin) -= weights(bin) * mean;
  ByRows shares = draws;
  for (Index resample = 0; resample < draws.rows(); ++resample)
    shares.row(resample) /= draws.row(resample).dot(weights);
  const Eigen::RowVectorXd mean_share = shares.colwise().mean();
  shares.rowwise() -= mean_share;
  const ByRows covariance = ByRows(shares.transpose()) * shares / draws.rows();
  const ByRows images = covariance * values;
  return images.cwiseProduct(values).colwise().sum().cwiseMax(0).cwiseSqrt();
}

/// `weight` holds one value for each delay, or one for all.
void bootstrap_row(View<const double, 3> power, View<const double, 3> weight, Index row,
                   std::uint64_t seed, ByRows &draws, Eigen::Map<Eigen::RowVectorXd> sigma) {
  const auto weight_of = [&](Index bin) {
    return Eigen::Map<const Eigen::RowVectorXd>(weight.at(row, bin), weight.shape[2]);
  };
  std::vector<Index> bins;
  for (Index bin = 0; bin < weight.shape[1]; ++bin)
    if (weight_of(bin).maxCoeff() > 0)
      bins.push_back(bin);
  const auto filled = static_cast<Index>(bins.size());
  if (filled < 2) {
    sigma.setConstant(filled == 0 ? kInfinity : kNaN);
    return;
  }
  if (draws.cols() != filled) {
    draws.resize(draws.rows(), filled);
    draw_resamples(seed, View<double, 2>::packed(draws.data(), {draws.rows(), filled}));
  }

  ByRows values(filled, sigma.size());
  ByRows weights(filled, weight.shape[2]);
  for (Index k = 0; k < filled; ++k) {
    values.row(k) = Eigen::Map<const Eigen::RowVectorXd>(power.at(row, bins[k]), sigma.size());
    weights.row(k) = weight_of(bins[k]);
  }
  if (weight.shape[2] == 1 && filled < sigma.size() && values.allFinite()) {
    sigma = scatter_with_common_weights(draws, std::move(values), weights.col(0));
    return;
  }
  ByRows sums = draws * values;
  const ByRows totals = draws * weights;
  // A resample may miss all of the few bins that hold one delay.
  const Index delays = sigma.size(), stride = weight.shape[2] > 1 ? 1 : 0;
  using Row = Eigen::Array<double, 1, Eigen::Dynamic>;
  Row count = Row::Zero(delays), mean = count, squares = count, total(delays);
  const auto set_total = [&](Index resample) {
    if (stride == 0)
      total.setConstant(totals(resample, 0));
    else
      total = totals.row(resample);
  };
  for (Index resample = 0; resample < draws.rows(); ++resample) {
    set_total(resample);
    double *__restrict power_of = &sums(resample, 0);
    for (Index k = 0; k < delays; ++k) {
      power_of[k] = total[k] > 0 ? power_of[k] / total[k] : 0.0;
      count[k] += total[k] > 0 ? 1.0 : 0.0;
    }
    mean += sums.row(resample).array();
  }
  mean /= count;
  for (Index resample = 0; resample < draws.rows(); ++resample) {
    set_total(resample);
    for (Index k = 0; k < delays; ++k) {
      const double deviation = sums(resample, k) - mean[k];
      squares[k] += total[k] > 0 ? deviation * deviation : 0.0;
    }
  }
  for (Index k = 0; k < sigma.size(); ++k) {
    const Index holding = (weights.col(k * stride).array() > 0).count();
    sigma(k) = holding == 0 ? kInfinity : holding == 1 ? kNaN : std::sqrt(squares(k) / count(k));
  }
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
  const View<const double, 3> for_all_delays{
      weight.data, {weight.shape[0], weight.shape[1], 1}, {weight.strides[0], 1, 1}};
  bootstrap_sigma(power, for_all_delays, resamples, seed, sigma, execution);
}

void bootstrap_sigma(View<const double, 3> power, View<const double, 3> weight, Index resamples,
                     std::uint64_t seed, View<double, 2> sigma, const Execution &execution) {
  parallel_workers(power.shape[0], execution, [&](const StopSignal &) {
    return [&, draws = ByRows(resamples, 0)](Index row) mutable {
      bootstrap_row(power, weight, row, seed, draws, {sigma.at(row), sigma.shape[1]});
    };
  });
}

} // namespace delayspec
