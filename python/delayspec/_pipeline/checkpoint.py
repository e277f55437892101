"""The folder beside the result that holds a run's finished work."""

import contextlib
import errno
import fcntl
import hashlib
import json
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from delayspec._errors import InputError, listing
from delayspec._input.opening import files_of, size_on_disk
from delayspec._options import Options
from delayspec._pipeline.directory_store import DirectoryStore, is_part
from delayspec._result.atomic import UNFINISHED, check_writable, written_atomically
from delayspec._result.format import root_attributes
from delayspec._version import __version__

#: Options that change how a run goes, but not its result.
_FREE_OPTIONS = ("out", "overwrite", "resume", "threads", "memory")
_INPUT_OPTIONS = ("files", "cross", "autos", "beam")
_OBJECT_ARRAYS = (
    "data_array",
    "flag_array",
    "nsample_array",
    "time_array",
    "lst_array",
    "freq_array",
)


def folder_of(out: Path) -> Path:
    # Not with_name, which raises on "." before check_writable can say that it is a folder.
    return out.parent / f"{out.name}.partial"


class Checkpoint:
    def __init__(self, options: Options) -> None:
        assert options.out is not None
        self._options, self._out = options, options.out
        self.store = DirectoryStore(folder_of(options.out))
        self._manifest = self.store.folder / "manifest.json"

    @cached_property
    def _identity(self) -> dict[str, object]:
        """All that the result depends on. Files count by place, size and time of change."""
        recorded = self._options.record()
        identity: dict[str, object] = {"the version of delayspec": __version__}
        for name in recorded.keys() - {*_FREE_OPTIONS, *_INPUT_OPTIONS}:
            identity[f"--{name.replace('_', '-')}"] = recorded[name]
        for name in _INPUT_OPTIONS:
            value = getattr(self._options, name)
            for index, item in enumerate(value if isinstance(value, tuple) else [value]):
                label = item.resolve() if isinstance(item, Path) else index
                identity[f"{name} {label}"] = _state(item)
        return dict(json.loads(json.dumps(identity, sort_keys=True)))

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self._identity).encode()).hexdigest()

    def size(self) -> int:
        return size_on_disk(self.store.folder) if self.store.folder.is_dir() else 0

    def is_finished(self) -> bool:
        """Whether a resumed run has nothing left to do. Raises if it may not start."""
        options = self._options
        folder = self.store.folder
        if folder.exists() and not (folder.is_dir() and all(map(_is_ours, folder.iterdir()))):
            raise InputError(f"{folder} is in the way: a run keeps its work there. Move it.")
        found = root_attributes(self._out) if options.resume and self._out.is_file() else None
        if found and found.get("fingerprint") == self.fingerprint:
            if folder.exists() and not (self._manifest.exists() and self._changes()):
                with self.opened():  # It was killed while tidying up.
                    pass
            return True
        check_writable(self._out, overwrite=options.overwrite)
        if self._manifest.exists() and options.resume and (changes := self._changes()):
            raise InputError(
                f"Cannot resume from {folder}, since these have changed: {listing(changes)}. "
                "Undo that, or start again with --overwrite in place of --resume."
            )
        if (
            self._manifest.exists()
            and self.store.names()
            and not (options.resume or options.overwrite)
        ):
            raise InputError(
                f"{folder} holds an unfinished run. Go on with --resume, or start again with "
                "--overwrite."
            )
        return False

    def _changes(self) -> list[str]:
        before, now = json.loads(self._manifest.read_text()), self._identity
        return sorted(key for key in before.keys() | now.keys() if before.get(key) != now.get(key))

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Holds the folder for this run. It is removed at the end, unless work would be lost."""
        self.store.folder.mkdir(exist_ok=True)
        with (self.store.folder / "lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # Some cluster file systems have no locks at all.
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise InputError(f"Another run is writing {self._out} now.") from None
            resumed = self._options.resume and self._manifest.exists()
            self._remove(f"*{UNFINISHED}", *([] if resumed else ["manifest.json", "*.npz"]))
            finished = False
            try:
                if not resumed:
                    with written_atomically(self._manifest, overwrite=True) as path:
                        path.write_text(json.dumps(self._identity, indent=1))
                yield
                finished = True
            except BaseException as error:
                if self.store.names() and not isinstance(error, InputError):
                    error.add_note(
                        f"Finished work is kept in {self.store.folder}; go on with --resume."
                    )
                raise
            finally:
                if finished or not self.store.names():
                    # The manifest goes first: without it, no remaining part is ever trusted.
                    self._remove("manifest.json", "*.npz", f"*{UNFINISHED}", "lock")
                    lock.close()
                    with contextlib.suppress(OSError):
                        self.store.folder.rmdir()

    def _remove(self, *patterns: str) -> None:
        for pattern in patterns:
            for path in self.store.folder.glob(pattern):
                path.unlink(missing_ok=True)


def _is_ours(path: Path) -> bool:
    return (
        path.name in ("manifest.json", "lock")
        or path.suffix == UNFINISHED
        or is_part(path)
        or path.name.startswith(".nfs")
    )


def _state(item: object) -> object:
    if isinstance(item, Path):
        stats = [file.stat() for file in files_of(item) if file.exists()]
        return [(stat.st_size, stat.st_mtime_ns) for stat in stats]
    if item is None or isinstance(item, str):
        return item
    arrays = (getattr(item, name, None) for name in _OBJECT_ARRAYS)
    return [zlib.crc32(np.ascontiguousarray(array).data) for array in arrays if array is not None]
