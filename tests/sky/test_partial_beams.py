import numpy as np
import pytest
from pyuvdata import GaussianBeam

from delayspec import InputError, estimate
from results import notes


def beam(last_angle=90.0, healpix=False, kind="power"):
    analytic = GaussianBeam(sigma=np.radians(15), sigma_type="power", include_cross_pols=False)
    freqs = np.linspace(145e6, 160e6, 3)
    if not healpix:
        return analytic.to_uvbeam(
            freq_array=freqs,
            beam_type=kind,
            pixel_coordinate_system="az_za",
            axis1_array=np.radians(np.arange(0, 360, 10.0)),
            axis2_array=np.radians(np.arange(last_angle + 1)),
        )
    # In ring order the pixels run outward from the zenith.
    pixels = np.arange(int(6 * 32**2 * (1 - np.cos(np.radians(last_angle)))))
    return analytic.to_uvbeam(
        freqs, kind, "healpix", nside=32, ordering="ring", healpix_pixel_array=pixels
    )


@pytest.mark.parametrize("healpix", [False, True])
def test_a_map_is_judged_by_what_it_may_lack(uvdata, healpix):
    with pytest.raises(InputError, match=r"beam.*stops"):
        estimate(uvdata, beam=beam(15, healpix))
    assert "partial_beam" in notes(estimate(uvdata, beam=beam(30, healpix)))
    for angle in (60, 90):
        assert "partial_beam" not in notes(estimate(uvdata, beam=beam(angle, healpix)))


def test_a_map_that_is_padded_with_zeros(uvdata):
    padded = beam()
    padded.data_array[..., 15:, :] = 0
    with pytest.raises(InputError, match="stops"):
        estimate(uvdata, beam=padded)


def test_the_elements_of_a_phased_array(uvdata):
    phased = beam(kind="efield")
    phased.antenna_type = "phased_array"
    with pytest.raises(InputError, match="phased array"):
        estimate(uvdata, beam=phased)
