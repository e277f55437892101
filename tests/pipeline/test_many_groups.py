"""A run with many groups finishes a few at a time, and writes each batch as it is done."""

import numpy as np
import pytest

from delayspec import estimate, simulate
from delayspec._run.scheduling.directory_store import DirectoryStore
from delayspec._run.tasks import TaskRunner
from random_runs import each_index, random_options, write_inputs
from results import BEAM, assert_same_result, notes

RUNS = [
    {"beam": BEAM},
    *(options for options in random_options(12, seed=3) if options.get("keep") != "samples"),
]


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    """Two rows of dishes at uneven distances make over 40 groups of two baselines or more."""
    east = 14.6 * np.array([0, 1, 4, 9, 11, 17])
    positions = [(x, north, 0) for north in (0, 14.6, 29.2) for x in east]
    uvdata = simulate.redundant_array(
        positions=positions, times=132, channels=16, flag_fraction=0.02, signal_power=1e8
    )
    uvdata.data_array[np.flatnonzero(uvdata.ant_1_array != uvdata.ant_2_array)[::101], 8] = np.nan
    return write_inputs(uvdata, tmp_path_factory.mktemp("data"))


@pytest.fixture
def blocks_of_bundled_sweeps(monkeypatch):
    blocks, finish = [], TaskRunner._finish_by_bundle

    def recorded(runner, sweep, *rest):
        blocks.append(len(sweep.blocks))
        return finish(runner, sweep, *rest)

    monkeypatch.setattr(TaskRunner, "_finish_by_bundle", recorded)
    return blocks


@each_index(RUNS)
def test_bundles_give_what_whole_batches_do(
    arguments, index, blocks_of_bundled_sweeps, monkeypatch
):
    given = arguments(RUNS[index])
    with monkeypatch.context() as patch:
        patch.setattr("delayspec._run.tasks._JOBS_FOR_EACH_THREAD", 10**6)
        expected = estimate(**given, threads=2)
    assert not blocks_of_bundled_sweeps
    in_one_block = estimate(**given, threads=2)
    assert_same_result(in_one_block, expected, 0)
    monkeypatch.setattr("delayspec._run.sweeps._BLOCK_BYTES", 1)
    in_several = estimate(**given, threads=1)
    assert_same_result(in_several, expected)
    assert notes(in_one_block) == notes(in_several) == notes(expected)
    assert blocks_of_bundled_sweeps[0] == 1 < blocks_of_bundled_sweeps[-1]


@pytest.mark.parametrize("stopped_after", [None, 1, 3])
def test_batches_that_are_written_early_give_the_result_in_memory(
    arguments, stopped_after, blocks_of_bundled_sweeps, monkeypatch, tmp_path
):
    monkeypatch.setattr("delayspec._run.plan._BATCH_BYTES", 1e6)
    given, out = arguments(RUNS[0]) | {"threads": 2}, tmp_path / "result.nc"
    expected, saved, put = estimate(**given), [], DirectoryStore.put

    def save_and_perhaps_stop(store, name, part):
        put(store, name, part)
        saved.append(name)
        if len(saved) == stopped_after:
            raise KeyboardInterrupt

    monkeypatch.setattr(DirectoryStore, "put", save_and_perhaps_stop)
    if stopped_after:
        with pytest.raises(KeyboardInterrupt):
            estimate(**given, out=out)
        assert not out.exists()
    with estimate(**given, out=out, resume=bool(stopped_after)) as stored:
        assert_same_result(stored, expected)
        assert notes(stored) == notes(expected)
    assert len(saved) == len(set(saved)) > 4
    assert blocks_of_bundled_sweeps
    assert list(tmp_path.iterdir()) == [out]
