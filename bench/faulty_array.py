"""An array whose sky comes from fftvis and whose faults come from hera_sim, for `verdict.py`.

Nothing here uses delayspec's simulator or its model of the sky.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import fftvis
import numpy as np
from astropy.coordinates import EarthLocation
from hera_filters.dspec import dpss_operator
from hera_sim import antpos, sigchain
from pyuvdata import AiryBeam, Telescope, UniformBeam, UVData, utils

BEAM = "airy:14"
SITE = EarthLocation.from_geodetic(21.4283, -30.7215, 1050)
TIMES, SECONDS = 48, 50.0
DATES = 2458101.45 + SECONDS * np.arange(TIMES) / 86400
WIDTH = 97656.25
FREQS = 150e6 + WIDTH * np.arange(96)
GHZ = FREQS / 1e9
#: This depth puts the foregrounds about 1e9 times above the error of a k bin.
NSAMPLES = 1e4
#: An auto of 8000 Jy is a system temperature of about 450 K in this beam.
AUTO = 8000 * (0.25 + 0.75 * (FREQS / 150e6) ** -2.55)
NIGHTS, FLAGGED_SHARE = 8, 0.06

Positions = dict[int, np.ndarray]
Pairs = list[tuple[int, int]]
#: These are the fluxes in Jy as (source, channel), the right ascensions and the declinations.
Sources = tuple[np.ndarray, np.ndarray, np.ndarray]


def empty_uvdata(positions: Positions, pairs: Pairs, dates: np.ndarray, seconds: float) -> UVData:
    centre = np.array([value.to_value("m") for value in SITE.geocentric])
    enu = np.array(list(positions.values()))
    ecef = utils.ECEF_from_ENU(enu, center_loc=SITE) - centre
    telescope = Telescope.new(
        name="validation",
        instrument="validation",
        location=SITE,
        antenna_positions=dict(zip(positions, ecef, strict=True)),
        x_orientation="east",
        feeds=["x", "y"],
        mount_type="fixed",
        update_from_known=False,
    )
    return UVData.new(
        freq_array=FREQS,
        polarization_array=np.array([-5]),
        times=dates,
        telescope=telescope,
        antpairs=pairs,
        do_blt_outer=True,
        time_axis_faster_than_bls=False,
        integration_time=seconds,
        channel_width=WIDTH,
        update_telescope_from_known=False,
        vis_units="Jy",
        pol_convention="avg",
    )


def bright_sources(rng: np.random.Generator, count: int = 1500) -> Sources:
    """Return sources of 2 Jy and more with power-law spectra, over the whole sky."""
    flux = 2 * rng.random((count, 1)) ** (-1 / 1.5)
    return (
        flux * (FREQS / 150e6) ** rng.normal(-0.8, 0.2, (count, 1)),
        rng.uniform(0, 2 * np.pi, count),
        np.arcsin(rng.uniform(-1, 1, count)),
    )


def observed(positions: Positions, pairs: Pairs, dates: np.ndarray, sources: Sources) -> np.ndarray:
    """Return the visibilities of the sources as (time, baseline, channel)."""
    fluxes, ra, dec = sources
    vectors = np.round([positions[b] - positions[a] for a, b in pairs], 2) + 0.0
    _, first, kind = np.unique(vectors, axis=0, return_index=True, return_inverse=True)
    visibilities = fftvis.simulate_vis(
        positions,
        2 * fluxes,  # fftvis gives each feed half of the flux.
        ra,
        dec,
        FREQS,
        dates,
        AiryBeam(diameter=14.0),
        SITE,
        baselines=[pairs[index] for index in first],
        eps=1e-10,
        nthreads=1,
    )
    return np.moveaxis(visibilities, 0, -1)[:, kind]


@dataclass
class Observation:
    """Each array broadcasts to (time, baseline, channel)."""

    data: np.ndarray
    flags: np.ndarray | bool = False
    nsamples: np.ndarray | float = NSAMPLES
    options: dict[str, object] = field(default_factory=dict)


class Array:
    """Nineteen dishes of 14 m that drift for 40 minutes."""

    def __init__(self, cache: Path | None) -> None:
        self.positions = antpos.hex_array(3, split_core=False, outriggers=0)
        self.pairs = list(itertools.combinations_with_replacement(self.positions, 2))
        self.first, self.second = np.array(self.pairs).T
        self.is_cross = (self.first != self.second)[:, None]
        self.uvdata = empty_uvdata(self.positions, self.pairs, DATES, SECONDS)
        if cache and cache.exists():
            self.foregrounds, self._signal = np.load(cache)
        else:
            self.foregrounds, self._signal = skies = self._skies()
            if cache:
                np.save(cache, skies)
        self.foregrounds = np.where(self.is_cross, self.foregrounds, AUTO + self.foregrounds.real)

    def _skies(self) -> np.ndarray:
        """Return smooth sources over the whole sky, and many faint ones that are white."""
        rng, lst = np.random.default_rng(0), float(np.median(self.uvdata.lst_array))
        smooth, faint = bright_sources(rng), 3000
        white = (
            rng.standard_normal((faint, len(FREQS))),
            (lst + rng.uniform(-0.6, 0.6, faint)) % (2 * np.pi),
            SITE.lat.rad + rng.uniform(-0.4, 0.4, faint),
        )
        return np.array(
            [observed(self.positions, self.pairs, DATES, sky) for sky in (smooth, white)]
        )

    def signal(self, draw: int) -> np.ndarray:
        """Return a white sky. Turning each channel's phase gives it another delay spectrum."""
        phases = np.random.default_rng([1, draw]).random(len(FREQS))
        return self.is_cross * self._signal * np.exp(2j * np.pi * phases)

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        autos = self.foregrounds[:, self.first == self.second].real
        variance = autos[:, self.first] * autos[:, self.second] / (WIDTH * SECONDS * NSAMPLES)
        real, imag = np.sqrt(variance / 2) * rng.standard_normal((2, *variance.shape))
        return np.where(self.is_cross, real + 1j * imag, np.sqrt(2) * real)

    def as_uvdata(self, observation: Observation) -> UVData:
        def rows(values: np.ndarray | float, dtype: type) -> np.ndarray:
            whole = np.broadcast_to(values, self.foregrounds.shape)
            return np.ascontiguousarray(whole, dtype).reshape(-1, len(FREQS), 1)

        self.uvdata.data_array = rows(observation.data, complex)
        self.uvdata.flag_array = rows(observation.flags, bool)
        self.uvdata.nsample_array = rows(observation.nsamples, np.float32)
        return self.uvdata

    def with_gains(self, data: np.ndarray, gains: dict[int, np.ndarray]) -> np.ndarray:
        ones = np.ones((1, len(FREQS)))
        return data * np.vstack([sigchain.apply_gains(ones, gains, pair) for pair in self.pairs])

    @cached_property
    def unit_coupling(self) -> np.ndarray:
        """What mutual coupling adds to the foregrounds if its coefficient is 1 for neighbours."""
        matrix = sigchain.MutualCoupling.build_coupling_matrix(
            GHZ, self.positions, UniformBeam(), np.ones(len(GHZ)), np.ones(len(GHZ))
        )
        coupling = sigchain.MutualCoupling(
            ant_1_array=self.uvdata.ant_1_array,
            ant_2_array=self.uvdata.ant_2_array,
            pol_array=self.uvdata.polarization_array,
            array_layout=self.positions,
            coupling_matrix=matrix / np.abs(matrix).max(),
            use_numba=False,
        )
        added = coupling(GHZ, self.foregrounds.reshape(-1, len(GHZ), 1))
        return added.reshape(self.foregrounds.shape)


