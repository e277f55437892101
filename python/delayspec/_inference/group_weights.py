"""Puts the weights that results store for their groups into one unit.

A group's stored weight is the sum of its samples' weights, so results that were weighted alike add
as the times of one run do. Its unit depends on the run's options. Results that were weighted in
different ways are averaged by inverse variance instead.
"""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from delayspec._base.statistics import known_median
from delayspec._base.types import Floats
from delayspec._inference.alignment import levels_of
from delayspec._inference.sources import options_of

#: This names the unit of `inverse_variance_weights`.
INVERSE_VARIANCE = "inverse variance"
#: These options give matrices. They set the unit too, but a result does not record their values.
_MATRIX_OPTIONS = ("weighting", "model_covariance")
#: These options set the unit of the weight.
_OPTIONS = ("weights", "fringe_rate", "time_average", "interleave", "pairs", *_MATRIX_OPTIONS)
#: Weights that stay within this factor of inverse variance widen an error by at most 0.1%.
_SAME_SCALE = 1.1


def common_unit(results: Sequence[xr.DataTree]) -> str:
    """Return the unit that the stored weights share, or else `INVERSE_VARIANCE`."""
    units = {_unit(result) for result in results}
    has_matrices = any(options_of(results[0]).get(name) for name in _MATRIX_OPTIONS)
    if len(units) > 1 or (has_matrices and not _have_one_scale(results)):
        return INVERSE_VARIANCE
    return units.pop()


def inverse_variance_weights(groups: xr.Dataset) -> Floats:
    """Return 1 / (2 sigma_noise²), which is also what a run with default options stores."""
    variance = groups["sigma_noise"].values ** 2
    return np.asarray(0.5 / np.where(variance > 0, variance, 1.0))


def _unit(result: xr.DataTree) -> str:
    if "weight_unit" in result.attrs:
        return str(result.attrs["weight_unit"])
    unit = {name: options_of(result).get(name) for name in _OPTIONS}
    # Only a stack has this key, so that the units which earlier results stored still match.
    if options_of(result).get("stack_nights"):
        unit["stack_nights"] = True
    # With operators in time, the unit also differs between releases.
    if "signal_kept" in levels_of(result, 0)["groups"]:
        unit["release"] = result.attrs["delayspec_version"]
    return json.dumps(unit)


def _have_one_scale(results: Sequence[xr.DataTree]) -> bool:
    """Return whether, in every band, weight times variance is the same in all results."""
    for band in range(len(results[0].children)):
        levels = [levels_of(result, band)["groups"] for result in results]
        medians = [known_median((x["weight"] * x["sigma_noise"] ** 2).values) for x in levels]
        scales = [median for median in medians if median is not None]
        if scales and max(scales) > _SAME_SCALE * min(scales):
            return False
    return True
