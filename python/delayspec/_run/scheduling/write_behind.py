"""Saves parts on a thread of its own, so that a run does not wait for the disk."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from delayspec._run.scheduling.directory_store import DirectoryStore


class WriteBehind:
    """A store that writes one part while the next is computed. A part must not change once put.

    Parts stay in memory up to `room` bytes, which saves reading them back.
    """

    def __init__(self, store: DirectoryStore, room: float) -> None:
        self._store, self._room = store, room
        self._writer = ThreadPoolExecutor(1, "delayspec-writer")
        self._writing: Future[None] | None = None
        self._kept: dict[str, object] = {}

    def put(self, name: str, part: object) -> None:
        self.flush()
        self._writing = self._writer.submit(self._write, name, part)

    def put_for_resuming(self, name: str, part: object) -> None:
        """Save a part that only a resumed run will read, and spend no memory on it."""
        self.flush()
        self._writing = self._writer.submit(self._write_and_forget, name, part)

    def _write_and_forget(self, name: str, part: object) -> None:
        self._store.put(name, part)
        self._store.drop_from_page_cache(name)

    def _write(self, name: str, part: object) -> None:
        self._store.put(name, part)
        if (size := self._store.size(name)) <= self._room:
            self._kept[name], self._room = part, self._room - size

    def flush(self) -> None:
        """Wait until all parts are on disk, and raise any error of writing them."""
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def get(self, name: str) -> Any:
        self.flush()
        return self._kept.pop(name) if name in self._kept else self._store.get(name)

    def discard(self, name: str) -> None:
        self.flush()  # What replaces this part must be safe first.
        self._store.discard(name)

    def names(self) -> list[str]:
        self.flush()
        return self._store.names()

    def close(self) -> None:
        """Let the last part reach the disk, even if the run has failed, so that it can resume."""
        self._writer.shutdown()
