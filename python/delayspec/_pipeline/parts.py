"""What tasks produce: *parts*, which hold sums to merge and fragments of the result."""

import json
from collections.abc import Iterator, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from delayspec._distributions import laws
from delayspec._types import Arrays

#: Sums are under any name; fragments under a `fragment_key`.
Part: TypeAlias = dict[str, Arrays]
Index: TypeAlias = tuple[int | slice, ...]
#: The sums that count what was dropped or assumed, by kind of note.
COUNTS = "counts"
#: How the names of stored parts start: sums of a task, kept samples, and a finished cluster.
TASK, SAMPLES, CLUSTER = "task", "samples", "cluster"


def fragment_key(band: int, level: str, index: Sequence[int | slice]) -> str:
    """Names the place of some variables: a level, and an index into its leading dimensions."""
    plain = [[int(i.start), int(i.stop)] if isinstance(i, slice) else int(i) for i in index]
    return json.dumps([band, level, plain])


def _is_fragment(key: str) -> bool:
    return key.startswith("[")


def fragments(part: Part) -> Iterator[tuple[str, Index, Arrays]]:
    """The path, index and variables of each fragment."""
    for key in filter(_is_fragment, part):
        band, level, plain = json.loads(key)
        index = tuple(slice(*i) if isinstance(i, list) else i for i in plain)
        yield f"band{band}/{level}", index, part[key]


def merge_sums(total: Part, part: Part) -> None:
    """Add the sums of `part` to `total`, and take over its fragments."""
    for key, sums in part.items():
        merged = total.setdefault(key, {})
        for name, values in sums.items():
            add = laws.add if name == "law" else np.add
            merged[name] = add(merged[name], values) if name in merged else values


def only_sums(part: Part) -> Part:
    return {key: sums for key, sums in part.items() if not _is_fragment(key)}


class Store(Protocol):
    """Keeps parts by name until the result is assembled."""

    def put(self, name: str, part: Part) -> None: ...
    def get(self, name: str) -> Part: ...
    def discard(self, name: str) -> None: ...
    def names(self) -> list[str]:
        """Sorted."""


class MemoryStore:
    def __init__(self) -> None:
        self._parts: dict[str, Part] = {}

    def put(self, name: str, part: Part) -> None:
        self._parts[name] = part

    def get(self, name: str) -> Part:
        return self._parts[name]

    def discard(self, name: str) -> None:
        del self._parts[name]

    def names(self) -> list[str]:
        return sorted(self._parts)
