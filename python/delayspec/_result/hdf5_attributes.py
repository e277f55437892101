"""Sets the attributes of a result's variables through h5py's low-level calls.

A result of many bands has thousands of them, and `attrs` takes twice as long over each.
"""

import functools
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from delayspec._base.types import Array


def set_attributes(dataset: Any, attributes: Mapping[str, str | Array]) -> None:
    """Give a dataset new attributes, stored as `dataset.attrs` would store them."""
    for name, value in attributes.items():
        values = np.array(value, h5py.string_dtype()) if isinstance(value, str) else value
        stored, in_memory, space = _layout(values.dtype, values.shape)
        h5py.h5a.create(dataset.id, name.encode(), stored, space).write(values, in_memory)


@functools.cache
def _layout(dtype: np.dtype[Any], shape: tuple[int, ...]) -> tuple[Any, Any, Any]:
    """Return HDF5's types in the file and in memory, and its space."""
    types = h5py.h5t.py_create(dtype, logical=True), h5py.h5t.py_create(dtype)
    return *types, h5py.h5s.create_simple(shape)
