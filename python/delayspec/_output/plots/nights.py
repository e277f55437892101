"""Plots of a stack of nights: whether it integrates down, and how each night behaves."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from delayspec._base.types import Floats
from delayspec._output.plots.common import MASKED_COLOUR, title, units

#: For each variable of the level `nights`: its label, its scale, and the value of a good night.
_PANELS = {
    "night_flag_fraction": ("flagged [%]", 100, None),
    "night_noise_excess": ("noise\nexcess", 1, 1),
    "night_excess_power": ("power at\nhigh delay", 1, 1),
    "night_gain": ("gain", 1, 1),
    "night_mismatch": ("mismatch\n[%]", 100, 0),
}
#: Up to this many nights are each named on the axis.
_MOST_TICKS = 10


def ideal_error(nights: Floats, splits: int) -> Floats:
    """Return the error of so many equal nights, in units of that of all their products.

    It falls as 1 / nights, but K = min(nights, splits) splits use only (K − 1) / K of the products.
    """
    used = 1 - 1 / np.minimum(nights, splits)
    return np.asarray(1 / (nights * np.sqrt(used)))


def integration(level: xr.Dataset, ax: Axes) -> Axes:
    """For one polarisation: the error and the scatter at high delay, against the nights used."""
    errors = level["sigma_high_delay"].values
    known = np.isfinite(errors) & (level["n_nights"].values > 1)
    nights, errors = level["n_nights"].values[known], errors[known]
    every = np.arange(nights[0], nights[-1] + 1)
    ideal = ideal_error(every, int(level.attrs["splits"]))
    ax.plot(every, errors[0] * ideal / ideal[0], color="black", lw=1, label="ideal")
    slow = errors[0] * np.sqrt(nights[0] / every)
    ax.plot(every, slow, color="0.6", lw=1, ls=":", label="1 / √nights")
    ax.plot(nights, errors, "o", color="#003F7F", mfc="none", ms=8, label="noise error")
    scatter = level["scatter_high_delay"].values[known]
    ax.plot(nights, scatter, "x", color="#D55E00", label="measured scatter")
    ax.set(xscale="log", yscale="log", xlabel="nights used", title=title(level))
    ax.set_ylabel(f"power at high delay [{units(level['sigma_high_delay'])}]")
    ax.set_xticks(nights, map(str, nights))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.legend(fontsize="small")
    return ax


def by_night(level: xr.Dataset) -> Figure:
    """For one polarisation: a panel for each measure of the nights. Suspect nights stand out."""
    figure = Figure(figsize=(9, 6.4), layout="constrained")
    names, named = level["night"].values, level["night_suspect"].values.astype(bool)
    # Nights are evenly spaced, so that a pause between two seasons does not squeeze them.
    places = np.arange(len(names))
    axes = figure.subplots(len(_PANELS), sharex=True)
    for ax, (name, (label, scale, good)) in zip(axes, _PANELS.items(), strict=True):
        values = scale * level[name].values
        if good is not None:
            ax.axhline(good, color="black", lw=0.8)
        if f"{name}_error" in level:
            errors = level[f"{name}_error"].values
            errors = errors * values if name == "night_noise_excess" else errors  # It is relative.
            ax.vlines(places, values - errors, values + errors, color="0.6", lw=1)
        ax.plot(places[~named], values[~named], "o", color="#003F7F", ms=4)
        ax.plot(places[named], values[named], "X", color=MASKED_COLOUR, ms=8)
        for place in places[named]:
            ax.axvspan(place - 0.5, place + 0.5, color=MASKED_COLOUR, alpha=0.11, lw=0)
        if not np.isfinite(values).any():
            ax.text(0.5, 0.7, "not measured", transform=ax.transAxes, ha="center", color="0.4")
        ax.set_ylabel(label)
        ax.margins(y=0.2)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.yaxis.set_major_locator(MaxNLocator(4))
    axes[0].set_ylim(0, 1.2 * max(np.nanmax(axes[0].dataLim.intervaly), 1))
    step = -(-len(names) // _MOST_TICKS)
    axes[-1].set_xticks(places[::step], map(str, names[::step]), fontsize="small")
    axes[-1].set(xlabel="night", xlim=(-0.5, len(names) - 0.5))
    figure.align_ylabels()
    return figure
