#include "delayspec/delay_transform.hpp"

#include "spectra/tile_transform.hpp"
#include "support/parallel.hpp"

namespace delayspec {

Rejects delay_transform(const Streams &streams, const Band &band, const Spectra &out,
                        const Execution &execution) {
  const TileTransform<Lanes> transform(band, Fft(streams.channels()), true);
  const Index length = streams.channels(), tiles = ceil_div(streams.times(), kLanes);

  const auto transform_tile = [&](Index item, Lanes *scratch, LaneMask *gaps, Rejects &rejects) {
    const Index split = item % streams.splits(), rest = item / streams.splits();
    const Index baseline = rest % streams.baselines(), first = rest / streams.baselines() * kLanes;
    const TileArrays<Lanes> tile{scratch, scratch + 2 * length, gaps, scratch + 3 * length};
    const TileTotals<Lanes> totals = transform(streams, split, baseline, first, tile, rejects);
    for (Index lane = 0; lane < std::min(kLanes, streams.times() - first); ++lane) {
      out.noise(split, baseline, first + lane) = totals.noise[lane];
      out.radiometer_noise(split, baseline, first + lane) = totals.radiometer_noise[lane];
      Complex *spectrum = out.spectrum.at(split, baseline, first + lane);
      double *weight = out.weight.at(split, baseline, first + lane);
      for (Index k = 0; k < length; ++k) {
        const Lanes *bin = tile.spectrum + 2 * fft_bin(k, length);
        spectrum[k] = {bin[0][lane], bin[1][lane]};
        weight[k] = tile.weight[k][lane];
      }
      for (Index k = 0; out.channel_noise && k < length; ++k)
        out.channel_noise(split, baseline, first + lane, k) = tile.noise[k][lane];
    }
  };

  const Index items = streams.splits() * streams.baselines() * tiles;
  const Index grain = row_grain(kLanes * length);
  Rejects rejects;
  parallel_reduce<Rejects>(
      ceil_div(items, grain), execution,
      [&](const StopSignal &) {
        return [&, scratch = LaneArray(4 * length),
                gaps = std::vector<LaneMask>(gap_words(length))](Index share) mutable {
          Rejects left_out;
          for (Index item = share * grain; item < std::min(items, (share + 1) * grain); ++item)
            transform_tile(item, scratch.data(), gaps.data(), left_out);
          return left_out;
        };
      },
      [&](const Rejects &left_out) { rejects += left_out; });
  return rejects;
}

} // namespace delayspec
