"""Parts as files in a folder. A part is there whole or not at all."""

import contextlib
import dataclasses
import errno
import os
import pickle
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

from delayspec._base.atomic import written_atomically
from delayspec._base.errors import InputError
from delayspec._run.scheduling.store import BATCH, SAMPLES, TASK, lost_parts

SUFFIX = ".part"
#: Earlier releases saved their parts with this suffix. They cannot be resumed, only replaced.
EARLIER_SUFFIX = ".npz"
_MEMBER = "part.pickle"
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
#: A damaged archive may also claim to be encrypted or compressed, hence the last two.
_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    pickle.UnpicklingError,
    ValueError,
    KeyError,
    EOFError,
    RuntimeError,
    zlib.error,
)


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


class DirectoryStore:
    """Each part lies in a zip archive of its own, whose checksum shows any damage."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}{SUFFIX}"

    def put(self, name: str, part: object) -> None:
        with (
            written_atomically(self._path(name), overwrite=True) as path,
            zipfile.ZipFile(path, "w") as archive,
            archive.open(_MEMBER, "w", force_zip64=True) as member,
        ):
            pickle.dump(part, member, protocol=5)

    def drop_from_page_cache(self, name: str) -> None:
        """Tell the system not to cache this part, so that it keeps the input files cached."""
        if hasattr(os, "posix_fadvise"):
            with self._path(name).open("rb") as file, contextlib.suppress(OSError):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def get(self, name: str) -> Any:
        try:
            with zipfile.ZipFile(self._path(name)) as archive:
                # The checksum comes first, since unpickling damaged bytes can fail in any way.
                if archive.testzip() is not None:
                    raise zipfile.BadZipFile("its checksum is wrong")
                with archive.open(_MEMBER) as member:
                    return _DataUnpickler(member).load()
        except FileNotFoundError:
            raise lost_parts([name]) from None
        except (OSError, *_SIGNS_OF_DAMAGE) as error:
            # A damaged offset is an invalid argument. Other such errors are the file system's.
            if isinstance(error, OSError) and error.errno != errno.EINVAL:
                raise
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
