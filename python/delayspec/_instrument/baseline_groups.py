"""Redundant groups of baselines."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from delayspec._base.constants import SPEED_OF_LIGHT
from delayspec._base.types import Flags, Floats, Integers
from delayspec._input.catalog import Baseline
from delayspec._input.row_index import distinct


def horizon(length: Floats) -> Floats:
    """Return the largest delay of the sky in ns, on a baseline of this many metres."""
    return 1e9 * length / SPEED_OF_LIGHT


@dataclass(frozen=True)
class Group:
    """Redundant baselines, all turned to point east, or north if they have no eastward part."""

    baselines: tuple[Baseline, ...]
    #: These are the same baselines as an array (baseline, 2), which is quicker for large groups.
    antennas: Integers
    #: These (baseline, 3) run from the first antenna to the second: east, north and up in metres.
    vectors: Floats

    @cached_property
    def vector(self) -> Floats:
        return np.asarray(self.vectors.mean(axis=0))

    @cached_property
    def length(self) -> float:
        return float(np.linalg.norm(self.vector))

    @cached_property
    def angle(self) -> float:
        return math.degrees(math.atan2(self.vector[1], self.vector[0]))


def pairs_array(baselines: Iterable[Baseline]) -> Integers:
    """Return the antennas as (baseline, 2)."""
    return np.fromiter(itertools.chain.from_iterable(baselines), np.int64).reshape(-1, 2)


def antennas_by_baseline(groups: Iterable[Group]) -> Integers:
    """Return the antennas of one group after another, as (baseline, 2)."""
    return np.concatenate([group.antennas for group in groups])


def antennas_used_by(groups: Iterable[Group]) -> Integers:
    """Return the numbers of the antennas that these groups use, in ascending order."""
    return distinct(antennas_by_baseline(groups))


def baseline_vectors(pairs: Integers, antennas: Mapping[int, Floats]) -> Floats:
    """Return the (baseline, 3) vectors from the first antenna of each pair to the second."""
    ends = _positions(pairs, antennas)
    return np.asarray(ends[:, 1] - ends[:, 0])


def redundant_groups(
    baselines: Iterable[Baseline],
    antennas: Mapping[int, Floats],
    tolerance: float,
    *,
    by_position: bool = False,
) -> list[Group]:
    """Return groups sorted by length, then angle. Members are sorted by number, or `by_position`.

    A baseline joins a group whose founder is within `tolerance`, or else founds one. Baselines are
    taken in order of their geometry, so that groups neither chain nor depend on antenna numbers.
    """
    pairs = pairs_array(baselines)
    if not len(pairs):
        return []
    vectors = baseline_vectors(pairs, antennas)
    east, north, up = vectors.T
    is_backwards = np.select([east != 0, north != 0], [east < 0, north < 0], up < 0)
    pairs = _turned(pairs, is_backwards)
    vectors[is_backwards] *= -1
    order = np.lexsort(vectors.T[::-1])
    pairs, vectors = pairs[order], vectors[order]

    group, is_opposite = _join_founders(vectors, tolerance)
    vectors[is_opposite] *= -1
    sizes = np.bincount(group)
    east, north = (np.bincount(group, vectors[:, axis]) / sizes for axis in (0, 1))
    points_back = np.where(np.abs(east) > tolerance / 2, east, north) < 0
    pairs = _turned(pairs, is_opposite ^ points_back[group])

    ends = _positions(pairs, antennas)
    if by_position:
        first_east, first_north, _ = ends[:, 0].round(3).T
        order = np.lexsort((first_east, first_north, group))
    else:
        order = np.lexsort((pairs[:, 1], pairs[:, 0], group))
    pairs, vectors = pairs[order], (ends[:, 1] - ends[:, 0])[order]
    members = list(zip(*pairs.T.tolist(), strict=True))
    ranges = itertools.starmap(slice, itertools.pairwise([0, *sizes.cumsum().tolist()]))
    groups = [Group(tuple(members[own]), pairs[own], vectors[own]) for own in ranges]
    return sorted(groups, key=lambda group: (round(group.length, 3), group.angle))


def _join_founders(vectors: Floats, tolerance: float) -> tuple[Integers, Flags]:
    """Return each vector's group, and whether it joined it by pointing the opposite way.

    The vectors are sorted, and none points west. One that is near several founders prefers to keep
    its direction, and then takes the founder in the most western and southern square of a grid.
    """
    east, north, up = np.ascontiguousarray(vectors.T)
    squares = np.floor(vectors[:, :2] / tolerance)
    rank_of_square = np.empty(len(vectors), np.int64)
    rank_of_square[np.lexsort(squares.T[::-1])] = np.arange(len(vectors))
    # An opposite founder ranks behind all others, and no founder at all behind that.
    opposite, unjoined = len(vectors), 2 * len(vectors)
    group, rank = np.empty(len(vectors), np.int64), np.full(len(vectors), unjoined)
    window_ends = east.searchsorted(east + 1.001 * tolerance, side="right")
    founder = founders = 0
    while founder < len(vectors):
        window = slice(founder, window_ends[founder])
        for sign, penalty in ((1, 0), (-1, opposite)):
            if sign < 0 and east[founder] > tolerance:
                break  # Only a founder that points north or south has vectors opposite to it.
            x, y, z = sign * vectors[founder]
            squared = (east[window] - x) ** 2 + (north[window] - y) ** 2 + (up[window] - z) ** 2
            near = founder + np.flatnonzero(np.sqrt(squared) <= tolerance)
            joining = near[rank[near] > rank_of_square[founder] + penalty]
            group[joining], rank[joining] = founders, rank_of_square[founder] + penalty
        # No vector beyond this window has joined a group yet.
        left = np.flatnonzero(rank[founder + 1 : window.stop] == unjoined)
        founder = founder + 1 + left[0] if len(left) else window.stop
        founders += 1
    return group, rank >= opposite


def _turned(pairs: Integers, is_turned: Flags) -> Integers:
    return np.where(is_turned[:, None], pairs[:, ::-1], pairs)


def _positions(pairs: Integers, antennas: Mapping[int, Floats]) -> Floats:
    """Return the position (baseline, end, 3) of each antenna."""
    numbers = np.array(sorted(antennas))
    table = np.array([antennas[n] for n in numbers.tolist()])
    return np.asarray(table.take(numbers.searchsorted(pairs), axis=0))
