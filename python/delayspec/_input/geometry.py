"""Whether a file's uvw, antenna positions and site tell the same story."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from delayspec._base.types import Array, Flags, Floats
from delayspec._input.row_index import distinct

#: Surveys and files of real arrays disagree by less than this many metres, as pyuvdata allows.
ROUNDING = 1.0
#: A phase centre's apparent place may have precessed this many radians from its catalogue's epoch.
_PRECESSION = 0.01


@dataclass(frozen=True)
class Projection:
    """This holds the uvw of some rows of a file, and where they point."""

    antenna_1: Array
    antenna_2: Array
    uvw: Floats
    phased: Flags
    #: These two give the phase centre in radians. They are NaN if the file does not say.
    hour_angle: Floats
    declination: Floats


@dataclass(frozen=True)
class Agreement:
    #: This is set if uvw run from the second antenna to the first, so the data are conjugated.
    opposite: bool = False
    #: These baselines' uvw and positions differ by more than rounding, by so many metres.
    errors: Mapping[tuple[int, int], float] = field(default_factory=dict)
    #: This is set if the file holds only zeros for its uvw.
    blank: bool = False
    #: If uvw and positions differ by a rotation alone, as with a wrong site, this is it in degrees.
    turned: float = 0.0


def rows_to_check(antenna_1: Array, antenna_2: Array) -> Array:
    """Return the first and the last row of each baseline, in ascending order."""
    keys = antenna_1.astype(np.int64) << 32 | antenna_2
    baselines, rows = distinct(keys), np.arange(len(keys))
    baseline_of_row = baselines.searchsorted(keys)
    first, last = np.full(len(baselines), len(keys)), np.zeros(len(baselines), np.int64)
    np.minimum.at(first, baseline_of_row, rows)
    np.maximum.at(last, baseline_of_row, rows)
    return distinct(np.concatenate([first, last]))


def agreement(rows: Projection, antennas: Mapping[int, Floats], latitude: float) -> Agreement:
    numbers, missing = distinct(np.append(rows.antenna_1, rows.antenna_2)), np.full(3, np.nan)
    positions = np.array([antennas.get(number, missing) for number in numbers.tolist()])
    first, second = numbers.searchsorted(rows.antenna_1), numbers.searchsorted(rows.antenna_2)
    local = positions.take(second, axis=0) - positions.take(first, axis=0)
    if not (rows.uvw.any() or rows.phased.any()):
        return Agreement(blank=bool(np.any(np.abs(local) > ROUNDING)))
    expected = local
    if rows.phased.any():
        expected = np.where(rows.phased[:, None], _projected(local, rows, latitude), local)

    def errors(sign: int) -> Floats:
        stored = sign * rows.uvw
        whole = np.asarray(np.linalg.norm(stored - expected, axis=1))
        if not rows.phased.any():
            return whole
        length = np.linalg.norm(local, axis=1)
        by_length = np.abs(np.linalg.norm(stored, axis=1) - length)
        # u and v turn with the frame of the phase centre, so only w and the length are fixed.
        by_w = np.abs(stored[:, 2] - expected[:, 2]) - _PRECESSION * length
        return np.asarray(np.where(rows.phased, np.fmax(by_length, by_w), whole))

    opposite = bool(np.nansum(rows.uvw * expected) < -0.7 * np.nansum(expected**2))
    worst: dict[tuple[int, int], float] = {}
    sizes = errors(-1 if opposite else 1)
    for row in np.flatnonzero((sizes > ROUNDING) & (first != second)):
        a, b = sorted((int(rows.antenna_1[row]), int(rows.antenna_2[row])))
        worst[a, b] = max(float(sizes[row]), worst.get((a, b), 0.0))
    if worst and not (opposite or rows.phased.any()) and (angle := _rotation(local, rows.uvw)):
        return Agreement(turned=angle)
    return Agreement(opposite, worst)


def _rotation(vectors: Floats, targets: Floats) -> float:
    """Return the largest angle between the two if a rotation takes one to the other, or zero."""
    if not (np.isfinite(vectors).all() and np.isfinite(targets).all()):
        return 0.0
    left, _, right = np.linalg.svd(vectors.T @ targets)
    if np.abs(vectors @ left @ right - targets).max() > ROUNDING:
        return 0.0
    chords = np.linalg.norm(vectors - targets, axis=1)
    sines = chords / np.maximum(2 * np.linalg.norm(vectors, axis=1), ROUNDING)
    return float(np.degrees(2 * np.arcsin(min(sines.max(), 1))))


def _projected(local: Floats, rows: Projection, latitude: float) -> Floats:
    east, north, up = local.T
    meridian = up * np.cos(latitude) - north * np.sin(latitude)
    pole = up * np.sin(latitude) + north * np.cos(latitude)
    outward = meridian * np.cos(rows.hour_angle) - east * np.sin(rows.hour_angle)
    return np.column_stack(
        [
            meridian * np.sin(rows.hour_angle) + east * np.cos(rows.hour_angle),
            pole * np.cos(rows.declination) - outward * np.sin(rows.declination),
            pole * np.sin(rows.declination) + outward * np.cos(rows.declination),
        ]
    )


def sidereal_time(julian_date: Floats, longitude: Floats | float) -> Floats:
    """Return the mean LST in radians, to about 1e-4."""
    hours = 18.697374558 + 24.06570982441908 * (julian_date - 2451545.0)
    return np.asarray((hours * np.pi / 12 + longitude) % (2 * np.pi))
