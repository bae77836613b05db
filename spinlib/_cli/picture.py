"""The figure that ``--plot`` draws."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from .._micromagnetics import Micromagnetics
from .._printing import caption


def draw(table: Micromagnetics, theory: Micromagnetics | None, path: Path) -> bytes:
    """Return four panels against T as the content of a file, with any `theory` dashed."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from ..plot import use_style

    content = io.BytesIO()
    with rc_context():
        use_style()
        figure = Figure(figsize=(7, 5.4))
        axes = figure.subplots(2, 2, sharex=True).ravel()
        _curves(axes, table, {"marker": "."}, labelled=True)
        title = caption(table).splitlines()[0]
        if theory is not None:
            _curves(axes, theory, {"linestyle": "--", "linewidth": 1.2}, labelled=False)
            title += f"\ndashed: {caption(theory).splitlines()[0].partition(' by ')[2]}"
        labels = "$M$ (MA/m)", "$A$ (pJ/m)", "$K$ (MJ/m$^3$)", r"$\chi$ (SI)"
        for ax, label in zip(axes, labels, strict=True):
            ax.set_ylabel(label)
            if len(ax.get_legend_handles_labels()[1]) > 1:
                ax.legend()
        for ax in axes[:3]:
            ax.axhline(0, color="0.7", linewidth=0.6)
        if any(np.isfinite(line.get_ydata()).any() for line in axes[3].lines):
            axes[3].set_yscale("log")
        if not (table.K.any() or table.K_cubic.any()):
            axes[2].text(0.5, 0.6, "$K = 0$", ha="center", transform=axes[2].transAxes)
        for ax in axes[2:]:
            ax.set_xlabel("$T$ (K)")
        figure.suptitle(title, fontsize="medium")
        figure.savefig(content, format=path.suffix[1:].lower())
    return content.getvalue()


def _curves(axes: np.ndarray, table: Micromagnetics, look: dict[str, Any], labelled: bool) -> None:
    def positive(chi: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(chi) & (chi > 0), chi, np.nan)

    panels = [
        {"$M_s$": table.Ms / 1e6},
        {"$A$": table.A * 1e12},
        {"uniaxial": table.K / 1e6},
        {"along the axis": positive(table.chi_parallel)},
    ]
    panels[3]["across the axis"] = positive(table.chi_perpendicular)
    if table.order != "ferromagnet":
        up, down = table.sublattice_Ms.T / 1e6
        panels[0] |= {"spins up": up, "spins down": down}
    if table.K_cubic.any():
        panels[2]["cubic"] = table.K_cubic / 1e6
    order = np.argsort(table.T)
    for ax, curves in zip(axes, panels, strict=True):
        for n, (label, values) in enumerate(curves.items()):
            ax.plot(table.T[order], values[order], f"C{n}", label=label if labelled else "", **look)
