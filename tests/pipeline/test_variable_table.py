"""One entry in the table of variables decides how a variable is saved, combined and exported."""

import csv

import h5py
import numpy as np
import pytest

from delayspec import InputError, combine, estimate, open_result, simulate
from delayspec._result.schema import PER_BIN, PER_SPECTRUM, Average, Storage, Variable
from delayspec._result.sinks import Sink
from delayspec._result.variables import VARIABLES
from delayspec._result.write_buffer import WriteBuffer

#: The names are chosen to mislead anything that goes by their spelling.
NEW = [
    Variable("window_error", "twice the power", "{power}", PER_BIN, Average.MEAN),
    Variable("outlaw", "twice the error", "{power}", PER_BIN, Average.ERROR, fill=np.inf),
    Variable("sigma_count", "a count", "1", PER_SPECTRUM, Average.TOTAL),
    Variable("is_high", "a test", "1", PER_BIN, Average.ANY, fill=False, storage=Storage.BOOLEAN),
]


def night(number=0, **options):
    return simulate.redundant_array(
        **{"side": 2, "times": 4, "channels": 16, "night": number, "nsamples": 1 + number} | options
    )


@pytest.fixture
def computed(monkeypatch):
    """Stand in for the code that computes the new variables, wherever a run has bandpowers."""
    write = Sink.write

    def write_more(sink, path, index, variables):
        if index and path.endswith(("/groups", "/spherical")) and "power" in variables:
            variables = variables | {
                "window_error": 2 * variables["power"],
                "outlaw": 2 * variables["sigma_noise"],
                "sigma_count": np.full(variables["power"].shape[:-1], 3.0),
                "is_high": variables["power_imag"] > 0,
            }
        write(sink, path, index, variables)

    monkeypatch.setattr(Sink, "write", write_more)


@pytest.mark.usefixtures("computed")
def test_a_new_variable_survives_saving_combine_and_export(monkeypatch, tmp_path, cli):
    for entry in NEW:
        monkeypatch.setitem(VARIABLES, entry.name, entry)
    paths = [tmp_path / name for name in ("a.nc", "b.nc", "both.nc")]
    options = {"beam": "gaussian:10", "wedge_buffer": "none"}
    parts = [estimate(night(number), out=paths[number], **options) for number in (0, 1)]
    assert cli("combine", *paths[:2], "--out", paths[2])[0] == 0

    both = open_result(paths[2])
    for name in ("groups", "spherical"):
        level = both["band0"][name]
        np.testing.assert_allclose(level.window_error, 2 * level.power)
        np.testing.assert_allclose(level.outlaw, 2 * level.sigma_noise)
        np.testing.assert_array_equal(level.sigma_count, 6)
        first, second = (part["band0"][name].is_high for part in parts)
        np.testing.assert_array_equal(level.is_high, first | second)
        assert level.is_high.dtype == bool
        assert level.outlaw.units == level.power.units

        table = tmp_path / f"{name}.csv"
        assert cli("export", paths[2], "--level", name, "--out", table)[0] == 0
        with table.open() as file:
            rows = list(csv.DictReader(file))
        exported = [float(row["window_error"]) for row in rows]
        np.testing.assert_array_equal(exported, level.window_error.values.ravel())
        assert {row["sigma_count"] for row in rows} == {"6.0"}

    assert cli("export", paths[2], "--level", "groups", "--out", tmp_path / "both.h5")[0] == 0
    with h5py.File(tmp_path / "both.h5") as file:
        np.testing.assert_array_equal(
            file["stats_outlaw_0"][..., 0], both["band0/groups"].outlaw[0]
        )


@pytest.mark.usefixtures("computed")
def test_a_run_cannot_store_a_variable_without_an_entry():
    with pytest.raises(LookupError, match=r"'window_error' needs an entry"):
        estimate(night())


@pytest.mark.parametrize(
    ("averages_as", "error"),
    [(None, InputError), (Average.NEVER, ValueError), (Average.DERIVED, LookupError)],
)
def test_a_variable_that_combine_cannot_average_is_an_error(monkeypatch, averages_as, error):
    if averages_as:
        monkeypatch.setitem(VARIABLES, "extra", Variable("extra", "", "1", PER_BIN, averages_as))
    results = [estimate(night(number)) for number in (0, 1)]
    for result in results:
        result["band0/groups"]["extra"] = result["band0/groups"]["power"].variable
    with pytest.raises(error, match="extra"):
        combine(results)


def test_the_noise_level_is_stored_small_and_reads_back_as_it_is_in_memory(tmp_path):
    uvdata, path = night(side=3, channels=128), tmp_path / "result.nc"
    stored, in_memory = estimate(uvdata, out=path), estimate(uvdata)
    names = ("t_sys_autos", "t_sys_differences", "flag_fraction")
    for name in names:
        np.testing.assert_array_equal(stored["band0/noise"][name], in_memory["band0/noise"][name])
    with h5py.File(path) as file:
        arrays = [file["band0/noise"][name] for name in names]
        assert sum(a.id.get_storage_size() for a in arrays) < sum(8 * a.size for a in arrays) / 3


@pytest.mark.parametrize("most_bytes", [100, 10**6])
def test_buffered_writes_equal_direct_ones_in_any_order(monkeypatch, tmp_path, most_bytes):
    monkeypatch.setattr("delayspec._result.write_buffer._MOST_BYTES", most_bytes)
    rng, direct = np.random.default_rng(0), np.zeros((2, 2, 11, 3), np.float32)
    packed = {"chunks": (1, 2, 3), "shuffle": True, "compression": "gzip"}
    with h5py.File(tmp_path / "file.h5", "w") as file:
        targets = [
            file.create_dataset(name, direct.shape[1:], np.float32, **storage)
            for name, storage in (("plain", {}), ("packed", packed))
        ]
        for _ in range(40):
            buffer, row = WriteBuffer(threads=2), 0
            for _ in range(12):
                which, pol = rng.integers(2), int(rng.random() < 0.1)
                row, rows = rng.integers(8) if rng.random() < 0.3 else row % 8, rng.integers(1, 5)
                indices = [(pol, int(row)), (pol, slice(int(row), int(row + rows))), (pol,)]
                index = indices[rng.choice(3, p=[0.3, 0.65, 0.05])]
                direct[which][index] = values = rng.random(direct[which][index].shape)
                buffer.write(targets[which], index, values)
                values[...] = np.nan
                row += rows
            buffer.close()
            np.testing.assert_array_equal([target[...] for target in targets], direct)
