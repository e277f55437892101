"""The redundant groups of a run, and the times that each of them crosses."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from delayspec._base.errors import InputError, listing
from delayspec._base.notes import Notes
from delayspec._base.settings.options import Options
from delayspec._base.types import Floats
from delayspec._input.catalog import Baseline, Catalog, baseline_name, unordered
from delayspec._instrument.baseline_groups import Group, redundant_groups
from delayspec._instrument.pairing import resolve_pairing
from delayspec._selection.nights import is_in_nights
from delayspec._selection.stacking import Night, stack, why_nothing_stacks
from delayspec._selection.timeline import Timeline, cadence, interleave, lst_ranges, match_by_lst

#: In more seconds than this, the sky moves noticeably through a drift-scan telescope's fringes.
_DISTANT = 120.0
#: This many metres are half a wavelength at 150 MHz.
_LOOSE = 1.0


def choose_groups(
    options: Options,
    catalogs: Sequence[Catalog],
    antennas: Mapping[int, Floats],
    baselines: Collection[Baseline],
    nights: Sequence[Night],
    notes: Notes,
) -> tuple[list[Group], list[Timeline], str]:
    """Return the groups that have pairs, the timeline of each, and the pairing.

    `nights` are those to stack, if any.
    """
    splits = 1 + max(night.split for night in nights) if nights else options.times_per_slot
    groups = redundant_groups(
        baselines,
        antennas,
        options.redundancy_tolerance,
        # With one split the order within a pair sets the sign of its imaginary part.
        by_position=splits == 1,
    )
    if options.baseline_length:
        lengths = sorted({round(group.length, 1) for group in groups})
        groups = [g for g in groups if any(a <= g.length <= b for a, b in options.baseline_length)]
        if not groups:
            raise InputError(
                f"No group is within --baseline-length; they are {listing(lengths)} m long."
            )
    pairing = resolve_pairing(options.pairs, splits, max(len(g.baselines) for g in groups))
    notes.add("same_baseline", options.pairs == "auto" and pairing == "same-baseline")
    if pairing == "cross-baseline":
        lone = [baseline_name(group.baselines[0]) for group in groups if len(group.baselines) == 1]
        notes.add("lone_baselines", len(lone), listing(lone))
        total = sum(len(group.baselines) for group in groups)
        note_if_most(
            len(lone),
            total,
            "baselines, which have no redundant partner. --pairs best uses them",
            notes,
        )
        groups = [group for group in groups if len(group.baselines) > 1]

    if pairing != "same-baseline":
        spreads = [np.linalg.norm(g.vectors - g.vector, axis=1).max() for g in groups]
        notes.add("loose_groups", sum(s > _LOOSE for s in spreads), f"{max(spreads):.1f} m")

    timelines = _timelines(groups, catalogs, nights, options, notes)
    paired = [(g, t) for g, t in zip(groups, timelines, strict=True) if t.slots]
    if not paired and nights:
        raise InputError(why_nothing_stacks(catalogs, nights))
    if not paired:
        raise InputError(_why_nothing_pairs(catalogs, options))
    _note_empty_ranges(options.lst, timelines, catalogs[0], notes)
    for group, timeline in zip(groups, timelines, strict=True):
        if not timeline.slots:
            names = [baseline_name(baseline) for baseline in group.baselines]
            notes.add("unpaired_baselines", len(names), listing(names))
    return [group for group, _ in paired], [timeline for _, timeline in paired], pairing


def _note_empty_ranges(
    hours: Sequence[tuple[float, float]],
    timelines: Sequence[Timeline],
    catalog: Catalog,
    notes: Notes,
) -> None:
    """Note the ranges of --lst that hold no times, which may have been mistyped."""
    used = np.concatenate([timeline.lst()[0] for timeline in dict.fromkeys(timelines)])
    empty = [f"{a:g}:{b:g}" for a, b in hours if (lst_ranges(used, [(a, b)]) < 0).all()]
    detail = f"{listing(empty)} h. The data run from {_lst_span(catalog)}"
    notes.add("empty_lst_range", len(empty), detail)


def _lst_span(catalog: Catalog) -> str:
    return f"{catalog.lst[0] * 12 / np.pi:.4f} to {catalog.lst[-1] * 12 / np.pi:.4f} h"


def note_if_most(count: float, total: float, what: str, notes: Notes) -> None:
    notes.add("most_left_out", count > total / 2, f"{count / max(total, 1):.0%} of the {what}")


def choose_baselines(
    options: Options, catalogs: Sequence[Catalog], antennas: Mapping[int, Floats], notes: Notes
) -> Collection[Baseline]:
    if unknown := sorted(set(options.exclude_antennas) - antennas.keys()):
        raise InputError(
            f"There is no antenna {listing(unknown)} to exclude; the data have "
            f"{listing(sorted(antennas))}."
        )
    excluded = set(options.exclude_antennas)
    # A dict serves as the set, since a loop over many baselines is quicker in their own order.
    chosen = dict.fromkeys(filter(excluded.isdisjoint, _baselines(options, catalogs, notes)))
    if not chosen:
        raise InputError("--exclude-antennas leaves no baseline.")
    return chosen


def _baselines(options: Options, catalogs: Sequence[Catalog], notes: Notes) -> list[Baseline]:
    by_split = [[pair for pair in catalog.baselines if pair[0] != pair[1]] for catalog in catalogs]
    shared, unpaired = by_split[0], []
    if len(catalogs) == 2:
        shared = [baseline for baseline in shared if baseline in catalogs[1].baselines]
        unpaired = sorted(set(by_split[0]) ^ set(by_split[1]))
    if not shared:
        where = "in both splits" if len(catalogs) > 1 else "in the files"
        raise InputError(f"There is no cross-correlation {where}.")
    if not options.baselines:
        names = [baseline_name(baseline) for baseline in unpaired]
        notes.add("unpaired_baselines", len(names), listing(names))
        note_if_most(
            len(names), len(shared) + len(names), "baselines, which only one split has", notes
        )
        return shared
    known = set(shared)
    if missing := [baseline_name(b) for b in options.baselines if unordered(b) not in known]:
        raise InputError(
            f"The data have no cross-correlation {listing(missing)}. "
            f"They have {listing([baseline_name(baseline) for baseline in shared])}."
        )
    return [unordered(baseline) for baseline in options.baselines]


def _timelines(
    groups: Sequence[Group],
    catalogs: Sequence[Catalog],
    nights: Sequence[Night],
    options: Options,
    notes: Notes,
) -> list[Timeline]:
    """Return the timeline of each group. Groups with the same times share one object."""
    known: dict[tuple[bytes, ...], Timeline] = {}
    timelines = []
    unpaired = [np.zeros(len(catalog.julian_date), bool) for catalog in catalogs]
    excluded = [is_in_nights(catalog, options.exclude_nights) for catalog in catalogs]
    for group in groups:
        times = [catalog.times_of(group.baselines) for catalog in catalogs]
        for catalog, of_split in zip(catalogs, times, strict=True):
            _refuse_mixed_sampling(group, catalog, of_split)
        times = [own[~unwanted[own]] for own, unwanted in zip(times, excluded, strict=True)]
        key = tuple(of_split.tobytes() for of_split in times)
        if key not in known:
            integration = catalogs[0].integration_time(group.baselines)
            step = cadence(catalogs[0].julian_date[times[0]])
            if nights:
                known[key] = stacked = stack(catalogs, times, nights, options, integration)
                used = [stacked.times[stacked.places_in(index)] for index in range(len(catalogs))]
            elif len(catalogs) == 2:
                matched = match_by_lst((catalogs[0], catalogs[1]), times, integration)
                known[key] = matched.within(options.lst)
                used = list(matched.times)
            else:
                known[key] = interleave(catalogs[0], times[0], options.times_per_slot, options.lst)
                used = [known[key].times.ravel()]
                distant = options.times_per_slot > 1 and step > _DISTANT and not options.mixes_times
                notes.add("distant_times", distant, f"{step:.0f} s")
            notes.add("overlapping_times", 0 < 1.5 * step < integration, f"{integration:.0f} s")
            for mask, of_split, kept in zip(unpaired, times, used, strict=True):
                mask[np.setdiff1d(of_split, kept)] = True
        timelines.append(known[key])
    asked = [
        (lst_ranges(catalog.lst, options.lst) >= 0) & ~unwanted
        for catalog, unwanted in zip(catalogs, excluded, strict=True)
    ]
    count = sum(int(np.sum(mask & wanted)) for mask, wanted in zip(unpaired, asked, strict=True))
    notes.add("unpaired_times", count)
    note_if_most(
        count, sum(map(np.sum, asked)), "times, which have no partner in the other splits", notes
    )
    return timelines


def _refuse_mixed_sampling(group: Group, catalog: Catalog, times: np.ndarray) -> None:
    """Baselines may miss some of their group's times, but may not fall between them."""
    if catalog.are_sampled_alike(group.baselines):
        return
    if all(len(catalog.times_of([b])) == len(times) for b in group.baselines):
        return
    steps = {b: cadence(catalog.julian_date[catalog.times_of([b])]) for b in group.baselines}
    finest = min((step for step in steps.values() if step > 0), default=0.0)
    lengths = {b: catalog.integration_time([b]) for b in group.baselines}
    shortest = min(lengths, key=lambda baseline: lengths[baseline])
    averaged = [
        b
        for b in group.baselines
        if lengths[b] > 1.4 * lengths[shortest] and not 0 < steps[b] < 1.4 * finest
    ]
    if averaged or cadence(catalog.julian_date[times]) < 0.7 * finest:
        names = [baseline_name(b) for b in ([shortest, *averaged] if averaged else group.baselines)]
        raise InputError(
            f"The redundant baselines {listing(names)} are sampled at different times, as after "
            "baseline-dependent averaging. Resample them alike, or pick one kind with --baselines."
        )


def _why_nothing_pairs(catalogs: Sequence[Catalog], options: Options) -> str:
    spans = list(map(_lst_span, catalogs))
    if (
        np.sum(lst_ranges(catalogs[0].lst, options.lst) >= 0) < options.times_per_slot
        and options.lst
    ):
        return f"Too few times lie within --lst; the data run from {spans[0]}."
    if len(catalogs) == 1:
        return (
            f"No {options.times_per_slot} consecutive times exist to interleave. Give a second "
            "split with --cross, or use a smaller --interleave."
        )
    return f"The two splits have no LST in common: they cover {spans[0]} and {spans[1]}."
