"""What files of gains and of flags have in common: where they apply, and how they are loaded."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from delayspec._input.hdf5 import is_hdf5, lockable
from delayspec._input.kinds import kind_of
from delayspec._input.offline import quiet_and_offline
from delayspec._input.source import Header
from delayspec._support.constants import SECONDS_PER_DAY
from delayspec._support.errors import InputError
from delayspec._support.types import Floats, Integers

#: Formats round times differently, by up to some milliseconds.
SAME_TIME = 0.05 / SECONDS_PER_DAY
_CLASSES = {"calibration": "UVCal", "flags": "UVFlag"}


@dataclass(frozen=True)
class Intervals:
    """Those that the entries along one axis of a table apply to."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, centres: Floats, reach: Floats | float) -> "Intervals":
        return cls(centres - reach, centres + reach)

    def find(self, values: Floats) -> Integers:
        """The entry for each value, or -1. Of two that overlap, that with the nearer centre."""
        centres = self.low / 2 + self.high / 2
        order = np.argsort(centres)
        after = np.searchsorted(centres[order], values)
        both = order[np.stack([after - 1, after]).clip(0, len(order) - 1)]
        inside = (self.low[both] <= values) & (values <= self.high[both])
        distance = np.where(inside, np.abs(centres[both] - values), np.inf)
        return np.where(inside.any(axis=0), np.where(distance[0] < distance[1], *both), -1)


EVERYWHERE = Intervals(np.array([-1e300]), np.array([1e300]))


def loaded(item: object, kind: str) -> Any:
    """The UVCal or UVFlag that `item` is or names. The last few files stay in memory."""
    if not isinstance(item, Path):
        if not any(base.__name__ == _CLASSES[kind] for base in type(item).__mro__):
            raise InputError(
                f"--{kind} takes files or {_CLASSES[kind]}; got {type(item).__name__}."
            )
        return item
    try:
        return _read(item.resolve(), kind, item.stat().st_mtime_ns)
    except OSError as error:
        raise InputError(f"Cannot read {item}: {error.strerror or error}.") from None


@functools.lru_cache(maxsize=6)
def _read(path: Path, kind: str, changed: int) -> Any:
    from pyuvdata import UVCal, UVFlag

    found = kind_of(path)
    if found != kind and not (kind == "calibration" and path.is_dir()):
        held = {
            "uvh5": "visibilities",
            "uvfits": "visibilities",
            "beam": "a beam",
            **{k: k for k in _CLASSES},
        }
        raise InputError(
            f"{path} is no {_CLASSES[kind]} file: it holds {held.get(found or '', 'other data')}."
        )
    try:
        with quiet_and_offline(), lockable(path) as readable:
            if kind == "flags":
                return UVFlag(str(readable), run_check=False)
            file_type = "ms" if path.is_dir() else "calh5" if is_hdf5(path) else "calfits"
            return UVCal.from_file(str(readable), file_type=file_type, run_check=False)
    except MemoryError:
        raise
    except Exception as error:  # Its readers raise whatever a damaged file leads them to.
        raise InputError(f"Cannot read {path}; it may be damaged. pyuvdata says: {error}") from None


def name_of(item: object) -> str:
    return str(item) if isinstance(item, Path) else f"<{type(item).__name__}>"


def antenna_entries(header: Header, names: dict[int, str], held: Integers) -> dict[int, int]:
    """The places of the data's antennas among the `held` numbers of a table with these `names`.

    As in pyuvdata they are matched by name, unless the two have no name in common.
    """
    by_number = {number: place for place, number in enumerate(held.tolist())}
    if not set(names.values()) & set(header.antenna_names.values()):
        return by_number
    by_name = {names.get(number): place for number, place in by_number.items()}
    return {n: by_name[name] for n, name in header.antenna_names.items() if name in by_name}


def places_of(antennas: Integers, entries: dict[int, int]) -> Integers:
    """-1 for those without an entry."""
    numbers, inverse = np.unique(antennas, return_inverse=True)
    return np.array([entries.get(number, -1) for number in numbers.tolist()], int)[inverse]
