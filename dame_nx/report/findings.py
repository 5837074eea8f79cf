"""The sections on what the fit found: coefficients, the map, the structure and the nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dame_nx import plot
from dame_nx.export.regression_table import interval_text
from dame_nx.export.summary import Summary
from dame_nx.model.data.times import plain_label
from dame_nx.model.errors import counted
from dame_nx.plot.maps import evenly_spread
from dame_nx.plot.parts import style
from dame_nx.report.content import Pictures, Rows, Section, new_axes, new_figure, picture
from dame_nx.result import Result

_MOST_PATHS, _MOST_MAPS = 12, 6  # panels
_NAMED = 8  # nodes in a table
_LONGEST_NAME = 60
_PARTS = {
    "covariates": "Covariates",
    "additive": "Additive effects of the nodes",
    "positions": "Positions on the map",
    "error": "Unexplained",
}


def coefficients(result: Result, summary: Summary, level: float) -> Section:
    """The coefficients' averages, and the paths of those that change."""
    samples = result._samples
    names, family = samples.panel.covariate_names, samples.model.outcome
    table = summary.table.iloc[: len(names)]
    rows = [
        [name, _interval(row), _direction(row) if k else ""]
        for k, (name, row) in enumerate(zip(names, table.itertuples(), strict=True))
    ]
    scale = "the outcome"
    if family.latent:
        scale = (
            "a hidden score" if family.latent == "interval" else f"the log of the {family.latent}"
        )
        scale += ", with which the outcome rises,"
    blocks: list[Any] = [
        f"A coefficient is how much {scale} differs between two pairs that differ by one unit of "
        "that covariate, and are otherwise alike. It is an association, and need not be a cause. "
        "The intercept is the level for a pair whose covariates are all 0.",
        Rows(
            ["Covariate", "Coefficient", "Sign"],
            rows,
            "Averages over the times." * (len(result.times) > 1),
        ),
    ]
    beta = samples.draws["beta"][0, 0]
    moving = [name for name, path in zip(names, beta.T, strict=True) if np.ptp(path)]
    panels = [
        picture(
            plot.coefficients(result, name, level=level, ax=new_axes(3.4, 2.4)), f"{name} over time"
        )
        for name in moving[:_MOST_PATHS]
    ]
    if panels:
        caption = "Each coefficient over time. Where its band covers 0, its sign is not settled."
        if len(moving) > _MOST_PATHS:
            caption += f" These are the first {_MOST_PATHS} of {len(moving)}."
        blocks.append(Pictures(panels, caption))
    return Section("Coefficients", blocks)


def latent_map(result: Result, summary: Summary) -> Section | None:
    """The nodes' positions at some of the times."""
    panel, rank = result._samples.panel, result._samples.model.rank
    if not rank:
        return None
    times = [panel.times[t] for t in evenly_spread(panel.observed_times, _MOST_MAPS)]
    side = 4.2 if len(times) == 1 else 3.4
    axes = [new_axes(side, side) for _ in times]
    plot.layout(result, times, edges=None if len(times) == 1 else 0, ax=axes)
    panels = [
        picture(ax, f"The nodes' positions at {plain_label(time)}")
        for ax, time in zip(axes, times, strict=True)
    ]
    caption = (
        "Each dot is a node. Nodes in the same direction from the centre have alike partners, "
        "beyond what the rest of the model explains, and the more so the further out they are. "
    )
    if panel.structure == "directed":
        caption += "These are their positions as senders. "
    if rank == 1:
        caption += "This map has one dimension, which runs from left to right. "
    if rank > 2:
        caption += f"These are the first two of {rank} dimensions. "
    caption += (
        "Lines are the strongest edges." if len(times) == 1 else "All times share their axes."
    )
    return Section("Map", [Pictures(panels, caption), summary.after.get("Axes", "")])


