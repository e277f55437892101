"""Derives, on opening, what older result files lack."""

import xarray as xr

from delayspec._notes.verdict import graded_attributes


def migrated(tree: xr.DataTree) -> xr.DataTree:
    if "verdict" not in tree.attrs and "notes" in tree.attrs:
        tree.attrs.update(graded_attributes({"notes": tree.attrs["notes"]}))
    return tree
