"""A rank's threads, shared among the steps that run once for each group in Python and C++."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
#: Work on an item holds the GIL for part of its time, so more workers would wait for it.
_MOST_AT_ONCE = 4
#: Results can be large, so `Team.stream` usually works only this many items ahead of its caller.
_MOST_AHEAD = 8


def cut_into(size: int, items: Sequence[_Item]) -> list[Sequence[_Item]]:
    """Return the items in order, `size` at a time. The last piece may be shorter."""
    return [items[first : first + size] for first in range(0, len(items), size)]


def _shares_of(threads: int) -> list[int]:
    """Return the threads of each worker, which are equal if possible and else differ by one."""
    divisors = (n for n in range(_MOST_AT_ONCE, 1, -1) if threads % n == 0)
    workers = next(divisors, min(threads, _MOST_AT_ONCE))
    return [(threads + index) // workers for index in range(workers)]


class Team:
    """Workers that each take an item, so that one item's Python overlaps another's kernels."""

    def __init__(self, threads: int) -> None:
        self._threads, self._inside = threads, threading.local()
        self._shares = _shares_of(threads)
        self._size = len(self._shares)
        self._pool = ThreadPoolExecutor(self._size, "delayspec", self._take_share)

    def _take_share(self) -> None:
        """Give the calling worker its share of the threads, which it keeps for all its items."""
        self._inside.threads = self._shares.pop()

    @property
    def threads(self) -> int:
        """The number of threads that the caller may give to a kernel."""
        return getattr(self._inside, "threads", self._threads)

    @property
    def workers(self) -> int:
        """The number of items that are worked on at once."""
        return self._size

    def map(
        self,
        function: Callable[[_Item], _Result],
        items: Sequence[_Item],
        sizes: Sequence[int] = (),
    ) -> list[_Result]:
        """Return the function's results in order. `sizes` are the items' costs, if they differ.

        If the items cannot be shared evenly, each has all threads in turn.
        """
        sizes = sizes or [1] * len(items)
        uneven = max(sizes, default=0) * self._size > 1.2 * sum(sizes)
        if self._size == 1 or uneven or hasattr(self._inside, "threads"):
            return list(map(function, items))
        largest_first = sorted(range(len(items)), key=lambda index: -sizes[index])
        futures = {index: self._pool.submit(function, items[index]) for index in largest_first}
        wait(futures.values())
        return [futures[index].result() for index in range(len(items))]

    def stream(
        self,
        function: Callable[[_Item], _Result],
        items: Iterable[_Item],
        most_ahead: int = _MOST_AHEAD,
    ) -> Iterator[_Result]:
        """Yield the function's results in order, while the workers go on with the next items."""
        if self._size == 1:
            yield from map(function, items)
            return
        ahead: deque[Future[_Result]] = deque()
        for item in items:
            ahead.append(self._pool.submit(function, item))
            if len(ahead) > most_ahead:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
