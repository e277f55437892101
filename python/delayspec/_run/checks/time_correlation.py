"""Whether the noise of neighbouring times is independent, and what it costs if it is not."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delayspec._base.notes import Notes, Severity
from delayspec._base.types import Array, Floats
from delayspec._estimator.merging import Sums
from delayspec._estimator.streams import Streams
from delayspec._run.checks import probes
from delayspec._selection.selection import Selection
from delayspec._selection.streams.cells import cell_edges

#: The check looks at this many baselines of a group.
MOST_BASELINES = 4
#: It looks at this many groups.
MOST_GROUPS = 16
#: It measures the correlation at this many lags.
_LAGS = 32
#: It looks at this many noise cells of a run.
_CELLS = 3
#: It looks at no more delays than this.
_MOST_DELAYS = 64
#: A correlation of neighbours is worth a note from this size on ...
_NOTABLE = 0.15
#: ... if it reaches this many of its errors.
_SURE = 5.0
#: Errors that are too small by this factor are a serious fault.
_SERIOUS = 1.3


@dataclass(frozen=True)
class CorrelationSums(Sums):
    """Each array has three rows by lag: the weighted correlation, its weight, and the weighted
    correlation of what is left without each stream's mean."""

    #: These are from streams whose sky was taken out.
    noise: Floats
    #: These are from lone baselines, which keep their sky.
    with_sky: Floats
    #: This counts the noise cells that were looked at.
    cells: Floats

    @classmethod
    def zeros(cls) -> "CorrelationSums":
        return cls(np.zeros((3, _LAGS)), np.zeros((3, _LAGS)), np.zeros(1))


def tested_cells(block: slice, run_slots: int, cell_slots: int) -> list[slice]:
    """Return those of a run's few tested cells that lie in the `block`, counted from its start."""
    tested = _tested_slots(run_slots, cell_slots)
    inside = [slot - block.start for slot in tested if block.start <= slot < block.stop]
    if not inside:
        return []
    edges = cell_edges(block.stop - block.start, cell_slots)
    cells = np.unique(np.searchsorted(edges, inside, side="right") - 1)
    return list(map(slice, edges[cells].tolist(), edges[cells + 1].tolist()))


