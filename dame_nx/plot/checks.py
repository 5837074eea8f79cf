"""Observed statistics against their posterior predictive intervals."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch

from dame_nx.checks.gof import default_statistics
from dame_nx.export.attributes import time_index
from dame_nx.model.data.times import chronological
from dame_nx.model.errors import InputError
from dame_nx.model.seeds import Seed
from dame_nx.plot.parts import arguments, style
from dame_nx.plot.parts.canvas import AxesLike, Canvas, Drawn
from dame_nx.plot.parts.timeline import Timeline, intervals
from dame_nx.result import Result

# Drawn unless others are asked for, if they are among the fit's default statistics.
_USUAL = (
    *("degree", "out_degree", "in_degree", "reciprocity", "transitivity", "four_cycles"),
    *("centered_triads", "centered_four_cycles", "degree_distribution"),
    *("out_degree_distribution", "in_degree_distribution", "shared_partners"),
    *("degree_sd", "degree_mean"),
)
_WORDS = {
    "degree": "degree",
    "degree2": "two-step degree",
    "degree3": "three-step degree",
    "out_degree": "out-degree",
    "in_degree": "in-degree",
}
_TITLES = {
    **{name: words.capitalize() for name, words in _WORDS.items()},
    **{f"{name}_mean": f"Mean {words}" for name, words in _WORDS.items()},
    **{f"{name}_sd": f"Standard deviation of {words}" for name, words in _WORDS.items()},
    **{
        name: name.capitalize() for name in ("transitivity", "density", "clustering", "reciprocity")
    },
    **{f"{name}_distribution": f"Nodes by {words}" for name, words in _WORDS.items()},
    "shared_partners": "Edges by shared partners",
    "four_cycles": "Four-cycles",
    "centered_triads": "Triads beyond the degrees",
    "centered_four_cycles": "Four-cycles beyond the degrees",
}
_MOST_BARS = 300
_INSIDE: dict[str, Any] = {"marker": "o", "color": style.INK, "markeredgewidth": 0}
_OUTSIDE: dict[str, Any] = {"marker": "x", "color": style.RED, "markeredgewidth": 1.0}


def gof(
    result: Result,
    statistics: Any = None,
    *,
    time: Hashable | None = None,
    centered: bool = False,
    draws: int | None = None,
    level: float = 0.95,
    seed: Seed = 0,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """Observed statistics against the intervals that the fit predicts, a panel each.

    A statistic of whole graphs is drawn over time. One of nodes is drawn at one time, with the
    nodes in the order of their predictions (300 of them, evenly spaced, if there are more). A
    vector is also drawn at one time. Observations outside their interval are crosses.

    Parameters
    ----------
    result : Result
    statistics : optional
        Anything that `Result.gof` takes. By default, degrees and triads: as many as `ax`
        has room for, and at least four.
    time : optional
        The time of the nodes' statistics and of vectors; by default the last.
    centered : bool
        Subtract the predicted means, to see intervals that are narrow beside the statistic's range.
    draws, level, seed
        As in `Result.gof`.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    data = arguments.samples_of(result).panel
    wanted = None if time is None else data.times[time_index(data, time)]
    if statistics is None:
        statistics = [name for name in _USUAL if name in default_statistics(result._samples)]
        statistics = statistics[: None if ax is None else max(4, np.size(np.array(ax, object)))]
    table = result.gof(statistics, draws=draws, seed=seed, level=level)
    return draw_gof(result, table, wanted, centered, level=level, ax=ax, fig=fig)


