"""Sums over disjoint times, or over independent groups, which merge by addition.

That is the one mechanism behind threads, streaming, MPI and resuming.
"""

import mmap
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from delayspec._base.types import Arrays
from delayspec._distributions.distribution import Distribution

#: This is the metadata of a field that holds a `Distribution` as one array, for a kernel to fill.
AS_DISTRIBUTION = {"is_distribution": True}


@dataclass(frozen=True)
class Sums:
    """Each field of a subclass is an array, further sums, or None if it is not wanted."""

    def __add__(self, other: Self) -> Self:
        added: dict[str, Any] = {}
        for field in fields(self):
            first, second = getattr(self, field.name), getattr(other, field.name)
            if first is None:
                continue
            if field.metadata == AS_DISTRIBUTION and first.size:
                total = Distribution.from_array(first) + Distribution.from_array(second)
                added[field.name] = total.to_array()
            else:
                added[field.name] = first + second
        return replace(self, **added)

    def claim_pages(self) -> None:
        """Make the system hand over the pages of sums that are all zero, by writing to each.

        A fresh page that is first read, as by adding to it, faults twice and stalls all threads.
        """
        for value in (getattr(self, field.name) for field in fields(self)):
            if isinstance(value, Sums):
                value.claim_pages()
            elif isinstance(value, np.ndarray):
                value.reshape(-1)[:: mmap.PAGESIZE // value.itemsize] = 0

    @property
    def nbytes(self) -> int:
        values = (getattr(self, field.name) for field in fields(self))
        return sum(value.nbytes for value in values if value is not None)


class _Addable(Protocol):
    def __add__(self, other: Any, /) -> Any: ...


_Key = TypeVar("_Key")
_Value = TypeVar("_Value", bound=_Addable)


def add_by_key(totals: dict[_Key, _Value], parts: Mapping[_Key, _Value]) -> None:
    """Add each of the `parts` to the total with the same key, which starts as that part."""
    for key, part in parts.items():
        totals[key] = totals[key] + part if key in totals else part


Shapes = Mapping[str, tuple[int, ...]]


def zeros(shapes: Shapes) -> Arrays:
    return {name: np.zeros(shape) for name, shape in shapes.items()}
