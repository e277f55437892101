"""Checkpoints, signals and MPI, with real processes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from delayspec import InputError, estimate, open_result, simulate
from delayspec._base.machine import thread_count
from delayspec._input.uvh5 import Uvh5Source
from delayspec._run.tasks import TaskRunner
from results import COMMAND, assert_same_result, command, notes

OPTIONS = {"keep": "samples", "noise": "differences", "baselines": "0_1,2_3,3_4,0_2,1_3"}
FLAGS = [f"--{name}={value}" for name, value in OPTIONS.items()]
#: Runs the command, but does something to it at the n-th call of a function. Each part is on disk
#: before the next task starts, since the work that is left would otherwise depend on a race.
SABOTAGE = """
import importlib, os, resource, signal, sys
from delayspec._output.cli.main import main
from delayspec._run.scheduling.write_behind import WriteBehind
put = WriteBehind.put
def put_and_wait(store, name, part):
    put(store, name, part)
    store.flush()
WriteBehind.put = put_and_wait
module, owner, name, due, action = sys.argv[1:6]
owner = getattr(importlib.import_module(module), owner)
original, calls = getattr(owner, name), []
def sabotaged(*arguments, **options):
    calls.append(name)
    if len(calls) == int(due):
        exec(action)
    return original(*arguments, **options)
