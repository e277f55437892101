import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

from delayspec import InputError, Likelihood, __version__, estimate, null_test, open_result
from results import BEAM


def test_the_file_equals_the_result_in_memory_and_plain_xarray_opens_it(uvdata, tmp_path):
    uvdata.flag_array[uvdata.time_array == uvdata.time_array[0]] = True
    options = {"beam": BEAM, "keep": "samples", "channels": ["0:12", "9:24"]}
    stored = estimate(uvdata, out=tmp_path / "result.nc", **options)
    xr.testing.assert_equal(stored, estimate(uvdata, **options))
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]
    assert (stored.format_version, stored.delayspec_version) == (4, __version__)
    assert json.loads(stored.options)["channels"] == [[0, 12], [9, 24]]
    with xr.open_dataset(tmp_path / "result.nc", group="band1/samples") as samples:
        assert samples.power.dims == ("pol", "pair", "time", "delay")
        assert {"baseline_1", "baseline_2", "k_parallel", "lst"} <= set(samples.coords)
        assert samples.power[:, :, 0].isnull().all()
        assert np.isinf(samples.sigma_qe_n[:, :, 0]).all()
    for level in stored.leaves:
        for variable in level.variables.values():
            assert variable.attrs["units"]
            assert variable.attrs["long_name"]


def test_a_large_file_is_read_on_demand_and_a_copy_by_xarray_opens(uvdata, tmp_path, monkeypatch):
    loaded = estimate(uvdata, keep="samples", out=tmp_path / "result.nc")
    monkeypatch.setattr("delayspec._result.reading._LOADED_BYTES", 0)
    with open_result(tmp_path / "result.nc") as lazy:
        chosen = {"pair": [5, 2], "time": 1, "delay": slice(None, None, -2)}
        xr.testing.assert_identical(
            lazy["band0/samples"].power.isel(chosen).copy(),
            loaded["band0/samples"].power.isel(chosen),
        )
    with xr.open_datatree(tmp_path / "result.nc", engine="h5netcdf") as plain:
        xr.testing.assert_equal(plain, loaded)
        plain.to_netcdf(tmp_path / "copy.nc", engine="h5netcdf")
    with open_result(tmp_path / "copy.nc") as copy:
        xr.testing.assert_equal(copy, loaded)


def test_an_existing_file_is_replaced_only_on_request_and_only_by_a_whole_result(
    uvdata, tmp_path, monkeypatch
):
    out = tmp_path / "result.nc"
    out.write_text("precious")
    with pytest.raises(InputError, match="--overwrite"):
        estimate(uvdata, out=out)
    with monkeypatch.context() as patch:
        patch.setattr("delayspec._result.sinks.FileSink.write", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            estimate(uvdata, out=out, overwrite=True)
    assert out.read_text() == "precious"
    assert "band0" in estimate(uvdata, out=out, overwrite=True)


def test_an_input_is_never_overwritten(small_file):
    with pytest.raises(InputError, match="is an input"):
        estimate(small_file, out=small_file, overwrite=True)


def test_other_files_and_newer_formats_are_refused(uvdata, small_file, tmp_path):
    with pytest.raises(InputError, match="not a delayspec result"):
        open_result(small_file)
    with pytest.raises(InputError, match="no file"):
        open_result(tmp_path / "result.nc")
    estimate(uvdata, out=tmp_path / "result.nc")
    with h5py.File(tmp_path / "result.nc", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        open_result(tmp_path / "result.nc")


@pytest.mark.parametrize(("number", "levels"), [(1, 10), (2, 9), (3, 10), (4, 12)])
def test_a_file_of_each_format_opens_whole(cli, tmp_path, number, levels):
    path = Path(__file__).parents[1] / "data" / f"format_{number}.nc"
    result = open_result(path)
    with h5py.File(path) as file:
        assert len(file["band0"]) == levels
        for level, group in file["band0"].items():
            for name, dataset in group.items():
                stored = dataset.asstr()[()] if dataset.dtype == object else dataset[()]
                np.testing.assert_array_equal(result["band0"][level][name], stored)
    assert null_test(result["band0"]).passed.shape == (1, 2)
    assert cli("export", path, "--out", tmp_path / "old.h5")[0] == 0
    assert cli("info", path)[0] == 0
    if number > 1:
        assert np.isfinite(Likelihood(path).log_likelihood(lambda k, z: 1e4 * k))
