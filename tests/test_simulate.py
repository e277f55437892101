import numpy as np
import pytest

from delayspec import InputError, pair_spectra, simulate


def test_the_toy_model_has_the_papers_three_regimes():
    skies = [
        simulate.toy_model(splits=2, baselines=1, times=4, seed=s, sky_seed=s) for s in range(3000)
    ]
    data, freqs = np.concatenate([data for data, _ in skies], axis=2), skies[0][1]
    spectra = pair_spectra(data, freqs, noise_variance=1)
    ratio = (spectra.power / (np.sqrt(2) * spectra.sigma_qe_n)).mean(("pair", "time"))
    found = ratio.sel(delay=[320, 640, 960], method="nearest")
    np.testing.assert_allclose(found, [189, 20, 0.26], rtol=0.1)


def test_the_array_is_valid_seeded_and_flags_its_interference():
    options = {"side": 2, "times": 4, "channels": 8, "flag_fraction": 0.2, "flagged_channels": [3]}
    first, second = (simulate.redundant_array(**options) for _ in range(2))
    assert first.check(run_check_acceptability=False)
    np.testing.assert_array_equal(first.data_array, second.data_array)
    np.testing.assert_array_equal(first.flag_array, np.abs(first.data_array) > 5e5)
    assert first.flag_array[:, 3].all()
    with pytest.raises(InputError, match="flagged_channels"):
        simulate.redundant_array(flagged_channels=[500])
