"""The dimensions and coordinates of each level of the result."""

import numpy as np

from delayspec._averages.theory_windows import theory_axes
from delayspec._base.angles import mean_angle
from delayspec._base.constants import SECONDS_PER_DAY
from delayspec._base.types import Arrays, Floats
from delayspec._distributions.distribution import BIN_TERMS, GROUP_TERMS
from delayspec._estimator.time import fringe_spectrum
from delayspec._input.catalog import baseline_name, place_among
from delayspec._instrument.baseline_groups import antennas_used_by
from delayspec._instrument.pairing import list_pairs
from delayspec._result.sinks import Level
from delayspec._result.variables import LEVEL_DIMS
from delayspec._run.checks.night_sums import night_counts
from delayspec._run.layout import Layout
from delayspec._selection.stacking import StackTimeline
from delayspec._selection.timeline import cadence
from delayspec._selection.units import ScaledBand
from delayspec._verdict.ripples import ripple_delays


def band_attributes(band: ScaledBand) -> dict[str, object]:
    """Return the attributes that a band and each of its levels carry."""
    attributes: dict[str, object] = {
        "first_frequency": band.freqs[0],
        "last_frequency": band.freqs[-1],
        "channel_width": band.channel_width,
    }
    if band.geometry:
        attributes["redshift"] = band.geometry.redshift
    return attributes


def levels(layout: Layout, index: int) -> dict[str, Level]:
    """Return the layout of every level that the run writes in the band with this index."""
    band, binning = layout.selection.bands[index], layout.binnings[index]
    selection, groups = layout.selection, layout.selection.groups
    names = [list(map(baseline_name, group.baselines)) for group in groups]
    vectors = np.array([group.vector for group in groups])
    lengths, delays = np.linalg.norm(vectors, axis=1), band.by_pol[0].delays
    pol = {"pol": np.array([item.name for item in selection.pols])}
    delay, folded = {"delay": delays}, {"delay": binning.folded.centres}
    group = {
        "group": np.arange(len(groups)),
        "baselines": np.array([",".join(members) for members in names]),
        "n_baselines": np.diff(layout.first_baseline),
        "baseline_length": lengths,
        "baseline_angle": np.array([group.angle for group in groups]),
        **_components(vectors),
    }
    if band.geometry:
        group["k_perpendicular"] = band.k_perpendicular(lengths)
        delay["k_parallel"] = band.k_parallel(delays)
        folded["k_parallel"] = band.k_parallel(folded["delay"])
    baseline = {
        "baseline": np.array([name for members in names for name in members]),
        "group": np.repeat(group["group"], group["n_baselines"]),
        **_components(np.concatenate([group.vectors for group in groups])),
    }
    axes: dict[str, dict[str, Arrays]] = {
        "groups": {"pol": pol, "group": group, "delay": delay},
        "folded": {"pol": pol, "group": group, "delay": folded},
        "law": {"pol": pol, "group": group, "term": {"term": np.arange(GROUP_TERMS)}},
        "response": {"pol": pol, "frequency": {"frequency": band.freqs}},
        "noise": {"pol": pol, "baseline": baseline, "frequency": {"frequency": band.freqs}},
    }
    if selection.autos.auto_antenna_of:
        antenna = {"antenna": antennas_used_by(groups)}
        axes["autos"] = {"pol": pol, "antenna": antenna, "delay": {"delay": ripple_delays(delays)}}
    if layout.options.mixes_times:
        bins = fringe_spectrum.delay_bins(band.by_pol[0])
        axes["drift"] = {
            "pol": pol,
            "group": group,
            "rate": {"rate": np.arange(fringe_spectrum.RATES)},
            "delay": {"delay": np.bincount(bins, delays) / np.bincount(bins)},
        }
    if selection.nights:
        night = {
            "night": np.array([night.name for night in selection.nights]),
            "split": np.array([night.split for night in selection.nights]),
        }
        axes["nights"] = {"pol": pol, "night": night}
        counts = {"n_nights": night_counts(len(selection.nights))}
        axes["integration"] = {"pol": pol, "n_nights": counts}
    if layout.options.keep != "groups":
        axes["pairs"] = {"pol": pol, "pair": _pairs(layout, baseline["baseline"]), "delay": delay}
    if binning.cylindrical and binning.spherical:
        axes["cylindrical"] = {
            "pol": pol,
            "k_perpendicular": binning.cylindrical.coordinates,
            "delay": folded,
        }
        axes["spherical"] = {"pol": pol, "k": binning.spherical.coordinates}
    if binning.spherical:
        terms = {"term": np.arange(BIN_TERMS)}
        axes["spherical_law"] = {"pol": pol, "k": binning.spherical.coordinates, "term": terms}
    if layout.options.keep == "samples":
        pair = axes["pairs"]["pair"]
        time = _times(layout)
        axes["samples"] = {"pol": pol, "pair": pair, "time": time, "delay": delay}
        axes["times"] = {"split": {"split": np.arange(layout.selection.splits)}, "time": time}
    attributes = band_attributes(band) | {
        "confidence": layout.options.confidence,
        "pairs": selection.pairing,
        "splits": layout.selection.splits,
    }
    if layout.options.exclude_delays:
        attributes["exclude_delays"] = np.ravel(layout.options.exclude_delays)
    further_axes = _further_axes(layout, band, axes)
    return {
        name: Level(LEVEL_DIMS[name], main | further_axes[name], selection.units, attributes)
        for name, main in axes.items()
    }