def draw_gof(
    result: Result,
    table: pd.DataFrame,
    wanted: Hashable | None = None,
    centered: bool = False,
    *,
    level: float,
    ax: AxesLike | None,
    fig: FigureBase | None = None,
) -> Drawn:
    """The picture of `gof`, from the table that `Result.gof` gave."""
    table = table.assign(order=table["mean"])
    if centered:
        values = ["observed", "mean", "lower", "upper"]
        table[values] = table[values].sub(table["mean"], axis=0)
    vectors = _entries(table)
    names = table["statistic"].replace({label: name for label, (name, _) in vectors.items()})
    parts = dict(list(table.groupby(names, sort=False)))
    canvas = Canvas(len(parts), ax, fig, size=(3.9, 2.6), fewer="choose fewer with statistics=")
    timeline = Timeline(result.times)
    for panel, (name, part) in zip(canvas.axes, parts.items(), strict=True):
        style.dress(panel, statistic_title(str(name)), y="Less the prediction" if centered else "")
        if (by_node := part["node"].notna().any()) or part["statistic"].iloc[0] in vectors:
            shown = part["time"].iloc[-1] if wanted is None else wanted
            part = part[timeline.at(part["time"]) == timeline.at([shown])]
            when = f"t time {style.time_text(shown)}" * (len(result.times) > 1)
            if by_node:
                _by_node(panel, part)
                style.dress(panel, x=f"Nodes a{when}" if when else "Nodes")
            else:
                _by_entry(panel, part, [vectors[label][1] for label in part["statistic"]])
                style.dress(panel, x=when and f"A{when}")
        elif len(result.times) == 1 or part["time"].isna().all():
            _bars(panel, part)
            panel.set(xticks=[], xlim=(-2, 2))
        else:
            timeline.band(panel, part, style.BLUE)
            _observed(panel, timeline.at(part["time"]), part, 4 if len(part) <= 40 else 3)
            timeline.mark(panel)
    band = Patch(color=style.BLUE, alpha=0.35, linewidth=0)
    entries = [
        (f"Predicted ({100 * level:g}%)", band),
        ("Observed", style.key(**_INSIDE, markersize=4)),
        ("Observed outside", style.key(**_OUTSIDE, markersize=4)),
    ]
    canvas.legend(entries, below=True)
    return canvas.drawn


