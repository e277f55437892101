"""The one screen that summarises many files of visibilities, by night."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from rich import box
from rich.table import Table

from delayspec._base.errors import listing
from delayspec._base.types import Flags, Integers
from delayspec._input import polarisation
from delayspec._input.corrections.loading import Table as FlagTable
from delayspec._input.recent import SameObjects
from delayspec._input.source import Header, Source
from delayspec._output.cli.console import plain_console, print_facts
from delayspec._output.cli.info.nights import LST_BINS, Night, nights_of
from delayspec._output.cli.info.occupancy import bars
from delayspec._output.cli.info.one_file import channels_text

_MOST_ROWS = 10
_BAR_WIDTH = 20
#: Nights repeat if at least this share of the LSTs is seen twice, so touching ends do not count.
_REPEATED = 0.05
_HOURS_PER_BIN = 24 / LST_BINS


def describe_set(sources: Sequence[Source], flag_tables: Sequence[FlagTable]) -> None:
    headers, nights = [source.header for source in sources], nights_of(sources, flag_tables)
    files, console = len({header.name for header in headers}), plain_console()
    count = "1 night" if len(nights) == 1 else f"{len(nights)} nights"
    console.print(f"{files} files of {headers[0].telescope}, in {count}", soft_wrap=True)
    console.print(_table_of(nights))
    print_facts(
        _header_facts(headers) | _antenna_facts(nights) | _flag_facts(nights) | _repeats(nights)
    )


def _table_of(nights: Sequence[Night]) -> Table:
    has_tables = any(np.isfinite(night.flagged_by_tables) for night in nights)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0)
    for title in ("night", "files", "times", "LST [h]", "", "antennas", "flagged"):
        table.add_column(title, justify="left" if title == "night" else "right", no_wrap=True)
    if has_tables:
        table.add_column("in flag files", justify="right")
    whole_span = _span(np.any([night.covered for night in nights], axis=0))
    per_row = -(-len(nights) // _MOST_ROWS)
    for first in range(0, len(nights), per_row):
        row = nights[first : first + per_row]
        coverage = np.mean([night.covered for night in row], axis=0)
        span = _span(coverage > 0)
        parts = np.array_split(coverage[whole_span], min(_BAR_WIDTH, len(whole_span)))
        cells = [
            _range(night.name for night in row),
            str(len(frozenset().union(*(night.files for night in row)))),
            str(sum(night.times for night in row)),
            f"{span[0] * _HOURS_PER_BIN:.2f}–{(span[-1] + 1) * _HOURS_PER_BIN:.2f}",
            f"|{bars(part.mean() for part in parts)}|",
            _range(len(night.antennas) for night in row),
            _mean_share([night.flagged for night in row]),
        ]
        if has_tables:
            cells.append(_mean_share([night.flagged_by_tables for night in row]))
        table.add_row(*cells)
    return table


def _span(covered: Flags) -> Integers:
    """Return the bins of the shortest range of LST that holds all covered ones. It may wrap."""
    bins = np.flatnonzero(covered)
    steps = np.diff(bins, prepend=bins[-1] - LST_BINS)
    after_gap = int(np.argmax(steps))
    return np.asarray((bins[after_gap] + np.arange(LST_BINS + 1 - steps[after_gap])) % LST_BINS)


def _range(numbers: Iterable[int]) -> str:
    ascending = sorted(set(numbers))
    return f"{ascending[0]}–{ascending[-1]}" if len(ascending) > 1 else str(ascending[0])


def _mean_share(shares: Sequence[float]) -> str:
    known = [share for share in shares if np.isfinite(share)]
    return f"{np.mean(known):.1%}" if known else "none"


def _header_facts(headers: Sequence[Header]) -> dict[str, str]:
    by_channels = {SameObjects(h.freqs, h.channel_width): h for h in headers}
    channels = sorted({channels_text(header) for header in by_channels.values()})
    if len(channels) > 3:
        channels[2:] = [f"and {len(channels) - 2} other sets of channels"]
    pols = dict.fromkeys(code for header in headers for code in header.pols)
    seconds = sorted({f"{header.integration_time[0]:.4g} s" for header in headers})
    facts = {
        "integrations": listing(seconds, 4),
        "channels": "\n".join(channels),
        "polarisations": ", ".join(polarisation.NAMES[code] for code in pols),
        "units": listing(sorted({header.units for header in headers})),
    }
    if contents := [header.ms_contents for header in headers if header.ms_contents]:
        others = sorted({name for each in contents for name in each.other_columns})
        facts["columns"] = ", ".join([f"{contents[0].column} (shown)", *others])
    return facts


def _antenna_facts(nights: Sequence[Night]) -> dict[str, str]:
    antennas = sorted(frozenset().union(*(night.antennas for night in nights)))
    absences = {a: [night.name for night in nights if a not in night.antennas] for a in antennas}
    absent = sorted((a for a in antennas if absences[a]), key=lambda a: -len(absences[a]))
    if not absent:
        return {"antennas": f"{len(antennas)}, none absent on any night"}
    lines = [f"{antenna} on {listing(absences[antenna], 4)}" for antenna in absent[:3]]
    if len(absent) > 3:
        lines.append(f"{listing(absent[3:])} on up to {len(absences[absent[3]])} of the nights")
    always = len(antennas) - len(absent)
    return {
        "antennas": f"{len(antennas)}, with {always} on every night",
        "  absent": "\n".join(lines),
    }


def _flag_facts(nights: Sequence[Night]) -> dict[str, str]:
    samples = [sample for night in nights for sample in night.samples]
    is_whole = len(samples) >= sum(len(night.files) for night in nights)
    is_whole &= all(sample.share_read == 1 for sample in samples)
    text = f"{_mean_share([night.flagged for night in nights])} in the visibility files"
    facts = {"flags": text if is_whole else f"{text}, from a sample of {len(samples)} of them"}
    # A wholly flagged file says nothing about which channels are worse than others.
    usable = [sample for sample in samples if sample.wholly_flagged < 1]
    if usable and all(np.array_equal(sample.freqs, usable[0].freqs) for sample in usable):
        mean = replace(usable[0], flagged=np.mean([sample.flagged for sample in usable], axis=0))
        if mean.flagged.any():
            facts["  by channel"] = f"|{mean.bars()}|"
    if len(nights) > _MOST_ROWS:
        shares = {n.name: np.fmax(n.flagged, n.flagged_by_tables) for n in nights}
        worst = sorted((name for name in shares if shares[name]), key=lambda name: -shares[name])
        if worst:
            facts["  most"] = ", ".join(f"{name} ({shares[name]:.1%})" for name in worst[:3])
    return facts


def _repeats(nights: Sequence[Night]) -> dict[str, str]:
    if len(nights) == 1:
        return {}
    depth = np.sum([night.covered for night in nights], axis=0)
    seen, repeated = np.count_nonzero(depth), np.count_nonzero(depth > 1)
    if repeated < _REPEATED * seen:
        return {"repeats": "the nights cover different LSTs"}
    return {
        "repeats": f"{repeated * _HOURS_PER_BIN:.2f} of {seen * _HOURS_PER_BIN:.2f} h of LST, "
        f"on up to {depth.max()} nights\n--stack-nights crosses them, for a deeper limit"
    }
