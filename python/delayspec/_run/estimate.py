"""The main job as a Python function."""

import logging
from typing import Any, Unpack

import xarray as xr

from delayspec._base.errors import InputError
from delayspec._base.notes.verdict import verdict_lines
from delayspec._base.settings.config import load_options
from delayspec._base.settings.keywords import Data, File, Keywords
from delayspec._result.reading import open_result
from delayspec._run.execution import run_in_memory, run_to_file
from delayspec._run.scheduling.ranks import MpiRanks, Ranks


def estimate(
    files: Data = None, *, config: File | None = None, comm: Any = None, **options: Unpack[Keywords]
) -> xr.DataTree:
    """Estimate delay power spectra, with their errors and limits, from visibilities.

    This is `delayspec run` as a function. It reads the data, crosses the baselines of each
    redundant group, averages the power, and tests the data for systematics.

    Parameters
    ----------
    files : path, pattern, UVData, or a list of them
        The visibilities. They may be left out if `config` names them. The keywords `cross` and
        `autos` take the same kinds of value.
    config : path, optional
        A TOML file of options, which the keywords override.
    comm : mpi4py communicator, optional
        Its ranks share the work. All must make the same call, with an `out` that all can reach. All
        get the result, or an error if any fails.
    **options
        The options of `delayspec run`, with underscores for hyphens. The page :doc:`options` lists
        them all. They take the command line's text or natural values, such as
        `band=(150.3, 167.8)`, `baselines=[(37, 38), (38, 39)]` or `rephase=False`.

    Returns
    -------
    xarray.DataTree
        The result, which is also written to `out` if that is given. It has a node for each band and
        level, where a level is one stage of averaging. The pages :doc:`results` and
        :doc:`variables` describe them all. These are the main ones:

        - `result["band0/groups"]` holds `power`, its errors `sigma_noise` and `sigma`, and
          `upper_limit`, along (pol, group, delay). Delays are in ns.
        - `result["band0/spherical"]` needs a beam. It holds the same along (pol, k), with
          `delta_sq` and `delta_sq_upper_limit` in mK². Wavenumbers are in h/Mpc.

        Power is in mK² h⁻³ Mpc³ with a beam, and in (data unit)² Hz without one. The attribute
        `verdict` is "sound", "caution" or "do not use". Whatever was dropped or assumed is kept in
        the attribute `notes`, and sent to the logger `delayspec`.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12)
    >>> result = delayspec.estimate(data, beam="gaussian:10")
    >>> result["band0/groups"].power.dims
    ('pol', 'group', 'delay')
    >>> result["band0/spherical"].delta_sq_upper_limit.units
    'mK^2'
    """
    ranks = Ranks() if comm is None else MpiRanks(comm)
    with ranks.together():
        for name in ("taper", "bootstrap", "p_diff"):
            if options.get(name, "") is None:
                raise InputError(
                    f"{name}=None is ambiguous: write 'none', or omit it for the default."
                )
        checked = load_options({"files": files, **options}, config)
        if checked.out is None and ranks.size > 1:
            raise InputError("Ranks meet in files, so comm needs out=, at a place that all see.")
    if checked.out is None:
        result = run_in_memory(checked)
    else:
        run_to_file(checked, ranks)
        result = open_result(checked.out)
    if ranks.is_first:
        for log_level, line in verdict_lines(result.attrs):
            logging.getLogger("delayspec").log(log_level, "%s", line)
    return result