@dataclass(frozen=True)
class Draw:
    """The parts of one run's data, before any fault."""

    array: Array
    sky: np.ndarray
    noise: np.ndarray
    rng: np.random.Generator

    def through(self, gains: dict[int, np.ndarray]) -> np.ndarray:
        return self.array.with_gains(self.sky + self.noise, gains)


def random_reflections(draw: Draw, size: float) -> Observation:
    delays, turns = draw.rng.uniform([1100, 0], [1300, 1], (len(draw.array.positions), 2)).T
    reflections = sigchain.Reflections(amp=size, dly=delays, phs=2 * np.pi * turns)
    return Observation(draw.through(reflections(GHZ, list(draw.array.positions))))


def common_reflection(draw: Draw, size: float) -> Observation:
    reflections = sigchain.Reflections(amp=size, dly=1200.0, phs=draw.rng.uniform(0, 2 * np.pi))
    return Observation(draw.through(reflections(GHZ, list(draw.array.positions))))


def filled_reflection(draw: Draw, size: float) -> Observation:
    flags = np.isin(np.arange(len(FREQS)), [40, 41, 42])
    return Observation(common_reflection(draw, size).data, flags, options={"inpaint": True})


def mutual_coupling(draw: Draw, size: float) -> Observation:
    return Observation(draw.sky + draw.noise + size * draw.array.unit_coupling)


