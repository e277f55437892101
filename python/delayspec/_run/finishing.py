"""Turns the sums of a batch over all its times into a finished part."""

from collections.abc import Sequence
from functools import partial

from delayspec._run.fragments import joined
from delayspec._run.group_job import GroupJob
from delayspec._run.parts import Part
from delayspec._run.scheduling.team import Team, cut_into

#: A thread finishes this many groups and merges their shares of the sums over groups. The number
#: is fixed, so that the rounding does not depend on the threads.
MERGED_BY_A_THREAD = 4
#: Those sums can be large, so only this many of them are held at once.
_HELD_AT_ONCE = 8


def finish_groups(jobs: Sequence[GroupJob], sums: Part, team: Team) -> Part:
    """Return the fragments of a few groups, and their share of the sums over groups."""
    total = Part()
    for job in jobs:
        total.add(job.finish(sums.group_sums, team.threads))
    return total


def finish_batch(jobs: Sequence[GroupJob], sums: Part, team: Team) -> Part:
    finished = Part(sums.run_sums, sample_parts=sums.sample_parts)
    for some in cut_into(MERGED_BY_A_THREAD * _HELD_AT_ONCE, jobs):
        finish = partial(finish_groups, sums=sums, team=team)
        for part in team.map(finish, cut_into(MERGED_BY_A_THREAD, some)):
            finished.add(part)
    finished.fragments = joined(finished.fragments)
    return finished
