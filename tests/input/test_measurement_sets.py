"""Row flags, the choice of column, and spectral windows of one channel."""

import json
import pickle

import numpy as np
import pytest

from availability import missing
from delayspec import InputError, estimate, simulate
from delayspec._input.offline import quiet_and_offline
from delayspec._input.opening import open_source
from results import notes


@pytest.fixture(scope="module")
def tables():
    try:
        from casacore import tables
    except ImportError:
        missing("needs the extra [ms]")
    return tables


@pytest.fixture
def field():
    uvdata = simulate.redundant_array(side=2, times=4, channels=8, pols=["xx", "yy"])
    with quiet_and_offline():
        uvdata.phase(ra=uvdata.lst_array[0], dec=-0.55, cat_name="field")
    return uvdata


@pytest.fixture
def write(tables, tmp_path):
    def write(uvdata, name="a.ms", windows=None, **columns):
        """`columns` are added as these multiples of DATA."""
        if windows:
            uvdata.flex_spw_id_array = np.array(windows)
            uvdata.spw_array = np.unique(windows)
            uvdata.Nspws = len(uvdata.spw_array)
        with quiet_and_offline():
            uvdata.write_ms(str(tmp_path / name), run_check=False)
        with tables.table(str(tmp_path / name), readonly=False, ack=False) as table:
            for column, factor in columns.items():
                table.addcols(tables.makearrcoldesc(column, 0j, ndim=2))
                table.putcol(column, factor * table.getcol("DATA"))
        return tmp_path / name

    return write


def everything(source):
    header = source.header
    return source.read(*(np.arange(len(axis)) for axis in (header.lst, header.freqs, header.pols)))


@pytest.mark.parametrize("whole_file_bytes", [0, 10**9])
@pytest.mark.parametrize("windows", [[0] * 8, [0] * 4 + [1] * 4, [2] * 7 + [5]])
def test_row_flags_cover_their_own_window(field, write, tables, windows, whole_file_bytes):
    field.reorder_blts("baseline", run_check=False)
    path = write(field, windows=windows)
    with tables.table(str(path), readonly=False, ack=False) as table:
        bad = np.random.default_rng(0).random(table.nrows()) < 0.2
        table.putcol("FLAG_ROW", bad)
        for row in np.flatnonzero(bad).tolist():  # A mark that shows where each row ends up.
            table.putcell("DATA", row, np.full_like(table.getcell("DATA", row), 7))
    found = everything(pickle.loads(pickle.dumps(open_source(path, whole_file_bytes))))
    assert found.data.size == field.data_array.size
    assert found.flags.any()
    np.testing.assert_array_equal(found.flags, found.data == 7)


@pytest.mark.parametrize("windows", [[0] * 8, [0] * 4 + [1] * 4])
def test_any_column_can_be_read(field, write, windows):
    path = write(field, windows=windows, CORRECTED_DATA=2, PEELED=4)
    data = everything(open_source(path)).data
    for column, factor in {"DATA": 1, "corrected_data": 2, "PEELED": 4}.items():
        for whole_file_bytes in (0, 10**9):
            found = everything(open_source(path, whole_file_bytes, column))
            np.testing.assert_allclose(found.data, factor * data, 1e-6)


def test_a_run_names_the_columns_unless_one_was_chosen(field, write, cli, tmp_path):
    path = write(field, CORRECTED_DATA=2, MODEL_DATA=3)
    default, chosen = estimate(path), estimate(path, data_column="CORRECTED_DATA")
    (note,) = (n for n in json.loads(default.attrs["notes"]) if n["kind"] == "default_column")
    assert note["severity"] == "caution"
    assert "column DATA" in note["text"]
    assert "CORRECTED_DATA, MODEL_DATA" in note["text"]
    assert "default_column" not in notes(chosen)
    ratio = chosen["band0/groups"].power / default["band0/groups"].power
    np.testing.assert_allclose(ratio, 4, 1e-2)
    assert "DATA (shown), CORRECTED_DATA, MODEL_DATA" in cli("info", path)[1]
    shown = cli("info", path, "--data-column", "CORRECTED_DATA")[1]
    assert "CORRECTED_DATA (shown), DATA" in shown
    status, _, errors = cli("run", path, "--data-column", "FLAG", "--out", tmp_path / "r.nc")
    assert status == 2
    assert "MODEL_DATA" in errors


def test_other_formats_have_no_columns(field, small_file):
    for data in (field, small_file):
        with pytest.raises(InputError, match="only to measurement sets"):
            estimate(data, data_column="DATA")


def test_one_set_for_each_channel(field, write):
    field.select(freq_chans=range(4), run_check=False)
    parts = (field.select(freq_chans=[n], inplace=False, run_check=False) for n in range(4))
    found = estimate([write(part, f"{n}.ms") for n, part in enumerate(parts)])
    right = estimate(write(field))
    assert notes(found)["default_column"] == 4
    np.testing.assert_allclose(found["band0/groups"].power, right["band0/groups"].power, 1e-9)


def test_an_average_of_the_band_is_left_out(field, write):
    field.freq_array[-1] = field.freq_array[:-1].mean()
    field.channel_width[-1] *= 7
    path = write(field, windows=[0] * 7 + [1])
    np.testing.assert_array_equal(open_source(path).header.freqs, field.freq_array[:-1])
    assert notes(estimate(path))["averaged_windows"] == 1
