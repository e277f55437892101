"""`compare` on clean results of one sky. Any two of many nights are a pair."""

import numpy as np

from cases import noise
from delayspec import compare, estimate, simulate
from results import BEAM


def clean_chances(power, nights=800):
    """Fewer nights would leave a rate of 5% uncertain by a point."""
    uvdata = simulate.redundant_array(
        side=2, times=8, channels=64, signal_power=power, nsamples=1e16
    )
    rng, sky, results = np.random.default_rng(5), uvdata.data_array.copy(), []
    autos = np.array([uvdata.get_data(n, n)[0].real for n in range(7)])
    rms = np.sqrt(autos[uvdata.ant_1_array] * autos[uvdata.ant_2_array] / 9.765625e7)
    rms[uvdata.ant_1_array == uvdata.ant_2_array] = 0
    uvdata.nsample_array[:] = 100
    for _ in range(nights):
        uvdata.data_array = sky + rms[..., None] * noise(rng, sky.shape)
        results.append(estimate(uvdata, beam=BEAM, bootstrap="none", p_diff="none"))
    pairs = ((results[i], results[i - gap]) for gap in (1, 2, 3) for i in range(nights))
    return np.array([compare(*pair, assume_independent=True).attrs["p_value"] for pair in pairs])
