"""The simulated telescope."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from delayspec._base.constants import SECONDS_PER_DAY, SIDEREAL_DAY
from delayspec._base.errors import check_integer, check_positive
from delayspec._base.types import Floats
from delayspec._input.offline import quiet_and_offline
from delayspec._input.source import local_axes
from delayspec._simulation.sky import LATITUDE, LONGITUDE

_SPACING = 14.6
CHANNEL_WIDTH = 97656.25
INTEGRATION = 10.0
_FIRST_DATE = 2458101.45


def hexagon(side: int) -> dict[int, Floats]:
    reach = range(1 - side, side)
    sites = [(q + r / 2, r * 0.75**0.5, 0) for r in reach for q in reach if abs(q + r) < side]
    return dict(enumerate(_SPACING * np.array(sites)))


def channel_frequencies(first_frequency: float, channels: int) -> Floats:
    first = check_positive("first_frequency", first_frequency)
    steps = np.arange(check_integer("channels", channels, 2, 10**4))
    return np.asarray(first + CHANNEL_WIDTH * steps)


def julian_date(night: int, seconds: Floats) -> Floats:
    """Return the dates of times that are counted from the same LST on each night."""
    return np.asarray(_FIRST_DATE + (night * SIDEREAL_DAY + seconds) / SECONDS_PER_DAY)


def empty_uvdata(
    antennas: dict[int, Floats],
    pairs: Sequence[tuple[int, int]],
    times: int | Floats,
    freqs: Floats,
    codes: Sequence[int],
    night: int = 0,
    integration: float = INTEGRATION,
) -> Any:
    """Return a `UVData` of metadata only, with rows ordered by time and then by baseline.

    `times` counts the integrations, or gives their seconds since the same LST on each night.
    """
    from astropy.coordinates import EarthLocation
    from pyuvdata import Telescope, UVData

    axes = local_axes(LATITUDE, LONGITUDE)
    seconds = times if isinstance(times, np.ndarray) else integration * np.arange(times)
    with quiet_and_offline():
        telescope = Telescope.new(
            name="simulated",
            instrument="simulated",
            location=EarthLocation.from_geodetic(np.degrees(LONGITUDE), np.degrees(LATITUDE), 1050),
            antenna_positions={number: position @ axes for number, position in antennas.items()},
            x_orientation="east",
            feeds=["x", "y"],
            mount_type="fixed",
            update_from_known=False,
        )
        return UVData.new(
            freq_array=freqs,
            polarization_array=np.array(codes),
            times=julian_date(night, seconds),
            telescope=telescope,
            antpairs=list(pairs),
            do_blt_outer=True,
            time_axis_faster_than_bls=False,
            integration_time=integration,
            channel_width=CHANNEL_WIDTH,
            update_telescope_from_known=False,
            vis_units="Jy",
            pol_convention="avg",
            history="Simulated by delayspec.",
        )
