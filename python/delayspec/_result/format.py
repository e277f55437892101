"""The version of the result file, and its root attributes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from delayspec._base.errors import InputError
from delayspec._input.hdf5 import open_hdf5

#: Raise this when a name, shape or meaning changes, and migrate older files in `open_result`.
FORMAT_VERSION = 4
#: NetCDF-4 keeps the number of a dimension in this attribute.
DIMENSION_ID = "_Netcdf4Dimid"
#: NetCDF-4 lists the numbers of a variable's dimensions in this attribute.
DIMENSION_IDS = "_Netcdf4Coordinates"


def root_attributes(path: Path) -> Mapping[str, Any] | None:
    """Return the root attributes of a result, or None for any other file."""
    try:
        with open_hdf5(path) as file:
            attributes = dict(file.attrs)
    except OSError:
        return None
    if not {"format_version", "delayspec_version"} <= attributes.keys():
        return None
    attributes = {k: v.decode() if isinstance(v, bytes) else v for k, v in attributes.items()}
    attributes["format_version"] = int(np.ravel(attributes["format_version"])[0])
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {attributes['format_version']}, from delayspec "
            f"{attributes['delayspec_version']}; this release reads up to {FORMAT_VERSION}. "
            "Upgrade delayspec."
        )
    return attributes
