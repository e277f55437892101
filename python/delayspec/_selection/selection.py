"""Everything that headers and options settle. All checks happen here, before any work."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from delayspec._base.errors import InputError, listing
from delayspec._base.notes import Notes
from delayspec._base.settings.options import Options
from delayspec._base.types import Flags, Floats
from delayspec._input import polarisation
from delayspec._input.catalog import Catalog
from delayspec._input.hdf5 import is_hdf5
from delayspec._input.opening import open_sources
from delayspec._input.polarisation import Pol
from delayspec._input.source import Header
from delayspec._input.uvdata import header_of, read_with_pyuvdata
from delayspec._instrument.baseline_groups import Group
from delayspec._instrument.beam_option import is_beam_map
from delayspec._instrument.pairing import why_no_time_differences
from delayspec._result.variables import Units
from delayspec._selection.aliases import with_common_names
from delayspec._selection.array import (
    antenna_positions,
    check_geometry,
    stated_orientation,
)
from delayspec._selection.autos import Autos, choose_autos
from delayspec._selection.channels import (
    channels_in,
    choose_bands,
    frequency_axis,
    one_for_each_axis,
    span_text,
)
from delayspec._selection.corrections import Corrections
from delayspec._selection.formats import check_data_column, note_measurement_sets, note_mwa_feeds
from delayspec._selection.grouping import choose_baselines, choose_groups
from delayspec._selection.nights import without_nights
from delayspec._selection.repeats import note_gain_from_stacking, note_precession
from delayspec._selection.stacking import Night, deal_nights
from delayspec._selection.timeline import Timeline
from delayspec._selection.units import ScaledBand, scale_bands

#: So many baselines and times are read to tell whether the data are all zero.
_ROWS_SAMPLED = 16
SAME_DATA_TWICE = (
    "Both splits hold the same data{}, whose noise would look like a detection. Give independent "
    "data after --cross, or leave it out to interleave the times."
)


@dataclass(frozen=True, eq=False)
class Selection:
    options: Options
    headers: Sequence[Header]
    pols: Sequence[Pol]
    bands: Sequence[ScaledBand]
    groups: Sequence[Group]
    #: There is one for each group.
    timelines: Sequence[Timeline]
    #: These are the nights that are stacked, if any.
    nights: Sequence[Night]
    pairing: str
    autos: Autos
    #: These two name the kind of p_diff, or "none", for group averages and for single pairs.
    group_p_diff: str
    pair_p_diff: str
    units: Units
    x_orientation: str | None
    #: This is set if a sample of exactly zero is taken as missing.
    flags_zeros: bool
    notes: Notes

    @property
    def latitude(self) -> float:
        """The latitude of the array, in radians."""
        return self.headers[0].location[0]

    @property
    def splits(self) -> int:
        return self.timelines[0].splits

    @cached_property
    def freqs(self) -> Floats:
        """The frequencies of all channels that are read, in Hz."""
        return np.unique(np.concatenate([band.read_freqs for band in self.bands]))

    @cached_property
    def cross_pols(self) -> set[int]:
        codes = {code for pol in self.pols for _, code in pol.terms}
        return codes | {polarisation.reverse(code) for code in codes}

    @cached_property
    def auto_pols(self) -> set[int]:
        return {auto for code in self.cross_pols for auto in polarisation.feed_autos(code)}


def select(options: Options) -> Selection:
    notes = Notes()
    _refuse_shared_inputs(options)
    skipped: list[str] | None = [] if options.skip_unreadable else None
    corrections = Corrections(options)

    def catalog_of(items: Sequence[object]) -> Catalog:
        return Catalog(
            [
                corrections.applied(source)
                for source in open_sources(items, skipped, options.data_column)
            ]
        )

    catalogs = [catalog_of(items) for items in (options.files, options.cross) if items]
    catalogs = without_nights(catalogs, options.exclude_nights)
    auto_catalogs = [catalog_of(options.autos)] if options.autos else catalogs
    notes.add("unreadable_files", len(skipped or ()), ", ".join(skipped or ()))
    data_headers = [source.header for catalog in catalogs for source in catalog.sources]
    headers = list(data_headers)
    if options.autos:
        headers += [source.header for source in auto_catalogs[0].sources]
    check_data_column(options.data_column, data_headers)
    note_measurement_sets(options, headers, notes)
    note_mwa_feeds(headers, notes)

    x_orientation = _x_orientation(options, headers)
    stored = set.intersection(*(_stored_pols(catalog) for catalog in catalogs))
    if not stored:
        raise InputError("The two splits have no polarisation in common.")
    pols = polarisation.choose_pols(options.pol, stored, x_orientation)
    antennas = antenna_positions(data_headers)
    catalogs = with_common_names(catalogs, antennas, options.redundancy_tolerance, notes)
    auto_catalogs = auto_catalogs if options.autos else catalogs
    baselines = choose_baselines(options, catalogs, antennas, notes)
    check_geometry(data_headers, antennas, baselines, notes)
    nights = deal_nights(catalogs, options, notes) if options.stack_nights else []
    groups, timelines, pairing = choose_groups(
        options, catalogs, antennas, baselines, nights, notes
    )
    of_each = tuple(auto_catalogs * (len(timelines[0].catalogs) // len(auto_catalogs)))
    autos = choose_autos(options, of_each, groups, pols, notes)
    if (
        not autos.auto_antenna_of
        and options.times_per_slot == 1
        and max(t.slots for t in timelines) < 2
    ):
        raise InputError("Without autocorrelations, noise needs at least two times to difference.")

    first_headers = [source.header for source in catalogs[0].sources]
    axis = frequency_axis(first_headers)
    freqs = choose_bands(axis, options.band, options.channels, first_headers)
    other_catalogs = catalogs[1:]
    if options.autos:
        other_catalogs += auto_catalogs
    for catalog in other_catalogs:
        _check_covers(catalog, np.concatenate(freqs))
        axis = axis[_covered(catalog, axis)]
    bands, units = scale_bands(options, freqs, axis, pols, headers, x_orientation, notes)
    read = np.unique(np.concatenate([band.read_freqs for band in bands]))
    codes = {code for pol in pols for _, code in pol.terms}
    corrections.check_cover(groups, timelines, autos, read, codes, notes)
    only_zeros = _holds_only_zeros(catalogs[0], groups)
    notes.add("only_zeros", only_zeros)
    notes.add("no_time_bootstrap", options.mixes_times and options.bootstrap == "times")
    notes.add("unknown_signal_loss", options.has_time_operator and options.beam is None)
    if nights:
        notes.add("stacked_nights", len(nights), str(timelines[0].splits))
        note_precession(timelines, groups, float(read.max()), notes)
    else:
        note_gain_from_stacking(timelines, options, notes)
    group_p_diff, pair_p_diff = _p_diff(options, groups, pairing, notes)
    return Selection(
        options=options,
        headers=headers,
        pols=pols,
        bands=bands,
        groups=groups,
        timelines=timelines,
        nights=nights,
        pairing=pairing,
        autos=autos,
        group_p_diff=group_p_diff,
        pair_p_diff=pair_p_diff,
        units=units,
        x_orientation=x_orientation,
        flags_zeros=not only_zeros,
        notes=notes,
    )


def _refuse_shared_inputs(options: Options) -> None:
    first, second = (
        {item.resolve() if isinstance(item, Path) else id(item) for item in items}
        for items in (options.files, options.cross)
    )
    if in_both := first & second:
        item = in_both.pop()
        raise InputError(SAME_DATA_TWICE.format(f" ({item})" if isinstance(item, Path) else ""))


def _stored_pols(catalog: Catalog) -> set[int]:
    return {code for source in catalog.sources for code in source.header.pols}


def _x_orientation(options: Options, headers: Sequence[Header]) -> str | None:
    matters = any(set(name.lower()) & set("en") for name in options.pol)
    stated = stated_orientation(headers)
    if stated or not (matters or is_beam_map(options.beam)):
        return stated
    # Where a UVH5 file is silent, pyuvdata may know its telescope. It is slow to ask.
    path = headers[0].path
    if not (path and path.is_file() and is_hdf5(path)):
        return None
    return header_of(
        read_with_pyuvdata(path, "uvh5", read_data=False), str(path), path
    ).x_orientation


def _holds_only_zeros(catalog: Catalog, groups: Sequence[Group]) -> bool:
    """Return whether a few sampled rows are all zero, as in a forecast of sensitivity."""
    baselines = [baseline for group in groups for baseline in group.baselines]
    for fraction in (np.arange(_ROWS_SAMPLED) + 0.5) / _ROWS_SAMPLED:
        baseline = baselines[int(fraction * len(baselines))]
        times = catalog.times_of([baseline])
        sampled = np.unique(times[[0, int(fraction * len(times)), -1]])
        for located in catalog.locate(sampled, np.array([baseline])):
            header = located.source.header
            everything = np.arange(len(header.freqs)), np.arange(len(header.pols))
            for row in located.rows:
                if located.source.read(np.array([row]), *everything).data.any():
                    return False
    return True


def _covered(catalog: Catalog, freqs: Floats) -> Flags:
    headers = one_for_each_axis(source.header for source in catalog.sources)
    return np.asarray(np.any([channels_in(header, freqs) >= 0 for header in headers], axis=0))


def _check_covers(catalog: Catalog, freqs: Floats) -> None:
    headers, covered = [source.header for source in catalog.sources], _covered(catalog, freqs)
    if not covered.all():
        raise InputError(
            f"{listing([header.name for header in headers], 3)} lacks the channels from "
            f"{span_text(freqs[~covered])}; it has {span_text(frequency_axis(headers))}. "
            "Choose a band on channels that all inputs share."
        )


def _p_diff(
    options: Options, groups: Sequence[Group], pairing: str, notes: Notes
) -> tuple[str, str]:
    """Return the kind of p_diff that group averages can have, and that single pairs can."""
    notes.add("frequency_p_diff", options.p_diff == "frequency")
    if options.p_diff != "time" or options.stack_nights:
        return options.p_diff, options.p_diff
    redundant = any(len(group.baselines) > 1 for group in groups)
    for_groups = why_no_time_differences(options.times_per_slot, redundant)
    for_pairs = why_no_time_differences(
        options.times_per_slot, redundant and pairing != "same-baseline"
    )
    if for_groups:
        notes.add("no_p_diff", detail=for_groups)
    elif for_pairs and options.keep != "groups":
        notes.add("no_p_diff", detail=f"for single pairs {for_pairs}")
    return "none" if for_groups else "time", "none" if for_pairs else "time"
