"""Threads, memory, batches, ranks and interruptions change no result, under any options."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from delayspec import InputError, estimate, open_result
from delayspec._input.offline import quiet_and_offline
from delayspec._run.scheduling.directory_store import DirectoryStore
from delayspec._run.tasks import TaskRunner
from random_runs import QUICK_RUNS, each_index, random_options, small_night, write_inputs
from results import assert_same_result, notes

#: These stack nights. The first is among the quick runs.
STACKS = [
    {name: value for name, value in options.items() if name != "keep"}
    | {"stack_nights": True, "interleave": max(options.get("interleave", 2), 2)}
    for options in random_options(7, seed=2)
]
SEPARATE = random_options(12, seed=1)
RUNS = [STACKS[0], *SEPARATE, *STACKS[1:]]


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    """The data have faults that the notes count, and a last noise cell that is longer."""
    plain = {"flag_fraction": 0.02, "signal_power": 1e8}
    nights = [small_night(times, night=n, **plain) for n, times in enumerate((140, 150, 35, 133))]
    with quiet_and_offline():
        season = nights[0].fast_concat(nights[1:], "blt", run_check=False)
    of_night, of_season = (
        write_inputs(with_faults(uvdata), tmp_path_factory.mktemp("data"))
        for uvdata in (nights[0], season)
    )
    return [(of_season if "stack_nights" in options else of_night)(options) for options in RUNS]


def with_faults(uvdata):
    crosses = np.flatnonzero(uvdata.ant_1_array != uvdata.ant_2_array)
    uvdata.nsample_array[crosses[::37], 3] = 0
    uvdata.nsample_array[crosses[::5], 9] *= 3
    uvdata.data_array[crosses[::101], 8] = np.nan
    uvdata.flag_array[crosses[::53], 4:17] = True
    autos = np.flatnonzero((uvdata.ant_1_array == 1) & (uvdata.ant_2_array == 1))
    uvdata.flag_array[autos[::9], 5] = True
    return uvdata


@pytest.fixture(scope="module")
def ordinary(arguments):
    """Gives the result of each run in memory on one thread, and computes it only once."""
    results = {}

    def result(index):
        if index not in results:
            results[index] = estimate(**arguments[index], threads=1)
        return results[index]

    return result


@pytest.fixture
def sweeps(monkeypatch):
    """Lists the sweeps that have been run."""
    done, run = [], TaskRunner.run

    def recorded(runner, sweep, *rest):
        done.append(sweep)
        return run(runner, sweep, *rest)

    monkeypatch.setattr(TaskRunner, "run", recorded)
    return done


def assert_same_run(actual, expected):
    assert_same_result(actual, expected)
    assert notes(actual) == notes(expected)
    assert actual.attrs["verdict"] == expected.attrs["verdict"]


def with_the_least_memory(**given):
    for memory in np.geomspace(1e6, 1e9, 18):
        try:
            return estimate(**given, memory=int(memory))
        except InputError as error:
            if "of memory, but may use" not in str(error):
                raise
    raise AssertionError("No budget was enough.")


@each_index(RUNS)
def test_threads_and_batches_that_share_a_sweep(arguments, ordinary, index, sweeps, monkeypatch):
    expected = ordinary(index)
    monkeypatch.setattr("delayspec._run.plan._BATCH_BYTES", 1)
    monkeypatch.setattr("delayspec._run.plan._MIXED_BATCH_BYTES", 1)
    monkeypatch.setattr("delayspec._run.sweeps._BLOCK_BYTES", 1)
    assert_same_run(estimate(**arguments[index], threads=3), expected)
    assert len(sweeps[-1].tasks) > 1


@each_index(RUNS)
def test_a_run_that_resumes_with_the_least_memory(arguments, ordinary, index, tmp_path):
    given = arguments[index] | {"out": tmp_path / "result.nc"}
    put = DirectoryStore.put

    def stop_after_one_task(store, name, part):
        put(store, name, part)
        if not name.startswith("samples"):
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DirectoryStore, "put", stop_after_one_task)
        with pytest.raises(KeyboardInterrupt):
            estimate(**given, threads=2)
    with with_the_least_memory(**given, resume=True) as resumed:
        assert_same_run(resumed, ordinary(index))


ON_EACH_RANK = """
import pickle, sys
from mpi4py import MPI
from delayspec import estimate
with open(sys.argv[1], "rb") as file:
    for given in pickle.load(file):
        estimate(**given, threads=1, comm=MPI.COMM_WORLD).close()
"""


@pytest.mark.parametrize(
    "indices",
    [range(QUICK_RUNS), pytest.param(range(QUICK_RUNS, len(RUNS)), marks=pytest.mark.slow)],
    ids=str,
)
def test_two_ranks(mpiexec, arguments, ordinary, tmp_path, indices):
    runs = [arguments[index] | {"out": tmp_path / f"{index}.nc"} for index in indices]
    (tmp_path / "runs.pickle").write_bytes(pickle.dumps(runs))
    words = [mpiexec, "-n", "2", sys.executable, "-c", ON_EACH_RANK, tmp_path / "runs.pickle"]
    subprocess.run(words, check=True, timeout=300)
    for index, given in zip(indices, runs, strict=True):
        with open_result(given["out"]) as result:
            assert_same_run(result, ordinary(index))


@pytest.mark.parametrize("splits", [1, 2, 3])
def test_short_noise_cells_change_nothing_where_the_autos_give_the_noise(
    monkeypatch, sweeps, splits
):
    uvdata = small_night(110, flag_fraction=0.02, signal_power=1e8)
    given = {"files": uvdata, "interleave": splits, "keep": "samples"}
    expected = estimate(**given)
    monkeypatch.setattr("delayspec._run.plan._CELL_BYTES", 1)
    monkeypatch.setattr("delayspec._run.sweeps._BLOCK_BYTES", 1)
    monkeypatch.setattr("delayspec._run.sweeps._TILE_SLOTS", 1)
    assert_same_run(estimate(**given), expected)
    assert sweeps[-1].blocks[0] == slice(0, 4)


@each_index(RUNS)
def test_sweeps_side_by_side(arguments, ordinary, index, sweeps, monkeypatch, tmp_path):
    """Every run that may is forced to, however unevenly its sweeps share out."""
    monkeypatch.setattr("delayspec._run.sweeps._MOST_UNEVEN", np.inf)
    calls, run = [], TaskRunner.run_side_by_side
    monkeypatch.setattr(TaskRunner, "run_side_by_side", lambda *a: calls.append(a) or run(*a))
    with estimate(**arguments[index], threads=4, out=tmp_path / "result.nc") as result:
        assert_same_run(result, ordinary(index))
    is_cut_up = any(sweep.slots.start for sweep in sweeps)
    assert bool(calls) == (is_cut_up and RUNS[index].get("keep") != "samples")


def test_an_error_in_one_sweep_ends_a_run_that_has_them_side_by_side(tmp_path, monkeypatch):
    calls, run = [], TaskRunner.run_side_by_side
    monkeypatch.setattr(TaskRunner, "run_side_by_side", lambda *a: calls.append(a) or run(*a))
    uvdata = small_night(256)
    rows = uvdata.data_array.reshape(256, -1)
    rows[201] = rows[200]
    with pytest.raises(InputError, match="same data"):
        estimate(uvdata, threads=2, rephase=False, out=tmp_path / "result.nc")
    assert calls
    assert not (tmp_path / "result.nc").exists()
