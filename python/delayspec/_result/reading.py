"""Opens a result file."""

import os

import xarray as xr

from delayspec import _option_values as values
from delayspec._errors import InputError
from delayspec._result.format import root_attributes

#: Smaller files are loaded and closed at once, so that they can be replaced or deleted.
_LOADED_BYTES = 200_000_000


def open_result(path: str | os.PathLike[str]) -> xr.DataTree:
    """The result in `path`, with one node per band and level, as in `result["band0/groups"]`.

    A file over 200 MB stays open and is read on demand; `close()` releases it.
    """
    file = values.path("path", path)
    if not file.exists():
        raise InputError(f"There is no file {file}.")
    if root_attributes(file) is None:
        raise InputError(f"{file} is not a delayspec result, or is truncated.")
    tree = xr.open_datatree(file, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    if file.stat().st_size <= _LOADED_BYTES:
        tree.load().close()
    return tree
