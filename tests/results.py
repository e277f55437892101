"""Helpers for tests of whole runs."""

import json
import subprocess
import sys

import numpy as np

from cases import assert_close

BEAM = "gaussian:10"
COMMAND = [sys.executable, "-m", "delayspec"]


def notes(result):
    """The count of each kind of note."""
    return {note["kind"]: note["count"] for note in json.loads(result.attrs["notes"])}


def streams_by_hand(uvdata, names, pol="xx"):
    """Two interleaved splits and their radiometer variance, from pyuvdata's own accessors."""
    pairs = [tuple(map(int, name.split("_"))) for name in names]
    data = np.array([uvdata.get_data(a, b, pol) for a, b in pairs])
    autos = [uvdata.get_data(a, a, pol) * uvdata.get_data(b, b, pol) for a, b in pairs]
    nsamples = np.array([uvdata.get_nsamples(a, b, pol) for a, b in pairs])
    exposure = uvdata.integration_time[0] * nsamples.astype(float)
    variance = np.abs(autos) / (uvdata.channel_width * exposure)
    flags = np.array([uvdata.get_flags(a, b, pol) for a, b in pairs])
    return (np.stack([x[:, 0::2], x[:, 1::2]]) for x in (data, variance, flags))


def assert_same_result(actual, expected, tolerance=1e-9, skip=("law",)):
    """Every variable of every level. Powers are compared on the scale of their own errors.

    A law's nodes are not unique, so by default it is compared through its limits alone.
    """
    levels = [node.path for node in expected.leaves if node.name not in skip]
    assert levels
    assert sorted(levels) == sorted(n.path for n in actual.leaves if n.name not in skip)
    for path in levels:
        found, wanted = actual[path], expected[path]
        assert set(found.data_vars) == set(wanted.data_vars), path
        for name in wanted.data_vars.keys() - set(skip):
            a, b = found[name].values, wanted[name].values
            error = wanted.get("sigma", wanted.get("sigma_qe_sn"))
            if name in ("power", "power_imag"):
                scale = np.nan_to_num(np.abs(wanted["power"].values) + error.values, nan=1)
                np.testing.assert_allclose(a / scale, b / scale, 0, tolerance, err_msg=path + name)
            elif name.startswith(("sigma", "upper_limit")):
                np.testing.assert_allclose(a, b, 10 * tolerance, err_msg=path + name)
            else:
                assert_close(a, b, 100 * tolerance)


def command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