setattr(owner, name, sabotaged)
del sys.argv[1:6]
main()
"""
KILL, TERMINATE = (f"os.kill(os.getpid(), signal.{name})" for name in ("SIGKILL", "SIGTERM"))
FILL_DISK = "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
IN_A_TASK = ("delayspec._run.accumulators.power", "Power", "prepare")
IN_A_SAVE = ("pathlib", "Path", "replace")
IN_THE_MERGE = ("delayspec._run.scheduling.directory_store", "DirectoryStore", "discard")
IN_THE_RESULT = ("delayspec._result.sinks", "FileSink", "write")
IN_THE_TIDYING = ("delayspec._run.scheduling.checkpoint", "Checkpoint", "_remove")


@pytest.fixture(scope="module")
def long_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "long.uvh5"
    uvdata = simulate.redundant_array(side=2, times=256, channels=16, flag_fraction=0.05)
    uvdata.write_uvh5(path, run_check=False, chunks=(1000, 4, 1))
    return path


@pytest.fixture(scope="module")
def expected(long_file):
    return estimate(long_file, **OPTIONS)


def sabotaged(file, out, where, due, action, launcher=()):
    words = [*launcher, sys.executable, "-c", SABOTAGE, *where, due, action, "run", file, *FLAGS]
    return subprocess.run(
        [*map(str, words), "--out", out], capture_output=True, text=True, timeout=100
    )


def calls_of(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a: calls.append(a) or original(*a))
    return calls


@pytest.mark.parametrize(
    ("where", "due", "action", "status", "tasks_left"),
    [
        (IN_A_TASK, 1, KILL, -9, 8),
        (IN_A_TASK, 8, KILL, -9, 5),
        (IN_A_SAVE, 9, KILL, -9, 6),
        (IN_THE_MERGE, 3, KILL, -9, 0),
        (IN_THE_RESULT, 9, KILL, -9, 0),
        (IN_THE_TIDYING, 3, KILL, -9, 0),
        (IN_A_TASK, 12, TERMINATE, 143, 3),
        (IN_A_TASK, 5, FILL_DISK, 1, 6),
        (IN_THE_RESULT, 3, FILL_DISK, 1, 0),
    ],
)
@pytest.mark.slow
def test_a_stopped_run_resumes_without_redoing_work(
    long_file, expected, tmp_path, monkeypatch, where, due, action, status, tasks_left
):
    out = tmp_path / "result.nc"
    done = sabotaged(long_file, out, where, due, action)
    assert done.returncode == status
    assert "Traceback" not in done.stderr
    assert action == KILL or "--resume" in done.stderr
    assert out.exists() == (where == IN_THE_TIDYING)
    tasks = calls_of(monkeypatch, TaskRunner, "run")
    resumed = estimate(long_file, **OPTIONS, out=out, resume=True, threads=1, memory="3MB")
    assert len(tasks) == tasks_left
    assert_same_result(resumed, expected)
    assert list(tmp_path.iterdir()) == [out]


def test_resuming_refuses_changes_and_unfinished_work_is_not_lost_by_accident(long_file, tmp_path):
    file, out = Path(shutil.copy(long_file, tmp_path)), tmp_path / "result.nc"
    sabotaged(file, out, IN_A_TASK, 8, KILL)
    with pytest.raises(InputError, match=r"unfinished run.*--resume"):
        estimate(file, **OPTIONS, out=out)
    with pytest.raises(InputError, match="changed: --taper"):
        estimate(file, **OPTIONS, out=out, resume=True, taper="hann")
    os.utime(file, (0, 0))
    with pytest.raises(InputError, match=r"changed: files .*long.uvh5"):
        estimate(file, **OPTIONS, out=out, resume=True)
    options = OPTIONS | {"taper": "none"}
    assert_same_result(
        estimate(file, **options, out=out, overwrite=True), estimate(file, **options)
    )
    with pytest.raises(InputError, match="exists"):
        estimate(file, **OPTIONS, out=out, resume=True)


def test_a_folder_in_use_or_of_the_user_is_left_alone(small_file, tmp_path, monkeypatch):
    out, folder = tmp_path / "result.nc", tmp_path / "result.nc.partial"
    with monkeypatch.context() as patch:
        patch.setattr(TaskRunner, "run", lambda *_: estimate(small_file, out=out, resume=True))
        with pytest.raises(InputError, match="Another run"):
            estimate(small_file, out=out)
    folder.mkdir()
    (folder / "mine.npz").touch()
    with pytest.raises(InputError, match="in the way"):
        estimate(small_file, out=out, overwrite=True)
    assert (folder / "mine.npz").exists()


def test_an_unreadable_file_is_named_and_can_be_skipped(small_file, tmp_path):
    (tmp_path / "bad.uvh5").write_bytes(small_file.read_bytes()[:3000])
    files = [small_file, tmp_path / "bad.uvh5"]
    with pytest.raises(InputError, match=r"(?s)bad.uvh5.*--skip-unreadable"):
        estimate(files)
    result = estimate(files, skip_unreadable=True)
    assert notes(result)["unreadable_files"] == 1
    assert_same_result(result, estimate(small_file))


def test_only_what_is_needed_is_read_and_only_once(tmp_path, monkeypatch):
    files, autos = simulate.write_season(tmp_path, times=8, channels=40, foregrounds=False)
    reads = calls_of(monkeypatch, Uvh5Source, "read")
    estimate(files[:3], autos=autos, pol=["pI", "xx"], channels=["2:10", "6:14", "30:36"])
    reads = [
        read for read in reads if len(read[1]) > 1
    ]  # One row shows that the data are not zero.
    assert sorted(source.header.path for source, *_ in reads) == sorted([*files[:3], autos])
    for _, rows, channels, pols in reads:
        assert (len(rows), len(channels), pols.tolist()) == (8, 18, [0, 1])


@pytest.mark.parametrize("order", ["time", "baseline"])
@pytest.mark.parametrize("chunks", [None, (333, 5, 1)])
def test_blocks_that_cut_through_chunks(tmp_path, monkeypatch, order, chunks):
    uvdata = simulate.redundant_array(side=2, times=130, channels=12, foregrounds=False)
    uvdata.reorder_blts(order, run_check=False)
    plain = {"flags_compression": None, "nsample_compression": None} if chunks is None else {}
    uvdata.write_uvh5(tmp_path / "data.uvh5", run_check=False, chunks=chunks, **plain)
    monkeypatch.setattr("delayspec._input.slabs._SMALLEST_SLAB", 3000)
    monkeypatch.setattr("delayspec._run.sweeps._BLOCK_BYTES", 1)
    options = {"channels": ["1:4", "6:12"], "bootstrap": "none"}
    assert_same_result(estimate(tmp_path / "data.uvh5", **options), estimate(uvdata, **options))


def test_ctrl_c_ends_a_long_kernel_call():
    code = """
