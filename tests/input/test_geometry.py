"""uvw, antenna positions and the site, against each other."""

import numpy as np
import pytest
from astropy.coordinates import EarthLocation

from delayspec import InputError, estimate
from delayspec._input.offline import quiet_and_offline
from results import assert_same_result, notes


def phase(uvdata):
    with quiet_and_offline():
        uvdata.phase(lon=uvdata.lst_array[0] - 0.3, lat=-0.2, cat_name="field")


@pytest.mark.parametrize("phased", [False, True])
def test_the_opposite_convention_gives_the_same_result(polarised, save, run, phased):
    if phased:
        phase(polarised)
    right = run(polarised)
    assert not {"opposite_uvw", "uvw_mismatch", "doubtful_site"} & notes(right).keys()
    polarised.uvw_array, polarised.data_array = -polarised.uvw_array, polarised.data_array.conj()
    for given in (polarised, save(polarised)):
        found = run(given)
        assert_same_result(found, right)
        assert "opposite_uvw" in notes(found)


@pytest.mark.parametrize("phased", [False, True])
def test_a_wrong_antenna_table_is_refused_by_baseline(uvdata, save, phased):
    if phased:
        phase(uvdata)
    positions = uvdata.telescope.antenna_positions
    positions[[0, 3]] = positions[[3, 0]]
    for given in (uvdata, save(uvdata)):
        with pytest.raises(InputError, match=r"positions.*contradict the uvw.*0_"):
            estimate(given)
    assert "uvw_mismatch" not in notes(estimate(uvdata, baselines="1_2,4_5", pairs="all"))


def test_baselines_in_mixed_conventions_are_refused(uvdata):
    uvdata.uvw_array[uvdata.ant_1_array == 1] *= -1
    with pytest.raises(InputError, match="contradict"):
        estimate(uvdata)


@pytest.mark.parametrize(("metres", "noted"), [(0.05, False), (1.2, True)])
def test_small_errors_run(uvdata, metres, noted):
    uvdata.uvw_array[(uvdata.ant_1_array == 0) & (uvdata.ant_2_array == 1), 0] += 2 * metres
    assert ("uvw_mismatch" in notes(estimate(uvdata))) == noted


@pytest.mark.parametrize("site", [(21.4, 30.7), (-60.0, -30.7)])
def test_a_wrong_site_is_noted(uvdata, site):
    uvdata.telescope.location = EarthLocation.from_geodetic(*site, 1000)
    assert "doubtful_site" in notes(estimate(uvdata))


def test_uvw_that_were_never_filled_in(uvdata):
    right = estimate(uvdata)
    uvdata.uvw_array = np.zeros_like(uvdata.uvw_array)
    found = estimate(uvdata)
    assert_same_result(found, right)
    assert "blank_uvw" in notes(found)