def _further_axes(
    layout: Layout, band: ScaledBand, axes: dict[str, dict[str, Arrays]]
) -> dict[str, dict[str, Arrays]]:
    """Return, for each level, the axes that only its matrices and windows have."""
    further: dict[str, dict[str, Arrays]] = {name: {} for name in axes}
    if layout.options.covariance:
        for name in axes.keys() & {"pairs", "groups", "folded", "cylindrical"}:
            further[name]["delay_2"] = {"delay_2": axes[name]["delay"]["delay"]}
    if "spherical" in axes:
        further["spherical"]["k_2"] = {"k_2": axes["spherical"]["k"]["k"]}
    if layout.options.windows:
        longest = max(group.length for group in layout.selection.groups)
        k, k_perpendicular = theory_axes(band, longest)
        further["spherical"]["k_theory"] = {"k_theory": k}
        further["cylindrical"]["k_theory"] = {"k_theory": k}
        further["cylindrical"]["k_perpendicular_theory"] = {
            "k_perpendicular_theory": k_perpendicular
        }
    return further


def _components(vectors: Floats) -> Arrays:
    return dict(zip(("baseline_east", "baseline_north", "baseline_up"), vectors.T, strict=True))


def split_times(layout: Layout) -> Arrays:
    """Return the Julian date and the LST of each split, as (split, time)."""
    dates, lst = np.empty((2, layout.selection.splits, len(layout.sample_dates)))
    for timeline in dict.fromkeys(layout.selection.timelines):
        places = place_among(layout.sample_dates, timeline.julian_date()[0])
        dates[:, places], lst[:, places] = timeline.julian_date(), timeline.lst()
    return {"julian_date": dates, "split_lst": lst}


def mean_times(layout: Layout) -> tuple[Floats, Floats]:
    """Return the mean Julian date and the mean LST of each split."""
    longest = max(layout.selection.timelines, key=lambda timeline: timeline.slots)
    if isinstance(longest, StackTimeline):
        return longest.split_means()
    times = split_times(layout)
    return times["julian_date"].mean(axis=1), mean_angle(times["split_lst"].T)


def _pairs(layout: Layout, names: np.ndarray) -> Arrays:
    """Return the coordinates along `pair`, given the names of all baselines."""
    pairing, splits = layout.selection.pairing, layout.selection.splits
    listed = np.concatenate(
        [
            list_pairs(pairing, splits, len(group.baselines)) + np.array([0, first, 0, first])
            for group, first in zip(layout.selection.groups, layout.first_baseline, strict=False)
        ]
    )
    split_1, baseline_1, split_2, baseline_2 = listed.T
    return {
        "pair": np.arange(len(listed)),
        "baseline_1": names[baseline_1],
        "baseline_2": names[baseline_2],
        "split_1": split_1,
        "split_2": split_2,
        "group": np.repeat(np.arange(len(layout.selection.groups)), np.diff(layout.first_pair)),
    }


def _times(layout: Layout) -> Arrays:
    return {"time": layout.sample_dates, "lst": mean_angle(split_times(layout)["split_lst"])}


def observed_spans(layout: Layout) -> list[list[float]]:
    """Return the first and last Julian date and the first LST of each unbroken span of times."""
    timelines = dict.fromkeys(layout.selection.timelines)
    dates, first = np.unique(
        np.concatenate([t.julian_date().ravel() for t in timelines]), return_index=True
    )
    lst = np.concatenate([t.lst().ravel() for t in timelines])[first]
    gaps = np.flatnonzero(np.diff(dates) * SECONDS_PER_DAY > 1.5 * cadence(dates)) + 1
    spans = np.split(np.arange(len(dates)), gaps)
    return [[float(dates[i[0]]), float(dates[i[-1]]), float(lst[i[0]])] for i in spans]
