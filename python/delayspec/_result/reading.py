"""Opens a result file."""

import io
import os
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from delayspec._base.errors import InputError
from delayspec._base.settings import values
from delayspec._input.hdf5 import open_hdf5
from delayspec._result.format import DIMENSION_ID, DIMENSION_IDS, root_attributes
from delayspec._result.migration import migrated
from delayspec._result.schema import Variable
from delayspec._result.tree import tree_of
from delayspec._result.variables import VARIABLES

#: Smaller files are loaded and closed at once, so that they can be replaced or deleted.
_LOADED_BYTES = 200_000_000


def open_result(path: str | os.PathLike[str]) -> xr.DataTree:
    """Open a result file, as written by `estimate`, `combine` or their commands.

    Files of all earlier formats can be opened. A file of over 200 MB stays open and is read on
    demand, until you call the result's `close()`. A smaller one is loaded and closed at once.

    Parameters
    ----------
    path : str or path
        The name of the file.

    Returns
    -------
    xarray.DataTree
        The result as `estimate` returns it, with a node for each band and level, such as
        `result["band0/groups"]`. Every variable has the attributes `units` and `long_name`.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12)
    >>> _ = delayspec.estimate(data, out="saved.nc")
    >>> delayspec.open_result("saved.nc")["band0/groups"].delay.units
    'ns'
    """
    file = values.path("path", path)
    if not file.exists():
        raise InputError(f"There is no file {file}.")
    if root_attributes(file) is None:
        raise InputError(f"{file} is not a delayspec result, or is truncated.")
    lazy = file.stat().st_size > _LOADED_BYTES
    hdf5 = open_hdf5(file, kept_open=lazy)
    if "_NCProperties" in hdf5.attrs:
        # Another library has saved it again, perhaps with encodings of its own.
        hdf5.close()
        source = file.open("rb") if lazy else io.BytesIO(file.read_bytes())
        return migrated(xr.open_datatree(source, engine="h5netcdf", decode_timedelta=False))
    tree = tree_of(dict(_nodes(hdf5, lazy)))
    if lazy:
        tree.set_close(hdf5.close)
    else:
        hdf5.close()
    return migrated(tree)


def entries_of(level: xr.Dataset) -> list[Variable]:
    """Return the table's entries for a level's variables, and refuse a variable that has none."""
    if unknown := [str(name) for name in level.data_vars if name not in VARIABLES]:
        raise InputError(
            f"This release does not know how to treat the variable {', '.join(unknown)}. Upgrade "
            "delayspec if a later release wrote it, or else drop it from the result."
        )
    return [VARIABLES[str(name)] for name in level.data_vars]


class _OnDemand(BackendArray):
    """An HDF5 dataset that xarray reads only when its values are needed."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape, dataset.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(
            key, self.shape, support, self._dataset.__getitem__
        )

    def __deepcopy__(self, _: object) -> "_OnDemand":
        return self


def _nodes(group: Any, lazy: bool) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield the path and the contents of an HDF5 group, and of every group below it."""
    members = dict(group.items())
    arrays = {name: item for name, item in members.items() if isinstance(item, h5py.Dataset)}
    dims = {int(a.attrs[DIMENSION_ID]): name for name, a in arrays.items() if a.is_scale}
    variables, labels = {}, set()
    for name, array in arrays.items():
        attrs = array.attrs
        labels.update(attrs.get("coordinates", "").split())
        if array.dtype.kind == "O":
            data = np.array(array.asstr()[()], str)
        elif lazy and array.ndim > 1:
            data = indexing.LazilyIndexedArray(_OnDemand(array))  # type: ignore[assignment]
        else:
            data = array[()]
        along = [dims[number] for number in attrs[DIMENSION_IDS]]
        variables[name] = xr.Variable(
            along, data, {key: attrs[key] for key in ("long_name", "units")}
        )
    coords = {
        name: variables.pop(name) for name in arrays if name in labels or name in dims.values()
    }
    yield group.name, xr.Dataset(variables, coords, dict(group.attrs))
    for name in (name for name in members if name not in arrays):
        yield from _nodes(members[name], lazy)
