"""Whole runs of the command on large files. These need 6 GB in TMPDIR, and some minutes."""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import delayspec
from delayspec._input.offline import quiet_and_offline
from delayspec._simulation.telescope import channel_frequencies, empty_uvdata, hexagon
from timing import THREADS, Row

CHANNELS = 512
READ = """
import sys, time, h5py
start = time.perf_counter()
with h5py.File(sys.argv[1]) as file:
    arrays = [file["Data"][name][()] for name in ("visdata", "flags", "nsamples")]
print(time.perf_counter() - start)
"""
BEAM = ("--beam", "gaussian:10")
FILTERS = ("--inpaint", "--fringe-rate", "sky", "--notch", "0.01")


def write_noise(
    path: Path, antennas: int, times: int, *, flagged: bool = False, order: str = "time"
) -> Path:
    """Noise of the variance that the autos predict, as pyuvdata writes by default.

    If `flagged`, each sample is, with a chance of 2%. A path without `.uvh5` is for MIRIAD.
    """
    positions = dict(itertools.islice(hexagon(4).items(), antennas))
    pairs = list(itertools.combinations_with_replacement(positions, 2))
    uvdata = empty_uvdata(positions, pairs, times, channel_frequencies(130e6, CHANNELS), [-5])
    rng, shape = np.random.default_rng(0), (uvdata.Nblts, CHANNELS, 1)
    uvdata.data_array = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    uvdata.data_array[uvdata.ant_1_array == uvdata.ant_2_array] = np.sqrt(2 * 97656.25 * 10)
    uvdata.flag_array = rng.integers(50, size=shape, dtype=np.uint8) < flagged
    uvdata.nsample_array = np.ones(shape, np.float32)
    with quiet_and_offline():
        if order != "time":
            uvdata.reorder_blts(order, run_check=False)
        write = uvdata.write_uvh5 if path.suffix == ".uvh5" else uvdata.write_miriad
        write(str(path), run_check=False)
    os.sync()
    return path


def run(folder: str, *arguments: object, rounds: int = 2) -> tuple[float, float]:
    """The shortest time of the whole command, and its peak memory in MB. Checks its answer."""
    out, times = Path(folder, "result.nc"), []
    words = [*map(str, arguments), "--out", str(out), "--overwrite", "--threads", str(THREADS)]
    # The peak is read by a fresh parent, since a child inherits this process's own.
    watch = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    watch += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    for _ in range(rounds):
        start = time.perf_counter()
        command = [sys.executable, "-c", watch, sys.executable, "-m", "delayspec", "run", *words]
        output = subprocess.check_output(command, text=True)
        times.append(time.perf_counter() - start)
    groups = delayspec.open_result(out).children["band0"].children["groups"].to_dataset()
    np.testing.assert_allclose((groups.power / groups.sigma_noise).std(), 1, atol=0.15)
    return min(times), int(output.split()[-1]) * 1024 / 1e6


def against_reading() -> Iterator[Row]:
    cases = {
        False: {"default options": (), f"`{' '.join(FILTERS)}`": FILTERS},
        True: {"those options, and 2% of samples flagged": FILTERS},
    }
    with tempfile.TemporaryDirectory() as folder:
        for flagged, runs in cases.items():
            path = write_noise(Path(folder, "data.uvh5"), 12, 5000, flagged=flagged)
            command = [sys.executable, "-c", READ, str(path)]
            read = min(float(subprocess.check_output(command)) for _ in range(3))
            for name, options in runs.items():
                seconds, peak = run(folder, path, *BEAM, *options, rounds=3)
                work = f"a 1.6 GB file, {name} ({peak:.0f} MB peak)"
                yield Row(work, "h5py reading its three arrays", seconds, read)
            path.unlink()


def layouts() -> Iterator[Row]:
    """A speed-up of a half or more is the aim."""
    with tempfile.TemporaryDirectory() as folder:

        def measure(name: str, order: str = "time") -> tuple[float, float]:
            path = write_noise(Path(folder, name), 12, 5000, order=order)
            measured = run(folder, path, *BEAM)
            shutil.rmtree(path) if path.is_dir() else path.unlink()
            return measured

        base, base_peak = measure("data.uvh5")
        for work, file in (
            ("ordered by baseline", ("data.uvh5", "baseline")),
            ("as MIRIAD", ("data.uv",)),
        ):
            seconds, peak = measure(*file)
            against = f"UVH5, ordered by time ({base_peak:.0f} MB peak)"
            yield Row(f"that file {work} ({peak:.0f} MB peak)", against, seconds, base)


def scaling() -> Iterator[Row]:
    """A speed-up of one or more means growth no faster than linear."""
    with tempfile.TemporaryDirectory() as folder:

        def measure(antennas: int, times: int) -> tuple[float, float]:
            path = write_noise(Path(folder, "data.uvh5"), antennas, times, flagged=True)
            measured = run(folder, path, "--pairs", "all", rounds=1)
            path.unlink()
            return measured

        base, base_peak = measure(12, 500)
        for work, size in (("10 × the times", (12, 5000)), ("10.1 × the baselines", (37, 500))):
            seconds, peak = measure(*size)
            against = f"10 × the run on 66 baselines × 500 times ({base_peak:.0f} MB peak)"
            yield Row(f"whole run, {work} ({peak:.0f} MB peak)", against, seconds, 10 * base)


def season() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        files, autos = delayspec.simulate.write_season(
            folder, times=4000, channels=1536, foregrounds=False
        )
        os.sync()
        bands = [f"--channels={start}:{start + 96}" for start in range(24, 1440, 108)]
        options = ("--autos", autos, "--interleave", 4, "--pol", "pI", "--beam", "gaussian:10")
        (one, _), (nine, peak) = (
            run(folder, *part, *options, *bands, rounds=3) for part in (files[:2], files)
        )
        work = f"one more season file: 4000 × 1536 × 4, pI, {len(bands)} bands ({peak:.0f} MB peak)"
        yield Row(work, "", (nine - one) / (len(files) - 2), None)
