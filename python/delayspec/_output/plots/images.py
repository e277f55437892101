"""Plots of two-dimensional arrays."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, SymLogNorm

from delayspec._base.errors import InputError
from delayspec._base.types import Floats
from delayspec._instrument.baseline_groups import horizon
from delayspec._output.plots.common import Node, axes_or_new, choose, title, units


def wedge(level: Node, *, ax: Axes | None = None, **selection: int | str) -> Axes:
    """Plot the power over (k⊥, k∥), with its sign and the horizon.

    The scale of colours is linear within the noise, and logarithmic beyond.

    Parameters
    ----------
    level : xarray.DataTree or xarray.Dataset
        `result["band0/cylindrical"]`, or what `cylindrical_average` returns.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new pyplot figure.
    **selection : int or str
        The polarisation to draw, such as `pol="xx"`. A string is a label and an integer is a
        position. Along any dimension that is not named, the first entry is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, which show power in mK² h⁻³ Mpc³ over wavenumbers in h/Mpc.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12)
    >>> result = delayspec.estimate(data, beam="gaussian:10")
    >>> ax = delayspec.plot.wedge(result["band0/cylindrical"])
    >>> ax.figure.savefig("wedge.png")
    """
    data, ax = choose(level, ("k_perpendicular", "delay"), selection), axes_or_new(ax)
    power = data["power"].transpose("delay", "k_perpendicular").values
    across, along = _edges(data["k_perpendicular"].values), _edges(data["k_parallel"].values)
    if np.isfinite(power).any():
        errors = data["sigma_noise"].values
        noise = 10 ** np.round(np.log10(np.median(errors[np.isfinite(errors)]) or 1))
        top, bottom = max(np.nanmax(power), 10 * noise), min(np.nanmin(power), -10 * noise)
        norm = SymLogNorm(noise, vmin=bottom, vmax=top)
        zero = float(np.asarray(norm(0.0)))
        shades = np.interp(np.linspace(0, 1, 256), [0, zero, 1], [0.1, 0.5, 1])
        colours = ListedColormap(colormaps["RdBu_r"](shades)).with_extremes(bad="0.7")
        image = ax.pcolormesh(across, along, power, norm=norm, cmap=colours)
        bar = ax.figure.colorbar(image, ax=ax, label=f"power [{units(data['power'])}]")
        step = int(np.log10(-top * bottom / noise**2) // 7) + 1
        decades = noise * 10.0 ** np.arange(step - 1, 40, step)
        bar.set_ticks([tick for tick in (*-decades[::-1], 0, *decades) if bottom <= tick <= top])
    metres = float(data["baseline_length"][0] / data["k_perpendicular"][0])
    per_ns = float(data["k_parallel"][-1] / data["delay"][-1])
    ax.plot(across, horizon(across * metres) * per_ns, "k--", linewidth=1, label="horizon")
    ax.legend(loc="upper right", fontsize="small")
    ax.set(xlabel=r"$k_\perp$ [$h$/Mpc]", ylabel=r"$k_\parallel$ [$h$/Mpc]", title=title(data))
    ax.set_ylim(along[0], along[-1])
    ax.locator_params(axis="x", nbins=5)
    return ax


def fringe_rates(level: Node, *, ax: Axes | None = None, **selection: int | str) -> Axes:
    """Plot a group's power by fringe rate and delay.

    Two curves show the rates at which the beam predicts the sky, and those that the weights pass.

    Parameters
    ----------
    level : xarray.DataTree or xarray.Dataset
        `result["band0/drift"]`, which a run has if it used `fringe_rate`, `time_average`, `notch`
        or `stack_nights`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new pyplot figure.
    **selection : int or str
        The spectrum to draw, such as `pol="xx"` or `group=2`. A string is a label and an integer is
        a position. Along any dimension that is not named, the first entry is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, which show power per mHz over delay in ns and fringe rate in mHz.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, channels=32, integration_time=120)
    >>> result = delayspec.estimate(data, beam="gaussian:10", fringe_rate="sky")
    >>> ax = delayspec.plot.fringe_rates(result["band0/drift"], group=0)
    >>> ax.figure.savefig("fringe_rates.png")
    """
    data, ax = choose(level, ("rate", "delay"), selection), axes_or_new(ax)
    rates, power = data["fringe_rate"].values, data["fringe_power"].values
    if (power > 0).any():
        norm = LogNorm(np.median(power[power > 0]) / 3, np.nanmax(power))
        image = ax.pcolormesh(data["delay"], rates, power, norm=norm, cmap="magma")
        # Rates without power would be white strips, in which the white curve is lost.
        shown = rates[(power > 0).any(axis=1)]
        if len(shown) > 1:
            ax.set_ylim(shown.min(), shown.max())
        ax.figure.colorbar(image, ax=ax, label=f"power [{units(data['fringe_power'])}]")
    ax.set(xlabel="delay [ns]", ylabel="fringe rate [mHz]", title=title(data))
    over = ax.inset_axes((0, 0, 0.3, 1), sharey=ax, xlim=(0, 1.05), facecolor="none")
    sky = data["sky_profile"] / data["sky_profile"].max()
    over.plot(sky, rates, color="#56B4E9", linestyle="--", label="the sky, predicted")
    over.plot(data["fringe_weight"], rates, color="white", label="passed by the weights")
    over.set_axis_off()
    handles, labels = over.get_legend_handles_labels()
    ax.legend(
        handles, labels, loc="upper right", facecolor="0.25", labelcolor="white", fontsize="small"
    )
    return ax


def _edges(centres: Floats) -> Floats:
    if len(centres) == 1:
        return np.array([0.8 * centres[0], 1.2 * centres[0]])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([max(2 * centres[0] - middles[0], 0), *middles, 2 * centres[-1] - middles[-1]])


def correlation(
    level: Node, *, noise_only: bool = False, ax: Axes | None = None, **selection: int | str
) -> Axes:
    """Plot the matrix of correlations between delays or between k bins.

    Parameters
    ----------
    level : xarray.DataTree or xarray.Dataset
        A level, or what a function such as `group_spectrum` returns, made with `covariance=True`.
    noise_only : bool
        Use `covariance_noise`, which lacks the signal-noise term, in place of `covariance`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new pyplot figure.
    **selection : int or str
        The spectrum to draw, such as `pol="xx"` or `group=2`. A string is a label and an integer is
        a position. Along any dimension that is not named, the first entry is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, which show correlations from −1 to 1 over delay in ns or k in h/Mpc.

    Examples
    --------
    >>> import delayspec
    >>> data, freqs = delayspec.simulate.toy_model()
    >>> spectrum = delayspec.group_spectrum(data, freqs, noise_variance=1, covariance=True)
    >>> ax = delayspec.plot.correlation(spectrum, noise_only=True)
    >>> ax.figure.savefig("correlation.png")
    """
    name = "covariance_noise" if noise_only else "covariance"
    if isinstance(level, xr.DataArray) or name not in level:
        raise InputError("A correlation matrix needs a level made with covariance=True.")
    dim = "k" if "k" in level.dims else "delay"
    data, ax = choose(level, (dim, f"{dim}_2"), selection), axes_or_new(ax)
    matrix, axis = data[name].values, data[dim].values
    with np.errstate(invalid="ignore"):
        scaled = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    image = ax.pcolormesh(axis, axis, scaled, vmin=-1, vmax=1, cmap="RdBu_r")
    ax.figure.colorbar(image, ax=ax, label="correlation" + " under noise alone" * noise_only)
    label = f"{dim} [{units(data[dim])}]"
    ax.set(xlabel=label, ylabel=label, title=title(data), aspect="equal")
    return ax
