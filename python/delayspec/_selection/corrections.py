"""A run's gains, flags and units: put on its sources, and checked to cover what it uses."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from delayspec._base.constants import SECONDS_PER_DAY
from delayspec._base.errors import InputError, listing
from delayspec._base.notes import Notes
from delayspec._base.settings.options import Options
from delayspec._base.types import Array, Flags, Floats, Integers
from delayspec._input import polarisation
from delayspec._input.catalog import Catalog, baseline_name, unordered
from delayspec._input.corrections import coverage, widening
from delayspec._input.corrections.flags import Flagged
from delayspec._input.corrections.gains import Calibrated
from delayspec._input.corrections.loading import Table, open_tables
from delayspec._input.corrections.matching import DataAxes, Match, Matcher
from delayspec._input.corrections.tables import GainFacts
from delayspec._input.recent import Recent, SameObjects
from delayspec._input.row_index import distinct, renumbered
from delayspec._input.source import UNCALIBRATED, Source, check_units, standard_units
from delayspec._input.views import InUnits, View
from delayspec._instrument.baseline_groups import Group, antennas_by_baseline
from delayspec._selection.autos import Autos
from delayspec._selection.channels import channels_in
from delayspec._selection.grouping import note_if_most
from delayspec._selection.timeline import Timeline, auto_times

#: The baselines in use are remembered for so many kinds of file.
_KINDS_KEPT = 8


class Corrections:
    def __init__(self, options: Options) -> None:
        self._gains = open_tables(options.calibration, "calibration")
        self._gain_matcher = None
        if self._gains:
            self._gain_matcher = Matcher(self._gains, widening.widened_gains(self._gains))
        self._flags = open_tables(options.flags, "flags")
        #: The key is the data's integration time, which sets how long a flag lasts.
        self._flag_matchers: dict[float, Matcher] = {}
        self._autos_set_noise = bool(options.autos) and options.noise != "differences"
        self._excludes_nights = bool(options.exclude_nights)
        self._units = options.vis_units and standard_units(options.vis_units)
        if self._units:
            check_units(self._units, "--vis-units")

    def applied(self, source: Source) -> Source:
        if self._gains or self._flags:
            data = DataAxes(source.header)
        if self._gain_matcher:
            matches = self._gain_matcher.matches(data)
            stated = _stated([match.table for match in matches] or self._gains[:1])
            source = Calibrated(source, data, matches, stated)
        if self._flags:
            source = Flagged(source, data, self._flag_matcher(source).matches(data))
        if self._units:
            source = InUnits(source, self._units)
        check_units(source.header.units, source.header.name)
        return source

    def _flag_matcher(self, source: Source) -> Matcher:
        seconds = float(f"{source.header.integration_time.min():.3g}")
        if seconds not in self._flag_matchers:
            axes = widening.widened_flags(self._flags, seconds / SECONDS_PER_DAY)
            self._flag_matchers[seconds] = Matcher(self._flags, axes)
        return self._flag_matchers[seconds]

    def check_cover(
        self,
        groups: Sequence[Group],
        timelines: Sequence[Timeline],
        autos: Autos,
        freqs: Floats,
        pols: Collection[int],
        notes: Notes,
    ) -> None:
        """Refuse tables that lack some of the data in use, and note what was assumed."""
        if not (self._gains or self._flags):
            return
        members: dict[Timeline, list[Group]] = {}
        for group, timeline in zip(groups, timelines, strict=True):
            members.setdefault(timeline, []).append(group)
        by_timeline = {timeline: antennas_by_baseline(own) for timeline, own in members.items()}
        findings = _Findings()
        stored = {*pols, *map(polarisation.reverse, pols)}
        for view, used in _in_use(_cross_correlations(by_timeline), freqs, stored):
            findings.check(view, used)
        if self._autos_set_noise:
            auto_pols = {auto for code in pols for auto in polarisation.feed_autos(code)}
            for view, used in _in_use(_autocorrelations(by_timeline, autos), freqs, auto_pols):
                if isinstance(view, Calibrated):
                    findings.check(view, used)
        findings.add_to(notes, sum(map(len, by_timeline.values())))
        unused = {table.axes.name for table in set(self._flags) - findings.tables_used}
        if not self._excludes_nights:  # The flags of those nights are meant to go unused.
            notes.add("unused_flags", len(unused), listing(sorted(unused), 3))


def _stated(tables: Sequence[Table]) -> GainFacts:
    """Return what the gains of one source say about its units, which must be the same in all."""
    for name in ("units", "pol_convention"):
        files = {getattr(table.facts, name): table.axes.name for table in tables}
        if len(files) > 1:
            values = "; ".join(f"{file} has {value!r}" for value, file in files.items())
            raise InputError(f"The calibration files differ in their {name}: {values}.")
    assert tables[0].facts is not None
    return tables[0].facts


@dataclass
class _Findings:
    """What the check of all sources found worth a note."""

    #: For each kind of note, these are the files or baselines that it concerns.
    names: dict[str, set[str]] = field(default_factory=dict)
    tables_used: set[Table] = field(default_factory=set)

    def check(self, view: Calibrated | Flagged, used: coverage.InUse) -> None:
        if isinstance(view, Calibrated):
            coverage.check_gains(used, view.matches)
            if view.source.header.units != UNCALIBRATED:
                self._add("calibrated_already", view.header.name)
        else:
            for first, second in coverage.check_flags(used, view.matches).tolist():
                self._add("baselines_without_flags", baseline_name(unordered((first, second))))
        for match in view.matches:
            if match.times.covered[used.dates].any():
                self._see(match, used)

    def _see(self, match: Match, used: coverage.InUse) -> None:
        self.tables_used.add(match.table)
        given, name = match.table.axes, match.axes.name
        if match.antennas and match.antennas.note:
            self._add(match.antennas.note, name)
        if match.table.facts:
            dates = used.data.dates[used.dates[match.times.covered[used.dates]]]
            if given is not match.axes and (given.times.nearest(dates) < 0).any():
                self._add("one_solution", name)
            return
        if np.isinf(match.axes.times.low[0]) and len(used.data.dates) > 1:
            self._add("flags_for_all_times", name)
        if np.isinf(match.axes.channels.low[0]):
            self._add("flags_for_all_channels", name)
        if given.pols and not match.axes.pols and set(used.pols) != set(given.pols):
            self._add("flags_for_all_pols", name)

    def _add(self, kind: str, name: str) -> None:
        self.names.setdefault(kind, set()).add(name)

    def add_to(self, notes: Notes, baselines: int) -> None:
        for kind, names in self.names.items():
            notes.add(kind, len(names), listing(sorted(names), 3))
        lacking = len(self.names.get("baselines_without_flags", ()))
        note_if_most(lacking, baselines, "baselines, which the flag files lack", notes)


#: This is a catalog, some of its baselines as rows of two antennas, and the indices of the times at
#: which they are used.
_Wanted = tuple[Catalog, Integers, Integers]


def _cross_correlations(by_timeline: dict[Timeline, Integers]) -> Iterator[_Wanted]:
    for timeline, baselines in by_timeline.items():
        for catalog in dict.fromkeys(timeline.catalogs):
            indices = [index for index, other in enumerate(timeline.catalogs) if other is catalog]
            own = np.any([timeline.places_in(index) for index in indices], axis=0)
            yield catalog, baselines, timeline.times[own]


def _autocorrelations(by_timeline: dict[Timeline, Integers], autos: Autos) -> Iterator[_Wanted]:
    for timeline, baselines in by_timeline.items():
        auto_baselines = [
            (autos.auto_antenna_of[a], autos.auto_antenna_of[a])
            for a in distinct(baselines).tolist()
            if a in autos.auto_antenna_of
        ]
        integration = timeline.catalogs[0].integration_time([tuple(baselines[0].tolist())])
        dates, lst = timeline.julian_date().ravel(), timeline.lst().ravel()
        times = auto_times(autos.catalogs[0], auto_baselines, dates, lst, integration)
        yield autos.catalogs[0], np.array(auto_baselines), times[times >= 0]


def _in_use(
    wanted: Iterable[_Wanted], freqs: Floats, pols: Collection[int]
) -> Iterator[tuple[Calibrated | Flagged, coverage.InUse]]:
    """Yield each view that applies tables, with what the run takes from it."""
    taken: dict[Source, Flags] = {}
    for catalog, baselines, times in wanted:
        for located in catalog.locate(distinct(times), baselines):
            if located.source not in taken:
                taken[located.source] = np.zeros(len(located.source.header.antenna_1), bool)
            taken[located.source][located.rows] = True
    antennas_in_use: Recent[tuple[Integers, Integers]] = Recent(_KINDS_KEPT)
    for source, is_taken in taken.items():
        channels = channels_in(source.header, freqs)
        codes = [code for code in source.header.pols if code in pols]
        if not (codes and channels.max() >= 0):
            continue
        stored = source.header.times
        dates, _ = renumbered(stored.of_row[is_taken], len(stored.dates))
        while isinstance(source, View):
            if isinstance(source, Calibrated | Flagged):
                ends = source.header.antenna_1, source.header.antenna_2
                stored_baselines, antennas = antennas_in_use.get(
                    (SameObjects(*ends), is_taken.tobytes()),
                    partial(_baselines_of, *ends, is_taken),
                )
                yield (
                    source,
                    coverage.InUse(
                        source.data,
                        dates,
                        channels[channels >= 0],
                        codes,
                        stored_baselines,
                        antennas,
                    ),
                )
            source = source.source


def _baselines_of(first: Array, second: Array, is_taken: Flags) -> tuple[Integers, Integers]:
    """Return the distinct (baseline, 2) of the rows that are taken, and their antennas."""
    keys = distinct(first[is_taken].astype(np.int64) << 32 | second[is_taken])
    baselines = np.column_stack(np.divmod(keys, 2**32))
    return baselines, distinct(baselines)
