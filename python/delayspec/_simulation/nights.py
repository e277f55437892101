"""Nights that see one sky, each with its own times, antennas, gains, flags and noise."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from delayspec._base.constants import SIDEREAL_DAY, SPEED_OF_LIGHT
from delayspec._base.errors import (
    InputError,
    check_choice,
    check_integer,
    check_number,
    check_positive,
)
from delayspec._base.machine import check_fits_in_memory
from delayspec._base.settings.values import not_negative
from delayspec._base.types import Array, Floats
from delayspec._input import polarisation
from delayspec._instrument.baseline_groups import redundant_groups
from delayspec._simulation.interference import night_of_flags, unflagged_interference
from delayspec._simulation.sky import Sky
from delayspec._simulation.telescope import (
    CHANNEL_WIDTH,
    INTEGRATION,
    channel_frequencies,
    empty_uvdata,
    hexagon,
    julian_date,
)
from delayspec._simulation.toy import complex_normal

FAULTS = ("gain", "noise", "interference")
#: After this many nights the field is up at noon, and two nights would start on one Julian date.
_MOST_NIGHTS = 150
#: The point sources of `Sky` are made this much brighter, to stand for all of a real field's.
_FOREGROUND_SCALE = 10.0
#: The sky is computed whenever the fastest fringe has made this many turns. A spline gives each
#: sample's own LST.
_TURNS = 0.05
#: The visibilities of a night with a wrong gain are too large by this factor.
_WRONG_GAIN = 1.2
#: A noisy night has this many times the variance that its autos predict.
_EXCESS_NOISE = 3.0
#: Flagged samples hold interference of this many Jy, so that any use of them shows.
_FLAGGED_JANSKY = 1e4


@dataclass(frozen=True)
class Night:
    """One calibrated night, with its flags apart."""

    #: Its flagged samples hold interference, but its own flags are not set.
    uvdata: Any
    #: The flags are shaped (time, channel), and hold for every baseline.
    flags: Array


class SimulatedNights:
    """A season of one sky. `simulate.write_nights` describes it, and most of the arguments.

    `gain_error` is the RMS of each antenna's residual gain, and `lst_offset` the most seconds by
    which two nights' grids of LST differ. Without `uneven`, all nights have every time and antenna.
    `start` delays the whole season by so many seconds, which moves its field.
    """

    def __init__(
        self,
        *,
        nights: int = 8,
        side: int = 2,
        times: int = 360,
        channels: int = 96,
        first_frequency: float = 150e6,
        pols: Sequence[str] = ("xx",),
        integration_time: float = INTEGRATION,
        signal_power: float = 0.0,
        foregrounds: bool = True,
        flag_fraction: float = 0.09,
        gain_error: float = 0.01,
        lst_offset: float = 30.0,
        crosstalk: float = 0.0,
        uneven: bool = True,
        spoiled: Mapping[int, str] | None = None,
        start: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.nights = check_integer("nights", nights, 1, _MOST_NIGHTS)
        self.seed = check_integer("seed", seed, 0, 2**63)
        self._antennas = hexagon(check_integer("side", side, 2, 11))
        self._times = check_integer("times", times, 1, 10**5)
        self._freqs = channel_frequencies(first_frequency, channels)
        self._pols = [polarisation.parse(name, "east") for name in pols]
        if not set(self._pols) <= set(polarisation.CO_POLAR):
            raise InputError("Nights are simulated only in the co-polar pols, such as xx and yy.")
        self._integration = check_positive("integration_time", integration_time)
        if self._times * self._integration > SIDEREAL_DAY / 2:
            raise InputError("times × integration_time must not exceed half a day.")
        self._flag_fraction = check_number("flag_fraction", flag_fraction)
        if not 0 <= self._flag_fraction < 1:
            raise InputError("flag_fraction must be at least 0, and less than 1.")
        self._gain_error, self._lst_offset = gain_error, lst_offset
        self._crosstalk = not_negative("crosstalk", crosstalk)
        self._uneven, self._start = uneven, start
        if not isinstance(spoiled, Mapping | None):
            raise InputError("spoiled must map nights to faults, as in {3: 'noise'}.")
        self._faults = {
            check_integer("A spoiled night", night, 0, self.nights - 1): check_choice(
                "A night's fault", fault, FAULTS
            )
            for night, fault in (spoiled or {}).items()
        }
        baselines = len(self._antennas) * (len(self._antennas) + 1) // 2
        samples = self._times * baselines * len(self._freqs) * len(self._pols)
        check_fits_in_memory(60 * samples, "Each night", "Simulate less.")
        self._groups = redundant_groups(
            itertools.combinations(self._antennas, 2), self._antennas, 1.0
        )
        self._make_sky(not_negative("signal_power", signal_power), foregrounds)
        self._metadata: dict[int, Any] = {}
        seconds = [self._schedule(index)[0] for index in range(self.nights)]
        #: A night's name is the whole part of the Julian date at its start.
        self.names = [int(julian_date(index, times)[0]) for index, times in enumerate(seconds)]
        self.fewest_times = min(map(len, seconds))

    def _make_sky(self, signal_power: float, foregrounds: bool) -> None:
        from scipy.interpolate import make_interp_spline

        first = self._empty([(0, 0)], 0, np.array([self._start])).lst_array[0]
        margin = self._lst_offset + 60
        seconds = np.array([-margin, self._times * self._integration + margin])
        low, high = first + 2 * np.pi * seconds / SIDEREAL_DAY
        longest = max(group.length for group in self._groups)
        turns = (high - low) * (longest * self._freqs[-1] / SPEED_OF_LIGHT + 5)
        nodes = np.linspace(low, high, int(turns / _TURNS) + 6)
        sources = Sky(self._freqs, nodes, 0.0, foregrounds, None, self.seed)
        signal = Sky(self._freqs, nodes, signal_power, False, None, self.seed, drifting=True)
        visibilities = [
            _FOREGROUND_SCALE * sources.visibilities(group.vector, index)
            + signal.visibilities(group.vector, index)
            for index, group in enumerate(self._groups)
        ]
        self._spline = make_interp_spline(nodes, np.stack(visibilities, axis=1), k=5)
        self._lowest_lst = low
        # Receivers differ by some per cent between antennas, so noise weights have work to do.
        self._autos = [sources.autocorrelation(1 + 0.1 * np.sin(n)) for n in self._antennas]

    def sky(self, lst: Floats) -> Array:
        """Return the visibilities (time, group, channel) in Jy, without noise or gains."""
        return np.asarray(self._spline(self._lowest_lst + (lst - self._lowest_lst) % (2 * np.pi)))

    def calibrated(self, draw: int = 0) -> list[Any]:
        """Return a calibrated and flagged `UVData` for each night.

        Each `draw` has the same sky, times and antennas, and new noise, flags, gains and crosstalk.
        """
        season = []
        for index in range(self.nights):
            if index not in self._metadata:
                self._metadata[index] = self._observed(index)
            night = self.night(index, draw)
            by_time = night.uvdata.flag_array.reshape(
                len(night.flags), -1, *night.uvdata.flag_array.shape[1:]
            )
            by_time[:] = night.flags[:, None, :, None]
            season.append(night.uvdata)
        return season

    def night(self, index: int, draw: int = 0) -> Night:
        """Simulate one night."""
        uvdata = self._metadata[index].copy() if index in self._metadata else self._observed(index)
        count, fault = uvdata.Nbls, self._faults.get(index)
        pairs = zip(uvdata.ant_1_array[:count], uvdata.ant_2_array[:count], strict=True)
        sky = self.sky(uvdata.lst_array[::count])
        shape = (len(sky), len(self._freqs), len(self._pols))
        # Each has a generator of its own, so that switching one on leaves the others as they were.
        noise_rng, flag_rng, gain_rng, crosstalk_rng, fault_rng = np.random.default_rng(
            [self.seed, 7, index, draw]
        ).spawn(5)
        flags = night_of_flags(flag_rng, shape[:2], self._flag_fraction)
        gains = self._residual_gains(gain_rng) * np.sqrt(_WRONG_GAIN if fault == "gain" else 1)
        interference = unflagged_interference(fault_rng, shape[:2])[..., None]
        group_of = {pair: n for n, group in enumerate(self._groups) for pair in group.baselines}

        data = np.empty((len(sky), count, *shape[1:]), complex)
        for column, (a, b) in enumerate(pairs):
            if a == b:
                data[:, column] = self._autos[a][:, None] * np.abs(gains[a]) ** 2
                continue
            seen = sky[:, group_of[a, b]] if (a, b) in group_of else sky[:, group_of[b, a]].conj()
            in_sigmas = complex_normal(noise_rng, shape)
            if fault == "noise":
                in_sigmas *= np.sqrt(_EXCESS_NOISE)
            if fault == "interference":
                in_sigmas += interference * np.exp(2j * np.pi * fault_rng.random())
            if self._crosstalk:
                in_sigmas += np.sqrt(self._crosstalk) * complex_normal(crosstalk_rng, shape[1:])
            rms = np.sqrt(self._autos[a] * self._autos[b] / (CHANNEL_WIDTH * self._integration))
            values = seen[..., None] + rms[:, None] * in_sigmas
            data[:, column] = values * (gains[a] * gains[b].conj())
        data += _FLAGGED_JANSKY * flags[:, None, :, None]
        uvdata.data_array = data.reshape(-1, *shape[1:])
        uvdata.flag_array = np.zeros(uvdata.data_array.shape, bool)
        uvdata.nsample_array = np.ones(uvdata.data_array.shape, np.float32)
        return Night(uvdata, flags)

    def _residual_gains(self, rng: np.random.Generator) -> Array:
        """Return what calibration left (antenna, channel, pol): a constant and a slope."""
        constant, slope = complex_normal(rng, (2, len(self._antennas), 1, len(self._pols)))
        ramp = np.sqrt(3) * np.linspace(-1, 1, len(self._freqs))[:, None]
        return np.asarray(1 + self._gain_error * (2 * constant + slope * ramp) / np.sqrt(5))

    def _schedule(self, index: int) -> tuple[Floats, list[int]]:
        """Return a night's times, in seconds since the same LST on each night, and its antennas."""
        rng = np.random.default_rng([self.seed, 8, index])
        offset = self._lst_offset * rng.uniform(-0.5, 0.5)
        steps, antennas = np.arange(self._times), list(self._antennas)
        if self._uneven:
            late, early = rng.integers(self._times // 20 + 1, size=2)
            steps = steps[late : self._times - early]
            if index % 3 == 1:
                first = rng.integers(len(steps) // 4, 3 * len(steps) // 4 + 1)
                steps = np.delete(steps, slice(first, first + self._times // 20))
            if index % 4 == 2:
                antennas.pop(rng.integers(len(antennas)))
        return self._start + offset + self._integration * steps, antennas

    def _observed(self, index: int) -> Any:
        """Return the metadata of a night."""
        seconds, antennas = self._schedule(index)
        pairs = list(itertools.combinations_with_replacement(antennas, 2))
        return self._empty(pairs, index, seconds)

    def _empty(self, pairs: Sequence[tuple[int, int]], night: int, seconds: Floats) -> Any:
        return empty_uvdata(
            self._antennas, pairs, seconds, self._freqs, self._pols, night, self._integration
        )