def structure(result: Result, level: float) -> Section:
    """What the variance is made of, and when the fit changed most."""
    shares = result.variance_explained(level).groupby("part")["mean"]
    mean, lowest, highest = shares.mean(), shares.min(), shares.max()
    several = len(result._samples.panel.observed_times) > 1
    rows = [
        [words, f"{mean[part]:.0%}", *[f"{lowest[part]:.0%} to {highest[part]:.0%}"] * several]
        for part, words in _PARTS.items()
        if highest[part]
    ]
    header = ["Part", "Share", *["Over the times"] * several]
    blocks: list[Any] = [
        Rows(header, rows, "How much of the differences between pairs each part holds.")
    ]
    if len(result._samples.panel.observed_times) > 2 and len(changes := result.changes(level)):
        largest = changes.loc[changes["mean"].idxmax()]
        caption = (
            "How much each part changed since the time before. A peak that stands clear of the "
            "other times' bands is a break. "
        )
        if largest["mean"]:
            caption += f"The largest change came at {plain_label(largest['time'])}."
            ax = plot.changes(result, level=level, fig=new_figure(4.6, 3.4)).axes[0]
            blocks.append(Pictures([picture(ax, "The size of each time's changes")], caption))
    return Section("Structure", blocks)


def nodes(result: Result, level: float) -> Section | None:
    """The nodes with the most extreme additive effects, the movers and the unusual ones."""
    blocks: list[Any] = [*_extremes(result, level), *_movers(result, level), *_unusual(result)]
    return Section("Nodes", blocks) if blocks else None


def _extremes(result: Result, level: float) -> list[Rows]:
    table, found = result.additive_effects(level), []
    observed = [result.times[t] for t in result._samples.panel.observed_times]
    table = table[table["time"].isin(observed)]
    for role, part in table.groupby("role", sort=False) if "role" in table else [("", table)]:
        means = part.groupby("node", sort=False)["mean"].mean().sort_values(ascending=False)
        if count := min(_NAMED, len(means) // 2):
            ends = [means[:count], means[::-1][:count]]
            columns = [
                cells for end in ends for cells in (_names(end.index), map("{:+.3g}".format, end))
            ]
            verb = {"sender": "send", "receiver": "receive", "": "connect"}[str(role)]
            caption = (
                f"The nodes that {verb} most and least, beyond what their covariates and positions "
                "explain. This additive effect is what a node adds to each of its pairs"
                + ", on average over its times"
                * (len(observed) > 1)
            )
            rows = list(zip(*columns, strict=True))
            found.append(Rows(["Most", "Effect", "Least", "Effect"], rows, caption + "."))
    return found


def _movers(result: Result, level: float) -> list[Rows]:
    panel = result._samples.panel
    first, last = panel.observed_times[0], panel.observed_times[-1]
    shared = panel.available[first] & panel.available[last]
    if first == last or not result._samples.model.rank or not shared.any():
        return []
    start, end = panel.times[first], panel.times[last]
    table = result.movement(start, end, level)
    top = table.head(_NAMED)
    cells = _names(top["node"]), map(_interval, top.itertuples()), map(_p_text, top["p_value"])
    caption = (
        f"The nodes that moved most on the map from {plain_label(start)} to {plain_label(end)}. "
        f"A small p-value says that the move is unlikely to be chance. Of "
        f"{counted(len(table), 'node')}, {(table['p_value'] < 0.05).sum():,} are below 0.05, where "
        f"chance would give about {len(table) / 20:,.0f}."
    )
    return [Rows(["Node", "Distance", "p-value"], list(zip(*cells, strict=True)), caption)]


def _unusual(result: Result) -> list[Pictures]:
    if len(result._samples.panel.observed_times) < 2:
        return []
    ax = plot.anomalies(result, by="node", top=_NAMED, fig=new_figure(4.6, 3.2)).axes[0]
    caption = (
        "The nodes and times whose outcomes were least like those of the times around them, in "
        "total or in who the partners were. Red ones stand out even among so many."
    )
    return [Pictures([picture(ax, "The most unusual nodes and their times")], caption)]


def _p_text(p_value: float) -> str:
    """A p-value to three places."""
    return "" if pd.isna(p_value) else "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"


def _names(nodes: Sequence[Any]) -> list[str]:
    return style.shortened(nodes, _LONGEST_NAME)


def _interval(row: Any) -> str:
    return interval_text(row.mean, row.lower, row.upper)


def _direction(row: Any) -> str:
    return "positive" if row.lower > 0 else "negative" if row.upper < 0 else "not settled"
