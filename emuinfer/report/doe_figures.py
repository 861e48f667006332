"""Figures of design studies."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from emuinfer.report.blocks import Document
from emuinfer.report.style import COLOURS, INK, grid, legend

_PANELS = {
    "log_likelihood_error": "log-likelihood error,\nposterior",
    "held_out_error": "held-out error,\nwhole box",
    "coverage": "95% coverage,\nwhole box",
}


def learning_figure(study: Document, target: str) -> Figure:
    """Draw each measure against the size of the design, with a column for each kernel."""
    curves = [curve for curve in study["curves"] if curve["target"] == target]
    kernels, designs, sizes = (
        list(dict.fromkeys(c[key] for c in curves)) for key in ("kernel", "design", "size")
    )
    figure, axes = grid(
        len(_PANELS), len(kernels), 6.0, left=0.9, top=0.55, hspace=0.2, wspace=0.22
    )
    for row, (measure, label) in zip(axes, _PANELS.items(), strict=True):
        for panel, kernel in zip(row, kernels, strict=True):
            for design, colour in zip(designs, COLOURS, strict=False):
                for rows, look in (
                    (curves, {"marker": "o", "ms": 3, "label": design}),
                    (study["rows"], {"ls": "", "marker": "_", "alpha": 0.5}),
                ):
                    chosen = [
                        r
                        for r in rows
                        if (r["target"], r["design"], r["kernel"]) == (target, design, kernel)
                    ]
                    values = np.array([r[measure] for r in chosen], dtype=float)
                    panel.plot([r["size"] for r in chosen], values, color=colour, **look)
            panel.set(xscale="log", yscale="linear" if measure == "coverage" else "log")
            panel.set_xticks(sizes, map(str, sizes))
            panel.set_xticks([], minor=True)
            panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            panel.yaxis.set_minor_formatter(NullFormatter())
            if goal := {"coverage": 0.95, "log_likelihood_error": study["tolerance"]}.get(measure):
                panel.axhline(goal, color=INK, lw=0.7, ls="--", label="goal")
        _share_limits(row, widen=measure != "coverage")
        row[0].set_ylabel(label)
    for top, bottom, kernel in zip(axes[0], axes[-1], kernels, strict=True):
        top.set_title(f"{kernel} kernel")
        bottom.set_xlabel("runs in the design")
    legend(figure)
    return figure


def _share_limits(panels: np.ndarray, widen: bool) -> None:
    """On a log scale, reach out to powers of ten, so that the axis always has labels."""
    limits = np.array([panel.get_ylim() for panel in panels])
    low, high = limits.min(), limits.max()
    if widen:
        low, high = 10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high))
    for panel in panels:
        panel.set_ylim(low, high)
