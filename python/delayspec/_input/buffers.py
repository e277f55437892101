"""Memory for rows that are read. Clearing a fresh page takes as long as filling it does."""

import math
import weakref
from collections import deque
from typing import Any

import numpy as np

from delayspec._base.types import Array

#: The allocator itself reuses smaller pieces than this many bytes.
_SMALLEST_REUSED = 1 << 18
#: A buffer may be this many times as large as the array that it serves. The last sweep of a run
#: is often its smallest by far.
_MOST_WASTE = 2
#: A new buffer is this much larger than asked for, so that it can also serve a somewhat larger
#: block. Pages that are never written take no memory.
_ROOM_TO_GROW = 1.2
#: Buffers start at a multiple of this many bytes, so that the reader can write whole cache lines.
_CACHE_LINE = 64


class Buffers:
    """Hands out arrays, and takes back their memory once no view of it is left anywhere."""

    def __init__(self) -> None:
        # Memory comes back on any thread at any time, which a deque allows without a lock.
        self._free: deque[Array] = deque()

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size < _SMALLEST_REUSED:
            return np.empty(shape, dtype)
        memory = self._take(size)
        # NumPy makes `owner` the base of all its views, so it lives exactly as long as they do.
        owner = np.frombuffer(memory.data, dtype, math.prod(shape))
        weakref.finalize(owner, self._free.append, memory).atexit = False
        return owner.reshape(shape)

    def clear(self) -> None:
        self._free.clear()

    def _take(self, size: int) -> Array:
        unfit: list[Array] = []
        while (memory := self._pop()) is not None:
            if size <= len(memory) <= _MOST_WASTE * size:
                self._free.extend(unfit)
                return memory
            unfit.append(memory)
        # None fits. They are let go, so that reuse never raises the peak of memory.
        unfit.clear()
        memory = np.empty(int(_ROOM_TO_GROW * size), np.uint8)
        return memory[-memory.ctypes.data % _CACHE_LINE :]

    def _pop(self) -> Array | None:
        try:
            return self._free.popleft()
        except IndexError:
            return None

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffers, ()
