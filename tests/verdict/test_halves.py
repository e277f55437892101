"""The halves of many groups at once, against a literal average of each."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from delayspec._averages.bins import KBins, Wavenumbers
from delayspec._verdict.halves import Crossing, Halves


@given(st.integers(0, 10**6), st.integers(12, 41), st.integers(1, 4))
def test_each_half_is_the_weighted_mean_of_its_delays(seed, size, first_groups):
    rng, lengths = np.random.default_rng(seed), np.array([10.0, 30, 60, 90, 150])
    delays, shape = 100.0 * (np.arange(size) - size // 2), (len(lengths), size)
    edges = tuple(np.sort(rng.uniform(0, 60 * size, 5)))
    bins = KBins.of(Wavenumbers(delays, delays, lengths, 3 * lengths), edges, 0.0, ((650, 750),))
    # Only neighbours are correlated, so a gap leaves its two sides independent.
    by_lag = np.eye(size)[size // 2] + 0.4 * (abs(delays) == 100)
    spectra = {name: rng.random(shape) for name in ("power", "power_imag", "signal_coupling")}
    spectra |= {"sigma_noise": 0.5 + rng.random(shape), "noise_scatter": np.zeros(len(lengths))}
    spectra["noise_correlation"] = np.broadcast_to(by_lag, shape)
    no_data = (rng.random(shape) < 0.2) | (np.arange(len(lengths)) == 2)[:, None]
    spectra["power"][no_data], spectra["sigma_noise"][no_data] = np.nan, np.inf

    halves = Halves(bins, Crossing("cross-baseline", 2, np.full(len(lengths), 3)), in_k=True)
    for groups in (slice(0, first_groups), slice(first_groups, None)):
        halves.add_spectra(groups, {name: values[groups] for name, values in spectra.items()})

    for place in np.ndindex(halves.power.shape):
        group, sign, index = place
        used = (bins.assignment(group).bins == index) & ((delays > 0) == sign) & ~no_data[group]
        if not used.any():
            assert (halves.weight[place], np.isnan(halves.power[place])) == (0, True)
            continue
        sigma = spectra["sigma_noise"][group, used]
        apart = abs(np.subtract.outer(delays[used], delays[used]))
        covariance = np.outer(sigma, sigma) * ((apart == 0) + 0.4 * (apart == 100))
        shares = sigma**-2 / np.sum(sigma**-2)
        assert halves.power[place] == pytest.approx(shares @ spectra["power"][group, used])
        assert halves.sigma_noise[place] ** 2 == pytest.approx(shares @ covariance @ shares)
