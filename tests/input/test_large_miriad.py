"""MIRIAD data sets that are read without pyuvdata."""

from pathlib import Path

import numpy as np
import pytest

from delayspec import InputError, estimate, simulate
from delayspec._input.miriad import open_miriad
from delayspec._input.offline import quiet_and_offline
from delayspec._input.uvdata import read_with_pyuvdata
from results import assert_same_result


@pytest.fixture(autouse=True)
def every_file_is_large(monkeypatch):
    monkeypatch.setattr("delayspec._input.opening.WHOLE_FILE_BYTES", 0)


def written(folder, order="time", phased=False):
    uvdata = simulate.redundant_array(side=2, times=6, channels=37, pols=["xx", "yy"])
    rng = np.random.default_rng(0)
    uvdata.flag_array[:] = rng.random(uvdata.flag_array.shape) < 0.05
    uvdata.nsample_array[::3] *= rng.integers(1, 4, uvdata.nsample_array[::3].shape)
    with quiet_and_offline():
        if phased:
            uvdata.phase(ra=uvdata.lst_array[0], dec=-0.6, cat_name="field")
        uvdata.reorder_blts(order, run_check=False)
        uvdata.write_miriad(str(folder / "data.uv"), run_check=False)
    return folder / "data.uv"


@pytest.mark.parametrize(
    ("order", "phased"), [("time", False), ("baseline", False), ("time", True)]
)
def test_a_run_equals_that_on_what_pyuvdata_reads(tmp_path, order, phased):
    path, options = written(tmp_path, order, phased), {"pol": ["yy", "pI"], "channels": "3:35"}
    assert open_miriad(path)
    right = estimate(read_with_pyuvdata(path, "miriad"), **options)
    assert_same_result(estimate(path, **options), right)


def test_real_data(hera_pspec):
    path = Path(hera_pspec.__file__).parent / "data" / "zen.even.xx.LST.1.28828.uvOCRSA"
    assert open_miriad(path)
    assert_same_result(estimate(path), estimate(read_with_pyuvdata(path, "miriad")))


@pytest.mark.parametrize("item", ["visdata", "flags"])
def test_a_truncated_item_is_refused(tmp_path, item):
    path = written(tmp_path)
    (path / item).write_bytes((path / item).read_bytes()[:-1000])
    with pytest.raises(InputError, match=r"data\.uv.*damaged"):
        estimate(path)
