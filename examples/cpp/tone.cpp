// The power of a tone that three baselines see in two splits.

#include <delayspec/group_sums.hpp>

#include <cmath>
#include <cstdio>
#include <vector>

int main() {
  using namespace delayspec;
  constexpr Index channels = 16, cycles = 3;
  std::vector<Complex> tone(channels);
  for (Index k = 0; k < channels; ++k)
    tone[k] = std::polar(1.0, 2 * std::acos(-1.0) * cycles * k / channels);
  const std::vector<double> ones(channels, 1);
  const std::vector<Flag> unflagged(channels);

  // Strides of zero give every split, baseline and time the same row.
  const std::array<Index, 4> shape{2, 3, 10, channels}, strides{0, 0, 0, 1};
  const Streams streams{View<const Complex, 4>{tone.data(), shape, strides},
                        View<const double, 4>{ones.data(), shape, strides},
                        {unflagged.data(), shape, strides}};
  const auto flat = View<const double, 1>::packed(ones.data(), {channels});

  std::vector<double> totals(kGroupTotals), spectra(kGroupSpectra * channels);
  const GroupSums sums{View<double, 1>::packed(totals.data(), {kGroupTotals}),
                       View<double, 2>::packed(spectra.data(), {kGroupSpectra, channels})};
  add_group_sums(streams, Band{flat, flat}, GroupOptions{}, sums, Execution{2});

  const double power = sums.spectra(kPower, channels / 2 + cycles) / totals[kWeight];
  const double sigma_noise = std::sqrt(totals[kNoise] / 2) / totals[kWeight];
  std::printf("power %g, sigma_noise %g\n", power, sigma_noise);
  return std::abs(power - channels) < 1e-9 ? 0 : 1;
}
