"""Timing for races: both sides in one run, taking turns."""

import time
from collections.abc import Callable
from dataclasses import dataclass

THREADS = 2


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    ours: float
    theirs: float | None


def best_times(*sides: Callable[[], object], rounds: int = 7) -> list[float]:
    """The shortest time of each side, in seconds."""
    best = [float("inf")] * len(sides)
    for _ in range(rounds):
        for index, side in enumerate(sides):
            start = time.perf_counter()
            side()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def seconds_text(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def table_line(row: Row) -> str:
    if row.theirs is None:
        return f"| {row.work} | | {seconds_text(row.ours)} | | |"
    ratio = row.theirs / row.ours
    figure = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
    times = f"{seconds_text(row.ours)} | {seconds_text(row.theirs)}"
    return f"| {row.work} | {row.against} | {times} | {figure}× |"
