"""Parts as files in a folder. A part is there whole or not at all."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from delayspec._pipeline.parts import Part
from delayspec._result.atomic import written_atomically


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
        with np.load(self._path(name)) as archive:
            for entry in archive.files:
                key, _, array = entry.rpartition("|")
                part[key][array] = archive[entry]
        return dict(part)

    def discard(self, name: str) -> None:
        self._path(name).unlink()

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.npz"))
