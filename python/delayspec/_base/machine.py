"""What the machine offers this process: threads and memory."""

import contextlib
import ctypes
import functools
import math
import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from delayspec._base.errors import InputError, check_integer

MOST_THREADS = 1024
_OWN_CONTROL_GROUPS = Path("/proc/self/cgroup")
_CONTROL_GROUP_TREES = Path("/sys/fs/cgroup")
#: GNU OpenMP's threads do not survive a fork, and a child that waits for them hangs.
_forked = False


def _note_fork() -> None:
    global _forked
    _forked = "delayspec._core" in sys.modules


os.register_at_fork(after_in_child=_note_fork)


def usable_cpus() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


@functools.cache
def _cpu_quota() -> float:
    """Return the CPU time that a container or a cluster job allows, as a number of CPUs."""
    limits = [_text_of(folder / "cpu.max").split() for folder in _control_groups("")]
    limits += [
        [_text_of(folder / "cpu.cfs_quota_us"), _text_of(folder / "cpu.cfs_period_us")]
        for folder in _control_groups("cpu")
    ]
    quotas = [math.inf]
    for words in limits:
        # Without a quota, version 2 of control groups says "max" and version 1 says -1.
        with contextlib.suppress(ValueError):
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                quotas.append(quota / period)
    return min(quotas)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders that may hold this process's control group and those above it.

    Version 2 has one tree, whose controller is "". Version 1 has a tree for each controller, or
    for several together, as in "cpu,cpuacct".
    """
    for line in _text_of(_OWN_CONTROL_GROUPS).splitlines():
        _, listed, name = line.split(":", 2)
        controllers = listed.split(",")
        if controller not in controllers:
            continue
        group = Path(name.lstrip("/"))
        for tree in {listed, ",".join(sorted(controllers)), controller}:
            for ancestor in (group, *group.parents):
                yield _CONTROL_GROUP_TREES / tree / ancestor


def _text_of(file: Path) -> str:
    """Return the file's text, or an empty text if the system has no such file."""
    try:
        return file.read_text().strip()
    except OSError:
        return ""


def thread_count(requested: int | None = None, ranks_cpus: Sequence[set[int]] = ()) -> int:
    """Return the requested threads, else OMP_NUM_THREADS, else this process's share of the CPUs.

    `ranks_cpus` holds the usable CPUs of each rank on this node, this one among them.
    """
    if requested is not None:
        requested = check_integer("threads", requested, 1, MOST_THREADS)
    if _forked:
        return 1
    if requested:
        return requested
    if setting := os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip():
        return check_integer("OMP_NUM_THREADS", setting, 1, MOST_THREADS)
    usable = usable_cpus()
    sharers = Counter(cpu for cpus in ranks_cpus or [usable] for cpu in cpus)
    shares = [sum(1 / sharers[cpu] for cpu in usable), _cpu_quota() / max(len(ranks_cpus), 1)]
    if (per_task := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        shares.append(int(per_task))
    return max(1, int(min(shares) + 1e-6))


def total_memory() -> int:
    """Return the bytes of physical memory, or this process's limit if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        texts = (_text_of(folder / file) for folder in _control_groups(controller))
        limits += map(int, filter(str.isdecimal, texts))
    return min(limits)


def keep_freed_memory() -> None:
    """Tell glibc to reuse what the kernels free. This affects the whole process.

    By default it returns their scratch space to the system after each group, which then has to
    clear those pages again and interrupt all threads.
    """
    trim_threshold, mmap_threshold = -1, -3  # These are the numbers of <malloc.h>.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(trim_threshold, 128 << 20)
        mallopt(mmap_threshold, 16 << 20)


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def check_fits_in_memory(size: int, what: str, way_out: str) -> None:
    # Small requests are not worth the look at the system.
    if size > 2**28 and size > total_memory():
        raise InputError(
            f"{what} would take {size_text(size)}, but there is only "
            f"{size_text(total_memory())} of memory. {way_out}"
        )
