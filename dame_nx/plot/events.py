"""`plot.changes` and `plot.anomalies`: when something happened, and to whom."""

from typing import Any

import numpy as np
from matplotlib.figure import FigureBase

from dame_nx.model.errors import check_count
from dame_nx.model.seeds import Seed
from dame_nx.plot.parts import arguments, style
from dame_nx.plot.parts.canvas import AxesLike, Canvas, Drawn
from dame_nx.plot.parts.timeline import Timeline, forest_height
from dame_nx.result import Result

_RATE = 0.05  # of false discoveries
_EXPECTED: dict[str, Any] = {"marker": "o", "linestyle": "", "mfc": "white", "mec": style.BLUE}
_PARTS = {"coefficients": "Coefficients", "additive": "Additive effects", "positions": "Positions"}


def changes(
    result: Result,
    *,
    level: float = 0.95,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """How much each part of the fit changed since the time before, from `Result.changes`.

    A peak that stands clear of its neighbours' bands is a break. Parts that never change are left
    out.

    Parameters
    ----------
    result : Result
    level : float
        The bands' probability.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    timeline = Timeline(arguments.samples_of(result).panel.times)
    table, canvas = result.changes(level), Canvas(1, ax, fig)
    (panel,) = canvas.axes
    entries = []
    for k, (part, words) in enumerate(_PARTS.items()):
        if (rows := table[table["part"] == part])["upper"].any():
            timeline.band(panel, rows, **style.series(k))
            entries.append((words, style.key(**style.series(k))))
    panel.set_ylim(bottom=0)
    timeline.mark(panel)
    style.dress(panel, y="Change in a typical pair\nsince the time before")
    if entries:
        canvas.legend(entries, below=True)
    return canvas.drawn


def anomalies(
    result: Result,
    graphs: Any = None,
    by: str = "pair",
    *,
    top: int = 15,
    seed: Seed = 0,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """The first rows of `Result.anomalies`: what was expected, what was observed, and the p-value.

    Red marks those that stand out even among so many, at a false discovery rate of 5%.

    Parameters
    ----------
    result : Result
    graphs, by, seed
        As in `Result.anomalies`.
    top : int
        How many rows to draw.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    panel, top = arguments.samples_of(result).panel, check_count("top", top, 1)
    table = result.anomalies(graphs, by, seed=seed)
    # Benjamini and Hochberg's rule. A sparse graph's table leaves out most of its pairs.
    tests = table.attrs["scored"]
    passed = np.flatnonzero(table["p_value"] <= _RATE * np.arange(1, len(table) + 1) / tests)
    table = table.head(top)
    rows = np.arange(len(table))
    colors = np.where(rows <= passed.max(initial=-1), style.RED, style.INK)
    link = " → " if panel.structure == "directed" else " – "
    who = [
        style.shortened(table[name], 18) for name in ("source", "target", "node") if name in table
    ]
    names = style.time_texts(list(table["time"]))
    if who:
        timed = graphs is not None or len(panel.times) > 1
        names = [
            link.join(ends) + f", {time}" * timed for time, *ends in zip(names, *who, strict=True)
        ]

    canvas = Canvas(1, ax, fig, alone=(6.4, forest_height(len(table)) + 0.6))
    (axes,) = canvas.axes
    axes.hlines(rows, table["expected"], table["observed"], colors=style.FAINT, zorder=1)
    axes.plot(table["expected"], rows, **_EXPECTED)
    axes.scatter(table["observed"], rows, c=colors, s=22, zorder=3)
    axes.set_yticks(rows, names, **style.literal())
    axes.set_ylim(len(rows) - 0.4, -0.6)
    style.dress(axes, x="Outcome" if by == "pair" else "Total outcome")
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [f"p = {p:.1g}" if p > 1e-9 else "p < 1e-09" for p in table["p_value"]])
    right.tick_params(length=0, labelsize=style.SMALL, labelcolor=style.INK)
    right.spines["right"].set_visible(False)
    entries = [
        ("Expected", style.key(**_EXPECTED)),
        ("Observed", style.key(marker="o", color=style.INK, ms=4.5)),
        ("Beyond chance", style.key(marker="o", color=style.RED, ms=4.5)),
    ]
    canvas.legend(entries, below=True)
    return canvas.drawn
