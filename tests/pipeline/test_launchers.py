import subprocess
import sys
from types import SimpleNamespace

import pytest

from delayspec import InputError
from delayspec._run.scheduling.ranks import launched_ranks
from results import COMMAND


def launch(monkeypatch, variables, joined):
    """`joined` is the size of MPI's world, or None for no mpi4py."""
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    mpi = SimpleNamespace(COMM_WORLD=SimpleNamespace(rank=0, size=joined, Ibarrier=None))
    monkeypatch.setitem(sys.modules, "mpi4py", joined and SimpleNamespace(MPI=mpi))
    return launched_ranks(print)


@pytest.mark.parametrize(
    ("variables", "joined", "size"),
    [
        ({}, 4, 1),
        ({"PALS_RANKID": 0}, 4, 4),
        ({"ALPS_APP_PE": 3}, 4, 4),
        ({"PALS_RANKID": 0, "SLURM_STEP_NUM_TASKS": 1}, 4, 4),
        ({"ALPS_APP_PE": 0}, None, 1),
        ({"PMI_ID": 0}, 4, 4),
        ({"PMI_ID": 2, "SLURM_STEP_NUM_TASKS": 1}, 4, 4),
        ({"PMIX_RANK": 0, "SLURM_STEP_NUM_TASKS": 1}, None, 1),
    ],
)
def test_launchers_are_recognised(monkeypatch, variables, joined, size):
    assert launch(monkeypatch, variables, joined).size == size


@pytest.mark.parametrize("joined", [None, 1])
@pytest.mark.parametrize(
    "variables",
    [
        {"PALS_RANKID": 0, "PALS_LOCAL_SIZE": 2},
        {"ALPS_APP_PE": 1},
        {"SLURM_STEP_NUM_TASKS": 4},
        {"PMI_ID": 1},
        {"PMI_ID": 0, "MPI_LOCALNRANKS": 2},
    ],
)
def test_copies_that_mpi_does_not_join_are_refused(monkeypatch, variables, joined):
    with pytest.raises(InputError, match="--alone"):
        launch(monkeypatch, variables, joined)


def test_alone_runs_in_a_shell_from_srun(cli, small_file, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    words = ("run", small_file, "--out", tmp_path / "result.nc")
    assert cli(*words)[0] == 2
    assert cli(*words, "--alone")[0] == 0
    assert (tmp_path / "result.nc").exists()


@pytest.mark.slow
def test_mpichs_port_mode_is_one_run(mpiexec, small_file, tmp_path):
    if "HYDRA" not in subprocess.run([mpiexec, "--version"], capture_output=True, text=True).stdout:
        pytest.skip("only MPICH's launcher has this mode")
    words = [mpiexec, "-iface", "lo", "-hosts", "127.0.0.1", "-pmi-port", "-n", "2", *COMMAND]
    words += ["run", small_file, "--out", "a.nc"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("best σ:") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


@pytest.mark.slow
def test_ranks_with_different_options_are_refused_unless_alone(mpiexec, small_file, tmp_path):
    def run(*more):
        rank = ["-n", "1", *COMMAND, "run", small_file, *more]
        words = [mpiexec, *rank, "--out", "a.nc", ":", *rank, "--out", "b.nc", "--taper", "hann"]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=200)

    done = run()
    assert done.returncode == 2
    assert "Ranks 0 and 1 differ in --out, --taper" in done.stderr
    assert not list(tmp_path.iterdir())
    assert run("--alone").returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.nc", "b.nc"]


SHARES_A_LOCK = """
import pathlib, threading
from mpi4py import MPI
from delayspec._run.scheduling.ranks import MpiRanks
ranks = MpiRanks(MPI.COMM_WORLD)
try:
    ranks.on_first(threading.Lock)
except (TypeError, RuntimeError) as error:
    pathlib.Path(f"{ranks.rank}.txt").write_text(str(error))
"""


def test_a_value_that_cannot_be_sent_fails_on_every_rank(mpiexec, tmp_path):
    words = [mpiexec, "-n", "2", sys.executable, "-c", SHARES_A_LOCK]
    subprocess.run(words, cwd=tmp_path, check=True, timeout=60)
    for rank in range(2):
        assert "cannot pickle" in (tmp_path / f"{rank}.txt").read_text()
