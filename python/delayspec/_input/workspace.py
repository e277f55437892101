"""What reading keeps from one block to the next. It goes when the last source goes."""

import weakref
from collections import defaultdict
from operator import attrgetter
from typing import Any, ClassVar

from delayspec._base.machine import total_memory
from delayspec._base.types import Array
from delayspec._input.buffers import Buffers
from delayspec._input.recent import Recent

#: This many files are enough for two splits and their autos.
_FILES_BEING_READ = 3
#: This many files are enough for two splits, on either side of a boundary between files.
_WHOLE_FILES = 4
#: These bytes hold the places of files' chunks, for a run that passes through its files again.
_LISTING_BYTES = 20_000_000
#: These bytes hold the rows of chunks that HDF5 last decoded.
_DECODED_BYTES = 100_000_000


class Workspace:
    """All sources of a process share one, which they get from `current`."""

    _current: ClassVar["weakref.ref[Workspace] | None"] = None

    def __init__(self) -> None:
        #: There is one set for each kind of array, since their sizes differ.
        self.buffers: dict[str, Buffers] = defaultdict(Buffers)
        #: These read the chunks of UVH5 files, and keep some that they have decoded.
        self.readers: Recent[Any] = Recent(_FILES_BEING_READ)
        self.listings: Recent[Any] = Recent(_LISTING_BYTES, attrgetter("nbytes"))
        self.decoded_rows: Recent[Array] = Recent(_DECODED_BYTES, attrgetter("nbytes"))
        #: These are files that can only be read whole. They may fill a third of the memory.
        self.whole_files: Recent[Any] = Recent(_WHOLE_FILES, _places_taken)

    @staticmethod
    def current() -> "Workspace":
        workspace = Workspace._current() if Workspace._current else None
        if workspace is None:
            workspace = Workspace()
            Workspace._current = weakref.ref(workspace)
        return workspace

    def clear(self) -> None:
        """Give back all memory, for a caller that has finished reading."""
        self.buffers.clear()
        for cache in (self.readers, self.listings, self.decoded_rows, self.whole_files):
            cache.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace.current, ()


def _places_taken(source: Any) -> float:
    # Flags and nsamples take about as much again as the data.
    return max(1.0, float(2 * source.data_bytes * _WHOLE_FILES / (total_memory() / 3)))
