"""Checks that a run's parts are all there: a lost one would leave a hole in the result."""

from collections.abc import Iterator

from delayspec._errors import InputError, listing
from delayspec._pipeline.parts import CLUSTER, SAMPLES, TASK, Store
from delayspec._pipeline.plan import Plan

#: The sums that say, by task, how many parts of samples it stored.
KEPT = "kept"


def part_name(kind: str, *numbers: int) -> str:
    return "-".join([kind, *(f"{number:06d}" for number in numbers)])


def discard_incomplete(plan: Plan, store: Store) -> None:
    """Work that has lost some of its samples no longer counts as done."""
    for owner in {owner for owner, _ in _lost_samples(plan, store)}:
        store.discard(owner)


def check_complete(plan: Plan, store: Store) -> None:
    expected = {part_name(CLUSTER, index) for index in range(len(plan.clusters))}
    found = {name for name in store.names() if name.startswith(CLUSTER)}
    if foreign := sorted(found - expected):
        raise InputError(
            f"The saved work holds parts that are not this run's: {listing(foreign)}. "
            "Remove them and go on with --resume."
        )
    if lost := sorted(expected - found) + [name for _, name in _lost_samples(plan, store)]:
        raise lost_parts(lost)


def lost_parts(names: list[str]) -> OSError:
    return FileNotFoundError(
        f"Saved work is missing: {listing(names)}. Either it was deleted during the run, or the "
        "ranks do not all see the folder of --out."
    )


def _lost_samples(plan: Plan, store: Store) -> Iterator[tuple[str, str]]:
    """The task or cluster that stored it, and the name of each missing part of samples."""
    if plan.options.keep != "samples":
        return
    stored = set(store.names())
    for owner in sorted(name for name in stored if name.startswith((TASK, CLUSTER))):
        for task, count in store.get(owner)[KEPT].items():
            names = (part_name(SAMPLES, int(task), number) for number in range(int(count)))
            yield from ((owner, name) for name in names if name not in stored)
