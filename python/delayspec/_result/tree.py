"""Puts a result's nodes together."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import PurePosixPath

import xarray as xr


def tree_of(nodes: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """Return the tree of these nodes, which are keyed by their paths.

    `DataTree.from_dict` is slow, since it aligns all of a node's children at each new one.
    """
    paths = {PurePosixPath("/", path): xr.DataTree(data) for path, data in nodes.items()}
    children = defaultdict[PurePosixPath, dict[str, xr.DataTree]](dict)
    for path, node in paths.items():
        if path.name:
            children[path.parent][path.name] = node
    for path in sorted(children.keys() & paths.keys(), key=lambda path: len(path.parts)):
        paths[path].children = children[path]
    return paths[PurePosixPath("/")]
