"""A drifting sky of sources in a band so narrow that each delay is an independent draw."""

import numpy as np

from cases import noise
from delayspec import estimate
from delayspec._simulation.sky import LATITUDE
from delayspec._simulation.telescope import empty_uvdata

FREQUENCY, WIDTH = 150e6, 10.0
BASELINES = {"east": (14.6, 0, 0), "north": (0, 14.6, 0), "long": (86.6, 50, 0)}


def gaussian(east, north, up):
    return np.exp(-4 * np.log(2) * (np.degrees(np.arccos(up)) / 10) ** 2)


def responses(lst, vector, beam=gaussian, frequency=FREQUENCY, spacing=0.02):
    """(time, source), for sources on a spiral that covers the sphere evenly."""
    count = int(4 * np.pi / spacing**2)
    sine, ascension = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * 2.399963229728653
    cosine = np.sqrt(1 - sine**2)
    sources = np.array([cosine * np.cos(ascension), cosine * np.sin(ascension), sine])
    found = np.zeros((len(lst), count), complex)
    for row, angle in zip(found, lst, strict=True):
        up = np.cos(LATITUDE) * np.array([np.cos(angle), np.sin(angle), np.tan(LATITUDE)])
        east = np.array([-np.sin(angle), np.cos(angle), 0])
        local = np.array([east, np.cross(up, east), up]) @ sources
        seen = local[2] > 0
        fringe = np.exp(2j * np.pi * frequency * (vector @ local[:, seen]) / 299792458)
        row[seen] = beam(*local[:, seen]) * fringe
    return found[:, abs(found).max(axis=0) > 1e-6 * abs(found).max()] * spacing


class Scan:
    """Groups of `copies` baselines, in mK, with unit noise at nsamples = 1."""

    def __init__(self, vectors, times, step, channels, copies=1, first_lst=None, night=0, start=0):
        self.vectors, self.copies = np.array(vectors, float), copies
        antennas = {
            g * (copies + 1) + a: a * vector + (0, 300 * g, 0)
            for g, vector in enumerate(self.vectors)
            for a in range(copies + 1)
        }
        pairs = [*((a, a + 1) for a in antennas if (a + 1) % (copies + 1)), (0, 0)]
        freqs = FREQUENCY + WIDTH * np.arange(channels)
        seconds = start + step * np.arange(times, dtype=float)
        uvdata = self.uvdata = empty_uvdata(antennas, pairs, seconds, freqs, [-5], night, step)
        if first_lst is not None:
            turn = first_lst - uvdata.lst_array[0]
            uvdata.time_array = uvdata.time_array + turn / (2 * np.pi * 1.00273790935)
            uvdata.lst_array = (uvdata.lst_array + turn) % (2 * np.pi)
        shape = (times * len(pairs), channels, 1)
        uvdata.vis_units, uvdata.channel_width = "mK", np.full(channels, WIDTH)
        uvdata.data_array = np.full(shape, np.sqrt(WIDTH * step), complex)
        uvdata.flag_array, uvdata.nsample_array = np.zeros(shape, bool), np.ones(shape, np.float32)
        self.lst = uvdata.lst_array[:: len(pairs)]
        #: (time, baseline, channel)
        self.data, self.flags, self.nsamples = (
            array.reshape(times, len(pairs), channels)[:, :-1]
            for array in (uvdata.data_array, uvdata.flag_array, uvdata.nsample_array)
        )

    def roughen(self, rng):
        """Uneven depth, a fifth of the times flagged, and a gap."""
        times, baselines, _ = self.data.shape
        drift = 1 + 0.6 * np.sin(np.arange(times) * 7 / times)[:, None, None]
        self.nsamples[:] = drift * rng.uniform(0.4, 1.6, (times, baselines, 1))
        self.flags[:] = rng.random((times, baselines, 1)) < 0.15
        self.flags[times // 3 : times // 3 + times // 16] = True

    def sky_roots(self, beam=gaussian):
        """For each group, a matrix that draws its sources' sum from white noise."""
        roots = []
        for vector in self.vectors:
            seen = responses(self.lst, vector, beam)
            values, vectors = np.linalg.eigh(seen @ seen.conj().T / np.sum(abs(seen[0]) ** 2))
            roots.append((vectors * np.sqrt(values.clip(0)))[:, values > 1e-9])
        return roots

    def sky(self, roots, rng):
        """Of unit variance."""
        drawn = [root @ noise(rng, (root.shape[1], self.data.shape[2])) for root in roots]
        return np.repeat(np.stack(drawn, axis=1), self.copies, axis=1)

    def noise(self, rng):
        return noise(rng, self.data.shape) / np.sqrt(self.nsamples)

    def run(self, data, **options):
        self.data[:] = data
        plain = {"beam": "gaussian:10", "taper": "none", "p_diff": "none", "k_bins": "0:1:1"}
        return estimate(self.uvdata, **plain | options)


class Season:
    """Rough scans on several nights, each with its own grid of times and its own length."""

    def __init__(self, vectors, nights, times, step, channels, rng, copies=1):
        # The first two nights span all others, so no time lacks a partner.
        starts = step * np.append([0, 0.3], rng.uniform(0, 3, nights - 2))
        lengths = np.append([times, times], rng.integers(3 * times // 4, times - 3, nights - 2))
        self.scans = [
            Scan(vectors, int(length), step, channels, copies, None, night, start)
            for night, (start, length) in enumerate(zip(starts, lengths, strict=True))
        ]
        for scan in self.scans:
            scan.roughen(rng)
        self.vectors, self.copies = self.scans[0].vectors, copies
        #: All arrays run over the times of all nights, one night after the other.
        self.lst, self.flags, self.nsamples = (
            np.concatenate([getattr(scan, name) for scan in self.scans])
            for name in ("lst", "flags", "nsamples")
        )
        self.night = np.repeat(np.arange(nights), [len(scan.lst) for scan in self.scans])
        self.data = np.zeros(self.flags.shape, complex)

    sky_roots, sky, noise = Scan.sky_roots, Scan.sky, Scan.noise

    def run(self, data, **options):
        for night, scan in enumerate(self.scans):
            scan.data[:], scan.flags[:] = data[self.night == night], self.flags[self.night == night]
        plain = {"beam": "gaussian:10", "taper": "none", "p_diff": "none", "k_bins": "0:1:1"}
        return estimate([scan.uvdata for scan in self.scans], stack_nights=True, **plain | options)


def groups_of(result):
    """The groups level, and the power of a sky of unit variance."""
    band = result["band0"]
    return band["groups"].to_dataset().isel(pol=0), 1 / float(band["response"].response.mean())
