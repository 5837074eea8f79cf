"""`plot.changes` and `plot.anomalies`: when something happened, and to whom."""

from matplotlib.figure import FigureBase

from dame_nx.plot.parts import arguments, style
from dame_nx.plot.parts.canvas import AxesLike, Canvas, Drawn
from dame_nx.plot.parts.timeline import Timeline
from dame_nx.result import Result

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
