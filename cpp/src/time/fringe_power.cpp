#include "time/fringe_power.hpp"

#include "streams/channel_lanes.hpp"
#include "support/fft.hpp"

namespace delayspec {

void power_by_fringe_rate(View<const Complex, 2> spectra, View<const std::int64_t, 1> bins,
                          View<double, 2> out) {
  const Index times = spectra.shape[0], rates = out.shape[1];
  for (Index bin = 0; bin < out.shape[0]; ++bin)
    std::fill_n(out.at(bin), rates, 0.0);
  const Fft fft(rates);
  LaneArray parts(2 * rates);
  // Each lane takes one delay.
  for_channels(spectra.shape[1], [&](auto at) {
    for (Index time = 0; time < times; ++time) {
      const ZippedLanes values = at.load(spectra.at(time));
      parts[2 * time] = values.real();
      parts[2 * time + 1] = values.imag();
    }
    std::fill(parts.begin() + 2 * times, parts.end(), Lanes{});
    fft.forward(parts.data());
    for (Index rate = 0; rate < rates; ++rate)
      parts[rate] = parts[2 * rate] * parts[2 * rate] + parts[2 * rate + 1] * parts[2 * rate + 1];
    for (Index lane = 0; lane < at.count; ++lane) {
      double *sums = out.at(bins(at.first + lane));
      for (Index rate = 0; rate < rates; ++rate)
        sums[rate] += parts[rate][lane];
    }
  });
}

} // namespace delayspec
