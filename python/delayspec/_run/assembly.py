"""Puts the finished parts together as the result."""

import json

import numpy as np

from delayspec._base.notes.verdict import verdict_of
from delayspec._base.types import Arrays
from delayspec._result.format import FORMAT_VERSION
from delayspec._result.sinks import Sink
from delayspec._run.coordinates import (
    band_attributes,
    levels,
    mean_times,
    observed_spans,
    split_times,
)
from delayspec._run.layout import Layout
from delayspec._run.parts import Part, RunSums
from delayspec._run.scheduling.store import BATCH, TASK, Store, part_name
from delayspec._run.verdict_builder import VerdictBuilder
from delayspec._version import __version__


class Assembly:
    """A result in the making. It takes the parts in the order of their names."""

    def __init__(self, layout: Layout, sink: Sink) -> None:
        self.layout, self.sink = layout, sink
        self.sums, self.verdict = RunSums(), VerdictBuilder(layout)
        self._taken: set[str] = set()

    def takes_next(self, name: str) -> bool:
        """Return whether this part is the finished batch that comes next in the result."""
        return name == part_name(BATCH, len(self._taken))

    def take_the_rest(self, store: Store) -> None:
        for name in store.names():
            if not name.startswith(TASK) and name not in self._taken:
                self.take(name, store.get(name))

    def take(self, name: str, part: Part) -> None:
        if not self._taken:
            _lay_out(self.layout, self.sink)
        self._taken.add(name)
        self.sums.add(part.run_sums)
        for fragment in part.fragments:
            self.sink.write(fragment.path, fragment.index, fragment.variables | fragment.packed)
            self.verdict.see(fragment, self.sums)


def _lay_out(layout: Layout, sink: Sink) -> None:
    for index, band in enumerate(layout.selection.bands):
        sink.describe(f"band{index}", band_attributes(band))
        for name, level in levels(layout, index).items():
            sink.add_level(f"band{index}/{name}", level)
        for pol, used in enumerate(band.by_pol):
            sink.write(
                f"band{index}/response", (pol,), {"taper": used.taper, "response": used.kappa}
            )
        if layout.options.keep == "samples":
            sink.write(f"band{index}/times", (), split_times(layout))


def assemble(assembly: Assembly, store: Store, fingerprint: str = "") -> None:
    """Complete the result with the parts that it lacks, its averages and its verdict."""
    assembly.take_the_rest(store)
    layout, sink, sums, verdict = assembly.layout, assembly.sink, assembly.sums, assembly.verdict
    selection = layout.selection
    verdict.refuse_if_empty(sums)
    for index, pol in np.ndindex(len(selection.bands), len(selection.pols)):
        spherical = _write_averages(layout, sums, index, pol, sink)
        for fragment in verdict.test(index, pol, sums, spherical):
            sink.write(fragment.path, fragment.index, fragment.variables)
    notes, geometry = verdict.notes(sums), selection.bands[0].geometry
    mean_dates, mean_lst = mean_times(layout)
    sink.describe(
        "/",
        {
            "title": "21 cm delay power spectra",
            "format_version": FORMAT_VERSION,
            "delayspec_version": __version__,
            "options": json.dumps(layout.options.record()),
            "inputs": json.dumps([header.name for header in selection.headers]),
            "telescope": selection.headers[0].telescope,
            "location": np.array(
                [*np.degrees(selection.headers[0].location[:2]), selection.headers[0].location[2]]
            ),
            "mean_julian_date": mean_dates,
            "mean_lst": mean_lst,
            "observed": json.dumps(observed_spans(layout)),
            "cosmology": json.dumps(geometry.cosmology if geometry else None),
            "fingerprint": fingerprint,
            "x_orientation": selection.x_orientation or "",
            "pairs": selection.pairing,
            "notes": json.dumps(notes.records()),
            "tests": json.dumps(notes.outcomes()),
            "verdict": verdict_of(notes.records()),
            "summary": json.dumps(verdict.summary()),
        },
    )


def _write_averages(layout: Layout, sums: RunSums, band: int, pol: int, sink: Sink) -> Arrays:
    """Finish the sums over groups, and return the spherical level if there is one."""
    binning = layout.binnings[band]
    if not (binning.cylindrical and binning.spherical):
        return {}
    for index in range(binning.cylindrical.count):
        cylindrical = sums.cylindrical[band, pol, index].finish()
        sink.write(f"band{band}/cylindrical", (pol, index), cylindrical)
    totals, k = sums.spherical[band, pol], binning.spherical.coordinates["k"]
    spherical, distributions = totals.finish_with_limits(layout.options.confidence, 1, k)
    sink.write(f"band{band}/spherical", (pol,), spherical)
    sink.write(f"band{band}/spherical_law", (pol,), distributions)
    return spherical