import numpy as np, signal, delayspec
signal.signal(signal.SIGINT, signal.default_int_handler)
data = np.broadcast_to(np.ones(1024, complex), (2, 10**4, 10**6, 1024))
run = delayspec.group_spectrum
print(flush=True)
run(data, np.arange(1024.0), noise_variance=1)
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as job:
        try:
            job.stdout.readline()
            time.sleep(0.5)
            job.send_signal(signal.SIGINT)
            # The call itself would take days.
            errors = job.communicate(timeout=60)[1].decode()
        finally:
            job.kill()
    assert "planned.add" in errors
    assert "KeyboardInterrupt" in errors


def test_threads_follow_the_option_then_the_environment_then_a_fair_share(monkeypatch):
    cpus = set(range(8))
    monkeypatch.setattr("delayspec._base.machine.usable_cpus", lambda: cpus)
    monkeypatch.setattr("delayspec._base.machine._cpu_quota", lambda: np.inf)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3,2")
    assert (thread_count(5), thread_count()) == (5, 3)
    monkeypatch.delenv("OMP_NUM_THREADS")
    shares = [thread_count(None, ranks) for ranks in ([], [cpus] * 3, [cpus, {8, 9}], [cpus] * 20)]
    assert shares == [8, 2, 8, 1]
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert thread_count() == 4


@pytest.fixture
def two_ranks(mpiexec):
    return [mpiexec, "-n", "2"]


def test_two_ranks_equal_one_process(two_ranks, long_file, expected, tmp_path):
    words = [*two_ranks, *COMMAND, "run", long_file, *FLAGS, "--out", tmp_path / "result.nc"]
    output = subprocess.check_output(words, text=True, timeout=100)
    assert output.count("best σ:") == 1
    assert_same_result(open_result(tmp_path / "result.nc"), expected)
    again = subprocess.run(words, capture_output=True, text=True, timeout=100)
    assert (again.returncode, again.stderr.count("exists")) == (2, 1)


def test_a_failure_on_one_rank_ends_the_job_which_then_resumes(
    two_ranks, long_file, expected, tmp_path, monkeypatch
):
    action = "from mpi4py import MPI\nif MPI.COMM_WORLD.rank: raise OSError('the disk is on fire')"
    done = sabotaged(long_file, tmp_path / "result.nc", IN_A_TASK, 5, action, two_ranks)
    assert done.returncode != 0
    assert "the disk is on fire" in done.stderr
    tasks = calls_of(monkeypatch, TaskRunner, "run")
    assert_same_result(
        estimate(long_file, **OPTIONS, out=tmp_path / "result.nc", resume=True), expected
    )
    assert 2 <= len(tasks) <= 6


SCRIPT = """
import sys
from mpi4py import MPI
from delayspec import InputError, estimate
file, out, world = *sys.argv[1:], MPI.COMM_WORLD
for options in ({{}}, {{"out": out, "confidence": [0.9, "no such"][world.rank]}}):
    try:
        estimate(file, comm=world, **options)
    except InputError as error:
        sys.stdout.write(f"{{error}}\\n")
result = estimate(file, comm=world.Dup(), out=out, **{options})
sys.stdout.write(f"has {{result.attrs['title']}}\\n")
"""


def test_estimate_shares_work_and_errors_over_a_communicator(
    two_ranks, long_file, expected, tmp_path
):
    script, out = SCRIPT.format(options=OPTIONS), tmp_path / "result.nc"
    words = [*two_ranks, sys.executable, "-c", script, long_file, out]
    output = subprocess.check_output(words, text=True, timeout=100)
    counts = [output.count(x) for x in ("needs out=", "no such", "On rank 1", "has 21 cm")]
    assert counts == [2, 2, 1, 2]
    assert_same_result(open_result(out), expected)


def test_a_launcher_without_mpi4py_is_refused(small_file, tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    launched = os.environ | {
        "PMI_SIZE": "2",
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
    }
    done = command("run", small_file, "--out", tmp_path / "result.nc", env=launched)
    assert (done.returncode, "[mpi]" in done.stderr) == (2, True)
    assert not (tmp_path / "result.nc").exists()
