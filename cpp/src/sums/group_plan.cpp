#include "sums/group_plan.hpp"

namespace delayspec {

GroupPlan::GroupPlan(const Band &given_band, const GroupOptions &given,
                     const FrequencyOperator *given_operator)
    : plain(!given_operator),
      frequency_operator(plain ? FrequencyOperator(given_band, {}) : *given_operator),
      band{View<const double, 1>::packed(channels().taper.data(), {channels().channels}),
           View<const double, 1>::packed(channels().kappa.data(), {channels().channels})},
      options(given) {
  options.window = options.window && options.between_delays;
  for (Index k = 0; options.between_delays && k < given.entries.shape[0]; ++k)
    entries.push_back({static_cast<std::int32_t>(given.entries(k, 0)),
                       static_cast<std::int32_t>(given.entries(k, 1))});
  if (channels().fill.size() && !channels().weighted.size())
    noise_diagonals = DiagonalChoice::covering(entries, channels().delays);
  if (plain && options.between_delays)
    covariance.emplace(options, channels().channels);
  if (const auto &draws = given.baseline_draws) {
    baseline_draws = Eigen::Map<const RealMatrix, 0, Eigen::OuterStride<>>(
        draws.data, draws.shape[0], draws.shape[1], draws.strides[0]);
    options.baseline_draws = View<const double, 2>::packed(baseline_draws.data(), draws.shape);
  }
  const auto copied = [](View<const std::int64_t, 1> delays, std::vector<std::int64_t> &copy) {
    copy.assign(delays.data, delays.data + delays.shape[0]);
    return View<const std::int64_t, 1>::packed(copy.data(), delays.shape);
  };
  if (given.redundancy)
    options.redundancy = {copied(given.redundancy.foreground, foreground_delays),
                          copied(given.redundancy.floor, floor_delays)};
  options.entries = {};
  options.time_cells = {};
}

void check_pairing(const GroupOptions &options, Index splits) {
  if (splits == 1 && options.pairing != Pairing::kCrossBaseline)
    throw std::invalid_argument("a single split allows cross-baseline pairs only");
}

} // namespace delayspec