@functools.lru_cache(64)
def _tested_slots(total: int, cell_slots: int) -> list[int]:
    edges = cell_edges(total, cell_slots)
    cells = np.unique((len(edges) - 1) * (2 * np.arange(_CELLS) + 1) // (2 * _CELLS))
    return list(edges[cells].tolist())


def sums_of(cell: Streams, *, interleaved: bool) -> CorrelationSums:
    """Return inverse-variance sums of the correlation by lag, from streams without rephasing.

    The sky is taken out by differencing splits or, if those are the times, baselines. A lone
    baseline keeps its sky, so its sums stand apart.
    """
    _, baselines, _, channels = cell.shape
    if channels < probes.FEWEST_CHANNELS:
        return CorrelationSums.zeros()
    values, flags = np.where(cell.flags, 0, cell.data), cell.flags
    if not interleaved:
        values, flags = values[0] - values[1], flags[0] | flags[1]
    else:
        shape = (baselines, -1, channels)
        values, flags = (np.moveaxis(array, 0, 2).reshape(shape) for array in (values, flags))
        if (stop := baselines // 2 * 2) > 0:
            values, flags = values[:stop:2] - values[1::2], flags[:stop:2] | flags[1::2]
    spectra = probes.curvature(values[:, : 2 * _LAGS], flags[:, : 2 * _LAGS])
    spectra = spectra[..., :: -(-spectra.shape[-1] // _MOST_DELAYS)]
    # Steady crosstalk is correlated too, but is no noise: what is left without it must be so.
    has_data = np.abs(spectra).max(axis=-1, keepdims=True) > 0
    times = np.maximum(has_data.sum(axis=1, keepdims=True), 1)
    moving = _correlation(has_data * (spectra - spectra.sum(axis=1, keepdims=True) / times))
    moving[0, 1] -= moving[1, 1] / max(times.mean() - 1, 1)  # The mean's own share.
    sums = np.concatenate([_correlation(spectra), moving[:1]])
    if interleaved and baselines == 1:
        return CorrelationSums(np.zeros_like(sums), sums, np.ones(1))
    return CorrelationSums(sums, np.zeros_like(sums), np.ones(1))


def _correlation(spectra: Array) -> Floats:
    """Return weight × |correlation| and the weight by lag, for spectra (series, time, delay)."""
    size = np.abs(spectra)
    # Phases alone, so that neither a deep time nor a bright delay outweighs the others.
    phases = spectra / np.where(size > 0, size, 1)
    lags = min(_LAGS, spectra.shape[1])

    def by_lag(series: Array) -> Array:
        power = np.abs(np.fft.fft(series, 2 * series.shape[1], axis=1)) ** 2
        return np.asarray(np.fft.ifft(power.sum(axis=0), axis=0)[:lags])

    counts = np.rint(by_lag(size.max(axis=-1) > 0).real)
    mean = by_lag(phases) / np.maximum(counts, 1)[:, None]
    typical = np.hypot(np.median(mean.real, axis=1), np.median(mean.imag, axis=1))
    weight = counts * probes.independent_delays(spectra.shape[-1]) / 2.5
    return np.pad(
        [weight * np.interp(typical, *_phase_table()), weight], ((0, 0), (0, _LAGS - lags))
    )


@functools.cache
def _phase_table() -> tuple[Floats, Floats]:
    """Return a table of how well two Gaussian variables' phases agree, by their correlation."""
    rho = np.linspace(0, 1, 101)
    angles = (np.arange(200) + 0.5) * np.pi / 400
    roots = np.sqrt(1 - (rho[:, None] * np.sin(angles)) ** 2)
    return rho * (np.cos(angles) ** 2 / roots).mean(axis=1) * np.pi / 2, rho


def judge(
    selection: Selection, sums: CorrelationSums, noise_ratios: Sequence[float | None], notes: Notes
) -> None:
    """`noise_ratios` are those of differences to the autos' prediction."""
    ratios = [ratio for ratio in noise_ratios if ratio is not None]
    has_sky = not sums.noise.any()
    options = selection.options
    interleaved = options.stack_nights or not options.cross
    # Neighbouring times are crossed with each other, unless the splits are files or nights.
    biased = not (options.stack_nights or options.cross)
    # Neighbours that differ by all the predicted noise share none of it.
    if interleaved and min(ratios, default=0) > 1 - _NOTABLE:
        size = f"differences lack {max(1 - min(ratios), 0):.0%} of the predicted noise"
        notes.tested("time_correlation", size, failed=False)
        return
    total, weight, moving = sums.with_sky if has_sky else sums.noise
    if not weight[1]:
        notes.untested("time_correlation", "it needs consecutive times, and eight channels")
        return
    rho, errors = total / np.maximum(weight, 1e-300), 1 / np.sqrt(np.maximum(weight, 1e-300))
    # The magnitude of each cell's estimate is biased by its own error.
    floor = errors * np.sqrt(sums.cells[0])
    of_neighbours = min(rho[1], moving[1] * errors[1] ** 2)
    failed = bool(of_neighbours >= max(_NOTABLE, floor[1] + _SURE * errors[1]))
    size = f"neighbours correlate by {max(of_neighbours, 0):.0%} ± {floor[1]:.0%}"
    notes.tested("time_correlation", size, failed=failed)
    if not failed:
        return
    rho[2:][np.logical_or.accumulate(rho[2:] < floor[2:])] = 0
    factor = _error_factor(selection, rho)
    if interleaved and (options.noise == "differences" or not ratios):
        factor /= max(1 - rho[1], 1e-3)
    unfinished = rho[weight > 0][-1] > _NOTABLE
    detail = (
        f"neighbours by {rho[1]:.1%}. The errors are too small by a factor of "
        f"{'at least' if unfinished else 'about'} {float(f'{factor:.2g}'):,g}"
        + (", and same-baseline power holds a noise bias." if biased else ".")
    )
    doubtful = has_sky and not ratios
    if doubtful:
        detail += " A signal above the noise at most delays would look the same."
    serious = not doubtful and (factor > _SERIOUS or biased)
    notes.add("correlated_times", 1, detail, Severity.SERIOUS if serious else Severity.CAUTION)


def _error_factor(selection: Selection, rho: Floats) -> float:
    """Return the factor by which a correlation `rho` by lag widens the error of a run's mean."""
    slots = max(timeline.slots for timeline in selection.timelines)
    splits = 1 if selection.options.cross else selection.options.times_per_slot
    lags = np.arange(-min(slots - 1, _LAGS), min(slots, _LAGS + 1))
    offsets = np.subtract.outer(np.arange(splits), np.arange(splits))
    distance = np.abs(splits * lags[:, None, None] + offsets)
    between = np.where(distance < _LAGS, rho[np.minimum(distance, _LAGS - 1)], 0)
    crossed = 1 - np.eye(splits) * (splits > 1)
    terms = np.einsum("ij,lik,km,ljm->l", crossed, between, crossed, between, optimize=True)
    return float(np.sqrt(terms @ (1 - np.abs(lags) / slots) / crossed.sum()))
