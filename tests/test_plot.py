import numpy as np
import pytest

from cases import random_case
from delayspec import InputError, estimate, group_spectrum, plot
from delayspec._plots.common import detached_axes
from results import BEAM


def test_a_spectrum_shows_the_chosen_power_and_its_error_bars(uvdata):
    pairs = estimate(uvdata, beam=BEAM, keep="pairs")["band0/pairs"]
    ax = plot.spectrum(pairs, pol="xx", pair=3, ax=detached_axes())
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_array_equal(lines["sigma_qe_sn"], pairs.sigma_qe_sn[0, 3])
    assert len(lines["power"]) + len(lines["negative power"]) == 24
    with pytest.raises(InputError, match="no pol='yy'"):
        plot.spectrum(pairs, pol="yy")


def test_a_spectrum_without_data_says_so():
    empty = random_case(0).run(group_spectrum, flags=True)
    assert plot.spectrum(empty, ax=detached_axes()).texts[0].get_text() == "no noise level"


def test_wedge_correlation_and_delta_squared_show_their_levels(uvdata):
    band = estimate(uvdata, beam=BEAM, covariance=True)["band0"]
    image = plot.wedge(band["cylindrical"], ax=detached_axes()).collections[0].get_array()
    np.testing.assert_array_equal(image, np.abs(band["cylindrical"].power[0].T))
    for level in ("groups", "spherical"):
        matrix = plot.correlation(band[level], ax=detached_axes()).collections[0].get_array()
        np.testing.assert_allclose(np.diag(matrix), 1)
    lines = plot.delta_squared(band["spherical"], ax=detached_axes()).lines
    delta_sq = band["spherical"].delta_sq.values[0]
    np.testing.assert_array_equal(lines[1].get_ydata(), delta_sq[delta_sq > 0])
    with pytest.raises(InputError, match="covariance=True"):
        plot.correlation(band["noise"])