def crosstalk(draw: Draw, size: float) -> Observation:
    model = sigchain.CrossCouplingCrosstalk(amp=size)
    drawn = draw.rng.uniform([900, 0], [1500, 2 * np.pi], (len(draw.array.pairs), 2))
    added = np.vstack([model(GHZ, AUTO, dly=delay, phs=phase) for delay, phase in drawn])
    return Observation(draw.sky + draw.noise + draw.array.is_cross * added)


def antenna_phases(draw: Draw, size: float) -> Observation:
    phases = size * draw.rng.standard_normal((len(draw.array.positions), 1)) * np.ones(len(FREQS))
    return Observation(draw.through(dict(enumerate(np.exp(1j * phases)))))


def channel_gains(draw: Draw, size: float) -> Observation:
    real, imag = draw.rng.standard_normal((2, len(draw.array.positions), len(FREQS)))
    return Observation(draw.through(dict(enumerate(1 + size * (real + 1j * imag) / np.sqrt(2)))))


def plain_average(draw: Draw, size: float) -> Observation:
    """The nights differ in their flags, and in their gains by `size`."""
    measured = draw.rng.random((NIGHTS, len(FREQS))) > FLAGGED_SHARE
    counts = measured.sum(axis=0)
    gains = (1 + size * draw.rng.standard_normal(NIGHTS)) @ measured / counts
    data = np.where(draw.array.is_cross, gains, 1) * draw.sky
    data += draw.noise * np.sqrt(NIGHTS / counts)
    return Observation(data, nsamples=NSAMPLES * counts / NIGHTS)


def inpainted_average(draw: Draw, size: float) -> Observation:
    """Each night has the share `size` of its channels filled with DPSS modes, as HERA does."""
    modes = dpss_operator(FREQS, [0.0], [500e-9], eigenval_cutoff=[1e-12])[0]
    measured = draw.rng.random((NIGHTS, len(FREQS))) > size
    fills = np.array([np.diag(row).astype(complex) for row in measured])
    for fill, row in zip(fills, measured, strict=True):
        fill[np.ix_(~row, row)] = modes[~row] @ np.linalg.pinv(modes[row])
    covariance = np.mean(fills @ fills.conj().swapaxes(1, 2), axis=0)
    data = draw.sky @ fills.mean(axis=0).T + draw.noise @ np.linalg.cholesky(covariance).T
    data = np.where(draw.array.is_cross, data, draw.sky)
    nsamples = NSAMPLES * measured.mean(axis=0)
    return Observation(data, nsamples=nsamples, options={"inpaint": True})


#: These are the faults by name, each with sizes that run from harmless to gross.
FAULTS: dict[str, tuple[Callable[[Draw, float], Observation], tuple[float, ...]]] = {
    "reflections with random phases": (random_reflections, (1e-4, 3e-4, 1e-3, 1e-2)),
    "one reflection in all antennas": (common_reflection, (3e-5, 1e-4, 1e-3, 1e-2)),
    "that reflection, with filled channels": (filled_reflection, (3e-5, 3e-4, 1e-3, 1e-2)),
    "mutual coupling": (mutual_coupling, (1e-3, 3e-3, 1e-2, 1e-1)),
    "steady crosstalk": (crosstalk, (3e-7, 1e-6, 1e-5)),
    "antenna phases, in rad": (antenna_phases, (0.1, 0.2, 0.3, 0.6)),
    "channel gains": (channel_gains, (3e-4, 5e-4, 1e-3, 3e-3)),
    "plain average of nights, by gain": (plain_average, (1e-3, 3e-3, 1e-2, 1e-1)),
    "average of inpainted nights, by flags": (inpainted_average, (0.003, 0.01, 0.03, 0.1)),
}
