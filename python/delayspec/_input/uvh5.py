"""UVH5 files, read directly: pyuvdata takes seconds to import, and checks far more than we need."""

from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401, registers the compression filters
import numpy as np

from delayspec._errors import InputError
from delayspec._input.source import Header, RawRows, local_positions, standard_units
from delayspec._input.uvdata import header_of, read_with_pyuvdata
from delayspec._types import Array, Integers

#: HDF5 slows down on selections of more pieces than this.
_MOST_SLABS = 512
_DATASETS = ("Data/visdata", "Data/flags", "Data/nsamples")


def open_hdf5(path: Path) -> Any:
    # Locks fail on many cluster file systems, and nothing is written.
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:  # This process may hold it open already, with locking.
        return h5py.File(path, "r")


class Uvh5Source:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            with open_hdf5(path) as file:
                if "Header" not in file or not all(name in file for name in _DATASETS):
                    raise InputError(f"{path} is an HDF5 file, but holds no UVH5 visibilities.")
                header = _plain_header(file["Header"], path)
                shapes = {file[name].shape for name in _DATASETS}
                single = file[_DATASETS[0]].dtype == np.complex64
        except InputError:
            raise
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise InputError(
                f"Cannot read {path}; it may be truncated or damaged: {error}"
            ) from None
        self.header = header or header_of(
            read_with_pyuvdata(path, "uvh5", read_data=False), str(path), path
        )
        self._dtype = np.dtype(np.complex64 if single else np.complex128)
        self.sample_size = self._dtype.itemsize + 5
        rows, *rest = (len(self.header.lst), len(self.header.freqs), len(self.header.pols))
        if shapes not in ({(rows, *rest)}, {(rows, 1, *rest)}):
            raise InputError(f"{path} is damaged: its data do not have the shape its header says.")

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        span = np.arange(pols[0], pols[-1] + 1)
        try:
            with open_hdf5(self._path) as file:
                dtypes = (self._dtype, file["Data/flags"].dtype, np.dtype(np.float32))
                data, flags, nsamples = (
                    _read_runs(file[name], dtype, rows, channels, span)
                    for name, dtype in zip(_DATASETS, dtypes, strict=True)
                )
        except (OSError, RuntimeError) as error:
            raise InputError(f"Cannot read {self._path}; it may be damaged: {error}") from None
        return RawRows.from_cubes((data, flags, nsamples), rows, channels, span)


def _runs(indices: Integers) -> list[tuple[int, int]]:
    """(start, length) of each run of consecutive indices."""
    starts = np.flatnonzero(np.diff(indices, prepend=-2) != 1)
    lengths = np.diff(starts, append=len(indices))
    return list(zip(indices[starts].tolist(), lengths.tolist(), strict=True))


def _read_runs(
    dataset: Any, dtype: np.dtype[Any], rows: Integers, channels: Integers, pols: Integers
) -> Array:
    """Read many runs in one call, so that a chunk which they share is decompressed once."""
    window = dataset.ndim - 3  # Older files have an axis for their one spectral window.
    out = np.empty((len(rows), *[1] * window, len(channels), len(pols)), dtype)
    row_runs, channel_runs = _runs(rows), _runs(channels)
    batch, done = max(1, _MOST_SLABS // len(channel_runs)), 0
    for first in range(0, len(row_runs), batch):
        selection = dataset.id.get_space()
        selection.select_none()
        for row, length in row_runs[first : first + batch]:
            for channel, width in channel_runs:
                selection.select_hyperslab(
                    (row, *[0] * window, channel, int(pols[0])),
                    (1,) * dataset.ndim,
                    block=(length, *[1] * window, width, len(pols)),
                    op=h5py.h5s.SELECT_OR,
                )
        part = out[done : done + sum(length for _, length in row_runs[first : first + batch])]
        dataset.id.read(h5py.h5s.create_simple(part.shape), selection, part)
        done += len(part)
    return out


def _text(group: Any, name: str) -> str | None:
    if name not in group:
        return None
    value = group[name][()]
    return value if isinstance(value, str) else bytes(value).decode("utf-8", "replace").strip("\0")


def _phased_w(header: Any) -> Array | None:
    if "phase_center_catalog" not in header:
        phased = _text(header, "phase_type") == "phased"
        return np.asarray(header["uvw_array"][:, 2] * phased)
    centres = header["phase_center_catalog"]
    if not all(isinstance(centre, h5py.Group) for centre in centres.values()):
        return None
    numbers = [int(key) for key in centres if _text(centres[key], "cat_type") != "unprojected"]
    if not numbers:
        return np.broadcast_to(0.0, header["time_array"].shape)
    return np.where(
        np.isin(header["phase_center_id_array"][()], numbers), header["uvw_array"][()][:, 2], 0
    )


def _x_orientation(header: Any) -> str | None:
    if "feed_array" not in header or "feed_angle" not in header:
        word = (_text(header, "x_orientation") or "").lower()
        return {"e": "east", "n": "north"}.get(word[:1])
    is_x = np.char.lower(header["feed_array"][()].astype(str)) == "x"
    # Feed angles run from north towards east, and repeat after half a turn.
    points_east = np.sin(header["feed_angle"][()]) ** 2
    for name, expected in (("east", is_x), ("north", ~is_x)):
        if np.allclose(points_east, expected, rtol=0, atol=1e-10):
            return name
    return None


def _plain_header(header: Any, path: Path) -> Header | None:
    """None for the rare headers that need pyuvdata to interpret them."""
    phased_w = _phased_w(header)
    frame = (_text(header, "telescope_frame") or "itrs").lower()
    needed = ("lst_array", "antenna_positions")
    if phased_w is None or frame != "itrs" or not all(name in header for name in needed):
        return None
    latitude, longitude = np.radians([header["latitude"][()], header["longitude"][()]]).tolist()
    dates, freqs = header["time_array"][()], np.ravel(header["freq_array"][()]).astype(float)
    convention = _text(header, "pol_convention")
    return Header(
        name=str(path),
        path=path,
        telescope=_text(header, "telescope_name") or "unknown",
        location=(latitude, longitude, float(header["altitude"][()])),
        antennas=local_positions(
            header["antenna_numbers"][()], header["antenna_positions"][()], latitude, longitude
        ),
        antenna_1=header["ant_1_array"][()].astype(np.int32),
        antenna_2=header["ant_2_array"][()].astype(np.int32),
        julian_date=dates,
        lst=header["lst_array"][()].astype(float),
        integration_time=np.broadcast_to(header["integration_time"][()].astype(float), dates.shape),
        phased_w=phased_w,
        freqs=freqs,
        channel_width=np.broadcast_to(np.abs(header["channel_width"][()]), freqs.shape),
        pols=tuple(map(int, header["polarization_array"][()])),
        x_orientation=_x_orientation(header),
        units=standard_units(_text(header, "vis_units"), str(path)),
        pol_convention=convention and convention.lower(),
    )
