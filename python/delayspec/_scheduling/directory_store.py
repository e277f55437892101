"""Parts as files in a folder. A part is there whole or not at all."""

import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from delayspec._scheduling.parts import BATCH, SAMPLES, TASK, lost_parts
from delayspec._support.atomic import written_atomically
from delayspec._support.errors import InputError
from delayspec._support.types import Part


def is_part(path: Path) -> bool:
    return path.suffix == ".npz" and path.name.partition("-")[0] in (TASK, SAMPLES, BATCH)


class DirectoryStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.npz"

    def put(self, name: str, part: Part) -> None:
        flat = {f"{key}|{n}": array for key, arrays in part.items() for n, array in arrays.items()}
        with written_atomically(self._path(name), overwrite=True) as path, path.open("wb") as file:
            np.savez(file, allow_pickle=False, **flat)

    def get(self, name: str) -> Part:
        part: Part = defaultdict(dict)
        try:
            with np.load(self._path(name)) as archive:
                for entry in archive.files:
                    key, _, array = entry.rpartition("|")
                    part[key][array] = archive[entry]
        except FileNotFoundError:
            raise lost_parts([name]) from None
        except (zipfile.BadZipFile, ValueError, EOFError) as error:
            raise InputError(
                f"{self._path(name)} is damaged ({error}). Start again with --overwrite."
            ) from None
        return dict(part)

    def discard(self, name: str) -> None:
        self._path(name).unlink()

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.npz"))
