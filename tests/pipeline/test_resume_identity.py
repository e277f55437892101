"""A resumed run never mixes in other work, and never leaves a hole."""

import os
import shutil

import h5py
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from pyuvdata import GaussianBeam

from delayspec import InputError, estimate, simulate
from delayspec._input import opening
from delayspec._run import execution
from delayspec._run.tasks import TaskRunner
from results import assert_same_result

OPTIONS = {"keep": "samples", "baselines": "0_1,2_3,3_4", "bootstrap": "none"}


@pytest.fixture(scope="module")
def long_data():
    return simulate.redundant_array(side=2, times=96, channels=8, foregrounds=False)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "result.nc"


def stop(files, out, at=(execution, "assemble"), after=0, **options):
    """Leaves the saved work of an interrupted run, and returns its folder."""
    original, calls = getattr(*at), iter(range(after))

    def interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return original(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*at, interrupted)
        with pytest.raises(KeyboardInterrupt):
            estimate(files, out=out, **OPTIONS, **options)
    return out.with_name("result.nc.partial")


def move_the_site(uvdata):
    site = uvdata.telescope.location
    uvdata.telescope.location = EarthLocation(site.x * (1 + 1e-8), site.y, site.z)


@pytest.mark.parametrize(
    "change",
    [
        lambda uv: setattr(uv, "integration_time", uv.integration_time / 2),
        lambda uv: setattr(uv, "channel_width", uv.channel_width / 2),
        lambda uv: setattr(uv, "vis_units", "K str"),
        lambda uv: setattr(uv, "pol_convention", "sum"),
        lambda uv: np.add.at(uv.telescope.antenna_positions, (1, 0), 0.001),
        lambda uv: np.add.at(uv.uvw_array, (1, 0), 0.001),
        lambda uv: np.add.at(uv.data_array, (1, 0, 0), 1),
        move_the_site,
    ],
)
def test_a_changed_object_is_refused(uvdata, out, change):
    stop(uvdata, out)
    change(uvdata)
    with pytest.raises(InputError, match="changed: files 0"):
        estimate(uvdata, out=out, resume=True, **OPTIONS)


def test_an_equal_object_resumes_and_a_changed_one_is_not_taken_as_finished(uvdata, out):
    stop(uvdata, out)
    again = uvdata.copy()
    again.history += "Read once more."
    for _ in range(2):
        estimate(again, out=out, resume=True, **OPTIONS).close()
    again.integration_time = again.integration_time / 2
    with pytest.raises(InputError, match="other inputs"):
        estimate(again, out=out, resume=True, **OPTIONS)


def test_a_beam_object_with_other_axes_is_refused(uvdata, out):
    beam = GaussianBeam(sigma=0.2, include_cross_pols=False).to_uvbeam(
        freq_array=np.linspace(140e6, 170e6, 4),
        beam_type="power",
        pixel_coordinate_system="az_za",
        axis1_array=np.radians(np.arange(0, 360, 10.0)),
        axis2_array=np.radians(np.arange(0, 91, 2.0)),
    )
    stop(uvdata, out, beam=beam)
    beam.axis2_array = beam.axis2_array * 0.99
    with pytest.raises(InputError, match="changed: beam"):
        estimate(uvdata, out=out, resume=True, beam=beam, **OPTIONS)


def test_a_skipped_file_that_has_become_readable_is_refused(uvdata, out, tmp_path, monkeypatch):
    files = [tmp_path / "early.uvh5", tmp_path / "late.uvh5"]
    for file, times in zip(files, np.unique(uvdata.time_array).reshape(2, -1), strict=True):
        uvdata.select(times=times, inplace=False).write_uvh5(file, run_check=False)
    original = opening.open_source

    def failing(item, *rest, **more):
        if item == files[0]:
            raise InputError("Stale file handle.")
        return original(item, *rest, **more)

    with monkeypatch.context() as patch:
        patch.setattr(opening, "open_source", failing)
        stop(files, out, skip_unreadable=True)
    with pytest.raises(InputError, match="the files that can be read"):
        estimate(files, out=out, resume=True, skip_unreadable=True, **OPTIONS)


def test_a_header_edited_with_size_and_time_kept_is_refused(small_file, out, tmp_path):
    file, before = shutil.copy2(small_file, tmp_path), small_file.stat()
    stop(file, out)
    with h5py.File(file, "r+") as opened:
        opened["Header/integration_time"][:] /= 2
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match="changed: the inputs' metadata"):
        estimate(file, out=out, resume=True, **OPTIONS)


def test_work_that_is_cut_up_differently_is_refused(long_data, out, monkeypatch):
    stop(long_data, out, (TaskRunner, "run"), after=1)
    monkeypatch.setattr("delayspec._run.plan._FEWEST_TASKS", 2)
    with pytest.raises(InputError, match="changed: the division of the work"):
        estimate(long_data, out=out, resume=True, **OPTIONS)


@pytest.mark.parametrize(
    ("at", "after", "lost"),
    [
        ((execution, "assemble"), 0, "samples-000001-*"),
        ((execution, "assemble"), 0, "batch-*"),
        ((TaskRunner, "run"), 2, "samples-000001-*"),
        ((TaskRunner, "run"), 2, "task-000000*"),
    ],
)
def test_a_part_lost_between_runs_is_computed_again(long_data, out, at, after, lost):
    next(stop(long_data, out, at, after).glob(lost)).unlink()
    resumed = estimate(long_data, out=out, resume=True, **OPTIONS)
    assert_same_result(resumed, estimate(long_data, **OPTIONS))


@pytest.mark.parametrize("lost", ["samples-000002-*", "batch-*"])
def test_a_part_lost_during_the_run_leaves_no_result(long_data, out, monkeypatch, lost):
    compute = execution._compute

    def losing(plan, store, *rest):
        compute(plan, store, *rest)
        next(out.with_name("result.nc.partial").glob(lost)).unlink()

    monkeypatch.setattr(execution, "_compute", losing)
    with pytest.raises(OSError, match=f"missing: {lost[:-1]}"):
        estimate(long_data, out=out, **OPTIONS)
    assert not out.exists()


def test_a_copied_part_or_damaged_manifest_is_refused(uvdata, out):
    folder = stop(uvdata, out)
    shutil.copy(folder / "batch-000000.part", folder / "batch-000000 copy.part")
    with pytest.raises(InputError, match="not this run's"):
        estimate(uvdata, out=out, resume=True, **OPTIONS)
    (folder / "manifest.json").write_text('{"--tap')
    with pytest.raises(InputError, match="damaged"):
        estimate(uvdata, out=out, resume=True, **OPTIONS)
