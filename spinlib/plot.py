"""The book's figure style and plot helpers. This module needs matplotlib."""

from typing import Any

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from ._theory.results.paths import Bands

__all__ = ["COLOURS", "bands", "points", "shades", "use_style"]

#: The colour of each method throughout the book, by the name that the library gives the method.
COLOURS = {
    "mean-field": "#888888",
    "rpa": "#0072B2",
    "callen": "#D55E00",
    "copeland-gersch": "#CC79A7",
    "swendsen": "#009E73",
    "mc": "#000000",
    "llg": "#E69F00",
    "qmc": "#6A3D9A",
    "semiclassical": "#56B4E9",
    "experiment": "#8C510A",
}

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_CYCLE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666"]
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=_CYCLE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "figure.constrained_layout.use": True,
    "figure.dpi": 120,
    "figure.facecolor": "white",
    "figure.figsize": (6.4, 4.0),
    "font.size": 11,
    "image.cmap": "viridis",
    "legend.fontsize": 10,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "mathtext.fontset": "dejavusans",
}


def use_style() -> None:
    """Give every later matplotlib figure the book's style.

    Like a style sheet, it changes only the settings that it names. To undo those that another
    library has made, call ``matplotlib.rcdefaults()`` first.
    """
    mpl.rcParams.update(_STYLE)


def points(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    error: ArrayLike | None = None,
    **style: Any,  # noqa: ANN401
) -> None:
    """Draw simulated or measured values as open markers, to set them apart from theory's lines.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    x, y, error : (n,) array_like
        The points, and the half-length of their error bars.
    **style
        Passed to ``ax.errorbar``: label, color, marker and so on.
    """
    look: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 4.5}
    look |= {"markerfacecolor": "white", "linestyle": "none", "elinewidth": 1, "zorder": 3}
    ax.errorbar(x, y, error, **look | normalize_kwargs(style, Line2D))


def bands(ax: Axes, path: Bands, **style: Any) -> None:  # noqa: ANN401
    """Draw the spin-wave branches along a path, with its corners marked and named.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    path : named tuple
        The result of ``solve(...).bands()``. Several temperatures get the colours of `shades`.
    **style
        Passed to ``ax.plot``. A label names the whole set once in the legend.
    """
    states = path.energies.reshape(-1, *path.energies.shape[-2:])
    label = style.pop("label", None)
    for energies, colour in zip(states, shades(len(states)), strict=True):
        look: dict[str, Any] = {"color": colour} | normalize_kwargs(style, Line2D)
        first, *_ = ax.plot(path.distance, energies, **look)
        if label is not None:
            first.set_label(label)
            label = None
    ax.set_xticks(path.ticks, path.labels)
    ax.grid(axis="x", color="0.85")
    ax.set(xlim=(path.ticks[0], path.ticks[-1]), xlabel="wave vector", ylabel="spin-wave energy")


def shades(n: int) -> list[tuple[float, ...]]:
    """Return `n` colours from dark to light, for curves ordered by a parameter such as T or S."""
    return [tuple(colour) for colour in mpl.colormaps["viridis"](np.linspace(0, 0.85, n))]
