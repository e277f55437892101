"""Parts as files in a folder. A part is there whole or not at all."""

import contextlib
import dataclasses
import os
import pickle
import sys
from pathlib import Path
from typing import Any, BinaryIO

from isal import isal_zlib

from delayspec._base.atomic import written_atomically
from delayspec._base.errors import InputError
from delayspec._run.scheduling.store import BATCH, SAMPLES, TASK, lost_parts

SUFFIX = ".part"
#: Earlier releases saved their parts with this suffix. They cannot be resumed, only replaced.
EARLIER_SUFFIX = ".npz"
#: A part's file ends with a CRC-32 of this many bytes.
_CHECKSUM_BYTES = 4
_BYTES_CHECKED_AT_ONCE = 1 << 20
#: These are all that a part needs besides this package's dataclasses.
_PLAIN_TYPES = {
    ("builtins", "slice"),
    ("collections", "Counter"),
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy._core.multiarray", "_reconstruct"),
    ("numpy._core.multiarray", "scalar"),
    ("numpy._core.numeric", "_frombuffer"),
}


def is_part(path: Path) -> bool:
    kind = path.name.partition("-")[0]
    return path.suffix in (SUFFIX, EARLIER_SUFFIX) and kind in (TASK, SAMPLES, BATCH)


class _DataUnpickler(pickle.Unpickler):
    """This builds nothing but data, so that a file in a shared folder cannot run code."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _PLAIN_TYPES:
            return super().find_class(module, name)
        candidate = vars(sys.modules[module]).get(name) if module in sys.modules else None
        is_ours = isinstance(candidate, type) and candidate.__module__.startswith("delayspec.")
        if not (is_ours and dataclasses.is_dataclass(candidate)):
            raise pickle.UnpicklingError(f"it holds a {module}.{name}")
        return candidate


class _ChecksumWriter:
    """Passes bytes on to a file, and keeps their checksum."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.checksum = file, 0

    def write(self, data: Any) -> None:
        as_bytes = pickle.PickleBuffer(data).raw()
        # ISA-L computes the checksum several times as fast as the zlib of many systems.
        self.checksum = isal_zlib.crc32(as_bytes, self.checksum)
        self._file.write(as_bytes)


def _is_intact(file: BinaryIO) -> bool:
    """Return whether the file ends with the checksum of all before it."""
    size, checksum = os.fstat(file.fileno()).st_size - _CHECKSUM_BYTES, 0
    for start in range(0, size, _BYTES_CHECKED_AT_ONCE):
        checksum = isal_zlib.crc32(file.read(min(_BYTES_CHECKED_AT_ONCE, size - start)), checksum)
    return size > 0 and file.read() == checksum.to_bytes(_CHECKSUM_BYTES)


class DirectoryStore:
    """Each part is a pickle in a file of its own, followed by a checksum that shows any damage."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}{SUFFIX}"

    def put(self, name: str, part: object) -> None:
        with written_atomically(self._path(name), overwrite=True) as path, path.open("wb") as file:
            writer = _ChecksumWriter(file)
            pickle.dump(part, writer, protocol=5)
            file.write(writer.checksum.to_bytes(_CHECKSUM_BYTES))

    def drop_from_page_cache(self, name: str) -> None:
        """Tell the system not to cache this part, so that it keeps the input files cached."""
        if hasattr(os, "posix_fadvise"):
            with self._path(name).open("rb") as file, contextlib.suppress(OSError):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def get(self, name: str) -> Any:
        try:
            with self._path(name).open("rb") as file:
                # The checksum comes first, since unpickling damaged bytes can fail in any way.
                if not _is_intact(file):
                    raise pickle.UnpicklingError("its checksum is wrong")
                file.seek(0)
                return _DataUnpickler(file).load()
        except FileNotFoundError:
            raise lost_parts([name]) from None
        except pickle.UnpicklingError as error:
            raise InputError(
                f"{self._path(name)} is damaged ({error}). Start again with --overwrite."
            ) from None

    def flush(self) -> None:
        """Parts are on disk as soon as `put` returns."""

    def size(self, name: str) -> int:
        return self._path(name).stat().st_size

    def discard(self, name: str) -> None:
        self._path(name).unlink()

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob(f"*{SUFFIX}"))
