"""What the machine offers this process: threads and memory."""

import contextlib
import os
from pathlib import Path

from delayspec._errors import InputError, check_integer

MOST_THREADS = 1024


def usable_cpus() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def thread_count(requested: int | None = None) -> int:
    """The request, else OMP_NUM_THREADS, else the CPUs that this process may use."""
    if requested is not None:
        return check_integer("threads", requested, 1, MOST_THREADS)
    if setting := os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip():
        return check_integer("OMP_NUM_THREADS", setting, 1, MOST_THREADS)
    return len(usable_cpus())


def total_memory() -> int:
    """Bytes of physical memory, or the limit of this process's control group if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            if controller not in ("", "memory"):
                continue
            group = Path(name.lstrip("/"))
            file = "memory.limit_in_bytes" if controller else "memory.max"
            for level in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int(Path("/sys/fs/cgroup", controller, level, file).read_text()))
    return min(limits)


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
