"""Where the parts of a run are kept by name, until the result is assembled."""

from typing import Any, Protocol

from delayspec._base.errors import listing

#: A part's name starts with this if it holds the sums of a task.
TASK = "task"
#: A part's name starts with this if it holds the spectra of single pairs and times.
SAMPLES = "samples"
#: A part's name starts with this if it holds a finished batch.
BATCH = "batch"


def part_name(kind: str, *numbers: int) -> str:
    return "-".join([kind, *(f"{number:06d}" for number in numbers)])


def lost_parts(names: list[str]) -> OSError:
    return FileNotFoundError(
        f"Saved work is missing: {listing(names)}. Either it was deleted during the run, or the "
        "ranks do not all see the folder of --out."
    )


class Store(Protocol):
    """A part is made of this package's dataclasses, of arrays and of plain containers."""

    def put(self, name: str, part: object) -> None: ...
    def get(self, name: str) -> Any: ...
    def discard(self, name: str) -> None: ...
    def names(self) -> list[str]:
        """Return the names of all parts in ascending order."""

    def flush(self) -> None:
        """Wait until other ranks can see all parts that were put."""


class MemoryStore:
    def __init__(self) -> None:
        self._parts: dict[str, object] = {}

    def put(self, name: str, part: object) -> None:
        self._parts[name] = part

    def get(self, name: str) -> Any:
        return self._parts[name]

    def discard(self, name: str) -> None:
        del self._parts[name]

    def names(self) -> list[str]:
        return sorted(self._parts)

    def flush(self) -> None:
        """Parts in memory are there at once."""