def node_gof(
    results: Result | Sequence[Result] | Mapping[Any, Result],
    node: Hashable,
    statistic: Any = "degree",
    *,
    draws: int | None = None,
    level: float = 0.95,
    seed: Seed = 0,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """One node's observed statistic over time, against what each of several fits predicts.

    Parameters
    ----------
    results : {name: Result}, list of Result or Result
        Fits of the same observations.
    node : label
    statistic : name or function
        A statistic of nodes, as `Result.gof` takes.
    draws, level, seed
        As in `Result.gof`.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    if not isinstance(results, Mapping):
        results = {f"Fit {k + 1}": each for k, each in enumerate(arguments.listed(results))}
    arguments.at_least_one(list(results), "results")
    for result in results.values():
        arguments.places([node], arguments.samples_of(result).panel.nodes, "node")
    tables = {}
    for name, result in results.items():
        table = result.gof(statistic, draws=draws, seed=seed, level=level)
        if table["statistic"].nunique() > 1 or table["node"].isna().all():
            raise InputError(
                f"statistic={statistic!r} must be one statistic with a value for each node, such "
                "as 'degree'. For others, use plot.gof."
            )
        tables[name] = table[[label == node for label in table["node"]]]
    (first, observed), *_ = tables.items()
    if observed.empty:
        raise InputError(f"Node {node!r} is never available in {first!r}: choose another.")
    for name, table in tables.items():
        if list(table["time"]) != list(observed["time"]) or not np.allclose(
            table["observed"], observed["observed"], atol=0, equal_nan=True
        ):
            raise InputError(
                f"The fits {first!r} and {name!r} differ in what they observed of {node!r}: "
                "compare fits of the same graphs."
            )

    times = list({time: None for result in results.values() for time in result.times})
    timeline = Timeline([times[k] for k in chronological(times)])
    canvas = Canvas(1, ax, fig, alone=(7.5, 3.8))
    (panel,) = canvas.axes
    panel.plot(timeline.x, timeline.spread(observed, "observed"), zorder=3, **style.OBSERVED)
    entries = [("Observed", style.key(**style.OBSERVED))]
    for k, (name, table) in enumerate(tables.items()):
        x = timeline.at(table["time"]) + 0.7 * timeline.gap * ((k + 0.5) / len(tables) - 0.5)
        color, marker = style.series(k)["color"], style.MARKERS[(k + 1) % len(style.MARKERS)]
        intervals(panel, x, table["mean"], table["lower"], table["upper"], color, marker)
        entries.append((name, style.key(color=color, marker=marker, markersize=4)))
    timeline.mark(panel)
    style.dress(panel, str(node), y=statistic_title(observed["statistic"].iloc[0]))
    canvas.legend(entries, below=True)
    return canvas.drawn


def statistic_title(name: str) -> str:
    """A built-in statistic's name in words. A user's own label stays as it is."""
    if lag := re.fullmatch(r"lag(\d+)_degree_correlation", name):
        return f"Correlation of degrees at lag {lag[1]}"
    return _TITLES.get(name, name)


def _bars(ax: Axes, table: pd.DataFrame) -> None:
    """Each row's interval as a bar, with its observed value."""
    x, few = np.arange(len(table)), len(table) <= 50
    height, width = table["upper"] - table["lower"], 0.7 if few else 1.0
    for bar in ax.bar(x, height, width, table["lower"], color=style.BLUE, alpha=0.35, linewidth=0):
        bar.sticky_edges.y.clear()
    _observed(ax, x, table, 4 if few else 2.5)


def _entries(table: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """The name and entry in each label `name[entry]` of a vector."""
    labels = table.loc[table["node"].isna() & table["time"].notna(), "statistic"].unique()
    found = {label: m for label in labels if (m := re.fullmatch(r"(.+?)\[(.*)\]", label))}
    return {label: (match[1], match[2]) for label, match in found.items()}


def _by_node(ax: Axes, table: pd.DataFrame) -> None:
    places = np.linspace(0, len(table) - 1, min(len(table), _MOST_BARS)).round().astype(int)
    table = table.sort_values("order").iloc[places]
    _bars(ax, table)
    _name_bars(ax, list(table["node"]) if len(table) <= 30 else [])


def _by_entry(ax: Axes, table: pd.DataFrame, entries: list[str]) -> None:
    _bars(ax, table)
    counts = all(entry.replace("-", "").isdigit() for entry in entries)
    if counts and any("-" in entry[1:] for entry in entries):  # wider bins: show their starts
        first = next(k for k, entry in enumerate(entries) if "-" in entry[1:])
        ax.axvline(first - 0.5, color=style.GREY, linewidth=0.7, linestyle=":")
        ax.annotate(
            " wider bins", (first, 0.95), xycoords=("data", "axes fraction"), size=style.SMALL
        )
        entries = entries[:first] + [entry.partition("-")[0] for entry in entries[first:]]
    _name_bars(ax, entries, math.ceil(len(entries) / (8 if counts else 30)) or 1)
    if table["observed"].max() > 300 and table["observed"].min() >= 0 and counts:
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)  # or the long tail would be flat
        ax.set_ylim(-0.3, 2 * table[["observed", "upper"]].max(axis=None))


def _name_bars(ax: Axes, labels: list[Any], step: int = 1) -> None:
    names = style.shortened(labels[::step], 14)
    upright = sum(map(len, names)) > 36
    ax.set_xticks(range(0, len(labels), step), names, rotation=90 * upright, **style.literal())
    ax.tick_params(axis="x", labelsize=style.SMALL - 2 * (len(names) > 20))


def _observed(ax: Axes, x: np.ndarray, table: pd.DataFrame, size: float) -> None:
    y = table["observed"].to_numpy()
    outside = ((y < table["lower"]) | (y > table["upper"])).to_numpy()
    for which, look in ((~outside, _INSIDE), (outside, _OUTSIDE)):
        ax.plot(x[which], y[which], linestyle="", markersize=size, zorder=3, **look)
