"""Whole runs of the command on raw nights. These need 4 GB in TMPDIR, and some minutes."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import delayspec
from raw_night import TIMES_PER_FILE, Night, write_night
from survey_races import BEAM, run
from timing import THREADS, Row, best_times

READ = """
import sys, time, h5py
start = time.perf_counter()
for name in sys.argv[1:]:
    with h5py.File(name) as file:
        arrays = [file["Data"][name][()] for name in ("visdata", "flags", "nsamples")]
print(time.perf_counter() - start)
"""
#: This runs the command up to the point at which it would read its first block.
START = """
import os
from delayspec._output.cli.main import main
from delayspec._run import tasks
tasks.TaskRunner.run = lambda *arguments: os._exit(0)
main()
"""
PLAIN_READ = "h5py reading the three arrays"
#: The smaller of the two runs whose difference is the cost of further files has this many.
FEW_FILES = 100


def large_nights() -> Iterator[Row]:
    """The aims are speed-ups of 0.5 for 127 dishes, and of 0.67 for 350."""
    with tempfile.TemporaryDirectory() as folder:
        night = write_night(Path(folder), dishes=127, channels=512, files=24)
        seconds, peak = _run(folder, night)
        work = f"a raw night: 127 dishes, 512 channels, 24 files with gains ({peak:.0f} MB peak)"
        yield Row(work, PLAIN_READ, seconds, plain_read(night.files))
    per_baseline_and_file = seconds / (_baselines(127) * 24)
    with tempfile.TemporaryDirectory() as folder:
        night = write_night(Path(folder), dishes=350, channels=512, files=4)
        seconds, peak = _run(folder, night)
        work = f"the same with 350 dishes and 4 files ({peak:.0f} MB peak)"
        expected = per_baseline_and_file * _baselines(350) * 4
        yield Row(work, "as many samples at the pace of 127 dishes", seconds, expected)
        yield Row("its start, up to the first block", "", _start_time(folder, night), None)


def other_nights() -> Iterator[Row]:
    """The correlator's own type, and the path that files take on a cluster's file system."""
    with tempfile.TemporaryDirectory() as folder:
        night = write_night(Path(folder), dishes=127, channels=512, files=24, integers=True)
        seconds, peak = _run(folder, night)
        work = f"the night of 127 dishes as 32-bit integers ({peak:.0f} MB peak)"
        yield Row(work, PLAIN_READ, seconds, plain_read(night.files))
    with tempfile.TemporaryDirectory() as folder:
        night = write_night(Path(folder), dishes=350, channels=512, files=4)
        mapped, _ = _run(folder, night)
        # With a budget of memory, files are copied.
        seconds, peak = _run(folder, night, options=("--memory", "4GB"))
        work = f"the night of 350 dishes with `--memory 4GB` ({peak:.0f} MB peak)"
        yield Row(work, "the same without it", seconds, mapped)


def small_files() -> Iterator[Row]:
    """The aim is a speed-up of 1/15 or more."""
    with tempfile.TemporaryDirectory() as folder:
        night = write_night(Path(folder), dishes=19, channels=64, files=2000)
        further = night.files[FEW_FILES:]
        read = plain_read(further) / len(further)
        for tables, with_flags in (("gains", False), ("gains and flags", True)):
            few, _ = _run(folder, night, FEW_FILES, with_flags=with_flags)
            many, peak = _run(folder, night, with_flags=with_flags)
            work = f"each further file of 19 dishes × 64 channels with its {tables}, up to 2000"
            yield Row(f"{work} ({peak:.0f} MB peak)", PLAIN_READ, (many - few) / len(further), read)


def _baselines(dishes: int) -> int:
    return dishes * (dishes + 1) // 2


def plain_read(files: Sequence[Path]) -> float:
    command = [sys.executable, "-c", READ, *map(str, files)]
    return min(float(subprocess.check_output(command)) for _ in range(3))


def _run(
    folder: str,
    night: Night,
    files: int | None = None,
    *,
    with_flags: bool = False,
    options: Sequence[str] = (),
) -> tuple[float, float]:
    """Return the time and the peak memory of a run on the first `files`, after checking it."""
    os.sync()
    arguments = [*night.files[:files], "--calibration", *night.gains[:files], *BEAM, *options]
    if with_flags:
        arguments += ["--flags", *night.flags[:files]]
    measured = run(folder, *arguments, rounds=3)
    _check_one_group(Path(folder, "result.nc"), night, len(night.files[:files]), with_flags)
    return measured


def _start_time(folder: str, night: Night) -> float:
    """Return the time from Python's start until the run is planned."""
    out = Path(folder, "unfinished.nc")
    command = [sys.executable, "-c", START, "run", *night.files, "--calibration", *night.gains]
    command += [*BEAM, "--out", out, "--threads", THREADS]
    (seconds,) = best_times(lambda: subprocess.run(list(map(str, command)), check=True), rounds=3)
    assert not out.exists()
    return seconds


def _check_one_group(result: Path, night: Night, files: int, with_flags: bool) -> None:
    """One group must have the power of its calibrated data, which never met a gain or a file."""
    truth = night.truth.copy()
    if with_flags:
        truth.flag_array[..., 0] = night.waterfall.repeat(truth.Nbls, axis=0)
    truth.select(blt_inds=np.arange(files * TIMES_PER_FILE * truth.Nbls), run_check=False)
    expected = delayspec.estimate(truth, beam=BEAM[1])["band0/groups"]
    groups = delayspec.open_result(result)["band0/groups"].to_dataset()
    distance = np.hypot(
        groups.baseline_east - expected.baseline_east.item(),
        groups.baseline_north - expected.baseline_north.item(),
    )
    actual = groups.isel(group=[int(np.argmin(distance.values))])
    np.testing.assert_allclose(actual.sigma_noise, expected.sigma_noise, rtol=1e-5)
    np.testing.assert_allclose(
        actual.power / actual.sigma_noise, expected.power / expected.sigma_noise, atol=1e-4
    )
