"""Residuals, forecasts and backtests of the pairs' outcomes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from dame_nx.checks.backtesting import LEVEL
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import chronological
from dame_nx.model.errors import InputError, check_choice
from dame_nx.model.seeds import Seed
from dame_nx.plot.parts import arguments, style
from dame_nx.plot.parts.canvas import AxesLike, Canvas, Drawn
from dame_nx.plot.parts.timeline import Timeline, intervals
from dame_nx.posterior.sampled_pairs import MOST_PAIRS, dyads_by_time, needs_sample
from dame_nx.result import Result

_RESIDUAL = "Observed − expected"
_MOST_POINTS = 5000
_SAMPLE = 100_000  # edges, and absent dyads, whose residuals stand for those of a large graph
_SCORES = {
    "rmse": "Root mean squared error",
    "coverage": f"Coverage of {LEVEL:.0%} intervals",
    "log_score": "Log score",
    "auc": "AUC",
    "new_auc": "AUC on new pairs",
    "average_precision": "Average precision",
}


def residuals(
    result: Result,
    kinds: Any = None,
    *,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """The observed pairs' outcomes less their expected values.

    Sparse graphs of over a million pairs are drawn from their edges and a weighted sample of their
    absent pairs. Their expected outcomes span orders of magnitude, so "fitted" and "time" then show
    the observed total divided by the expected one.

    Parameters
    ----------
    result : Result
    kinds : name or list of names, optional
        A panel for each. "histogram"; "quantiles", against a normal distribution's; "fitted",
        against the expected outcome, with the means of bins; "time", the middle 50% and 95% at
        each time. By default, those that suit the family and the number of times.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    samples = arguments.samples_of(result)
    data, continuous = samples.panel, not samples.model.outcome.zero_is_absent
    sampled = needs_sample(data, samples.model.outcome, range(len(data.times)))
    panels: dict[str, Callable[[Axes, pd.DataFrame], None]] = {
        "histogram": lambda ax, table: _histogram(ax, table, continuous, sampled),
        "quantiles": _quantiles,
        "fitted": lambda ax, table: _against_fitted(ax, table, continuous, sampled),
        "time": lambda ax, table: _over_time(ax, table, Timeline(result.times), sampled),
    }
    if kinds is None:
        suits = {"quantiles": continuous, "time": len(result.times) > 1}
        kinds = [kind for kind in panels if suits.get(kind, True)]
    kinds = arguments.at_least_one(arguments.listed(kinds), "kinds")
    for kind in kinds:
        check_choice("kinds", kind, panels)
    table = _predictions(result, sampled).dropna(subset=["observed", "mean"])
    table["residual"] = table["observed"] - table["mean"]
    canvas = Canvas(len(kinds), ax, fig, size=(3.6, 2.7), fewer="choose fewer with kinds=")
    for panel, kind in zip(canvas.axes, kinds, strict=True):
        panels[kind](panel, table)
    return canvas.drawn


def forecast(
    result: Result,
    times: Any,
    pairs: Any = None,
    *,
    covariates: Any = None,
    level: float = 0.95,
    seed: Seed = 0,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """Some pairs' observed outcomes and their forecasts with intervals, a panel each.

    Parameters
    ----------
    result : Result
    times, covariates, level, seed
        As in `Result.forecast`.
    pairs : (source, target) or a list of these, optional
        By default four, from a low forecast to a high one. Above 5,000 pairs they are chosen among
        the last time's edges.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    data = arguments.samples_of(result).panel
    chosen = None if pairs is None else _pairs(data, pairs)
    asked, last = None if chosen is None else Pairs(*np.transpose(chosen)), len(data.times) - 1
    if chosen is None and data.pair_count(last) > _MOST_POINTS:
        listed, y = data.listed(last)
        edges = listed.take(~np.isnan(y))
        if not edges.size:
            edges = next(data.blocks(last, _MOST_POINTS))
        asked = edges.take(slice(None, None, 1 + edges.size // _MOST_POINTS))
    labels = None if asked is None else _labelled(data, asked)
    table = result.forecast(times, covariates, level=level, seed=seed, pairs=labels)
    table = table.dropna(subset="mean")
    where = {node: i for i, node in enumerate(data.nodes)}
    sources, targets = (np.array([where[n] for n in table[end]]) for end in ("source", "target"))
    if chosen is None:
        ranked = table["mean"].groupby([sources, targets]).last().sort_values().index
        shares = (0.05, 0.5, 0.9, 0.99) if len(ranked) else ()
        chosen = list(dict.fromkeys(ranked[int(share * len(ranked))] for share in shares))
    parts = [table[(sources == i) & (targets == j)] for i, j in chosen]
    empty = [pair for pair, part in zip(chosen, parts, strict=True) if part.empty]
    if empty or not parts:
        which = (
            f"({data.nodes[empty[0][0]]!r}, {data.nodes[empty[0][1]]!r})" if empty else "any pair"
        )
        raise InputError(
            f"There is no forecast for {which}: a node is unavailable, or a covariate unknown, at "
            "the last fitted time. Choose other pairs, or give covariates=."
        )

    timeline = Timeline(data.times, list(table["time"].drop_duplicates()))
    past = timeline.x[: len(data.times)]
    link = "→" if data.structure == "directed" else "–"
    canvas = Canvas(len(parts), ax, fig, size=(3.7, 2.4), share_y=True, fewer="choose fewer pairs=")
    for k, (panel, (i, j), part) in enumerate(zip(canvas.axes, chosen, parts, strict=True)):
        pair = Pairs(np.array([i]), np.array([j]))
        panel.plot(past, [data.outcome(t, pair)[0] for t in range(len(past))], **style.OBSERVED)
        x = timeline.at(part["time"])
        intervals(panel, x, part["mean"], part["lower"], part["upper"], style.BLUE, "s")
        timeline.mark(panel)
        title = f" {link} ".join(style.shortened([data.nodes[i], data.nodes[j]], 18))
        style.dress(panel, title, y=str(data.weight or "Edge") * canvas.is_left(k))
    ahead = style.key(color=style.BLUE, marker="s", markersize=4, linestyle="-")
    entries = [("Observed", style.key(**style.OBSERVED)), (f"Forecast ({100 * level:g}%)", ahead)]
    canvas.legend(entries, below=True)
    return canvas.drawn


def backtest(
    table: pd.DataFrame,
    scores: Any = None,
    *,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """Each method's scores over the times forecast, a panel for each score.

    Parameters
    ----------
    table : DataFrame
        What `dn.backtest` returned. To draw several models, rename their `method` and concatenate.
    scores : name or list of names, optional
        By default, all the table's.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    known = [name for name in _SCORES if isinstance(table, pd.DataFrame) and name in table]
    if not known or not {"time", "method"} <= set(table) or table.empty:
        raise InputError(
            "plot.backtest takes the table that dn.backtest returns, with its time, method and "
            f"scores, not {table!r:.60}."
        )
    scores = arguments.at_least_one(known if scores is None else arguments.listed(scores), "scores")
    for name in scores:
        check_choice("scores", name, known)
    times = list(table["time"].drop_duplicates())
    timeline = Timeline([times[k] for k in chronological(times)])
    canvas = Canvas(len(scores), ax, fig, size=(3.5, 2.5), fewer="choose fewer with scores=")
    looks: dict[Any, dict[str, Any]] = {
        method: style.series(k) | {"marker": style.MARKERS[k % len(style.MARKERS)], "ms": 4}
        for k, method in enumerate(table["method"].unique())
    }
    for panel, name in zip(canvas.axes, scores, strict=True):
        for method, look in looks.items():
            panel.plot(timeline.x, timeline.spread(table[table["method"] == method], name), **look)
        if name == "coverage":
            panel.axhline(LEVEL, color=style.GREY, linewidth=0.7, zorder=0.5)
        timeline.mark(panel)
        better = {"rmse": "Lower is better", "coverage": ""}.get(name, "Higher is better")
        style.dress(panel, _SCORES[name], y=better)
    canvas.legend([(method, style.key(**look)) for method, look in looks.items()], below=True)
    return canvas.drawn


def _labelled(data: Panel, pairs: Pairs) -> list[tuple[Any, Any]]:
    return [(data.nodes[i], data.nodes[j]) for i, j in np.transpose(pairs).tolist()]


def _predictions(result: Result, sampled: bool) -> pd.DataFrame:
    """`predict`'s rows for the observed pairs or a sample, and the pairs that each stands for."""
    data, times = result._samples.panel, range(len(result.times))
    if not sampled and sum(map(data.pair_count, times)) <= MOST_PAIRS:
        return result.predict().assign(weight=1.0)
    tables = []
    for t, dyads in dyads_by_time(data, result._samples.model.outcome, _SAMPLE):
        pairs, weights = dyads.observed(data, t)
        if pairs.size:
            table = result.predict(pairs=_labelled(data, pairs), times=[data.times[t]])
            tables.append(table.assign(weight=weights))
    return pd.concat(tables, ignore_index=True)


def _pairs(data: Panel, pairs: Any) -> list[tuple[int, int]]:
    """The pairs' node indices, in the order in which the tables list them."""
    pairs = arguments.at_least_one(arguments.listed(pairs), "pairs")
    if len(pairs) == 2 and all(len(arguments.listed(end, data.nodes)) == 1 for end in pairs):
        pairs = [pairs]
    found = []
    for pair in pairs:
        ends = arguments.places(arguments.listed(pair), data.nodes, "node")
        ends = ends if data.structure == "directed" else sorted(ends)
        if len(ends) != 2 or (data.first_mode and not ends[0] < data.first_mode <= ends[1]):
            raise InputError(
                f"{pair!r} is not a pair of this fit: give two different nodes"
                f"{', one of each mode' if data.first_mode else ''}."
            )
        found.append((ends[0], ends[1]))
    return found


def _histogram(ax: Axes, table: pd.DataFrame, continuous: bool, sampled: bool) -> None:
    values = table["residual"].to_numpy()
    low, high = np.quantile(values, [0.001, 0.999])
    bins = int(np.clip(np.sqrt(len(values)), 8, 60))
    counts, edges = np.histogram(values, bins, (low, high), weights=table["weight"])
    ax.stairs(counts, edges, fill=True, color=style.BLUE, alpha=0.45)
    if continuous and values.std():
        x = np.linspace(low, high, 200)
        density = np.exp(-0.5 * ((x - values.mean()) / values.std()) ** 2) / np.sqrt(2 * np.pi)
        height = density / values.std() * len(values) * (edges[1] - edges[0])
        curve = ax.plot(x, height, color=style.INK, linewidth=1)[0]
        style.legend(ax, [("Normal", curve)], loc="upper left")
    if sampled:
        ax.set_yscale("log")
    style.dress(ax, x=_RESIDUAL, y="Pairs (from a sample)" if sampled else "Pairs")


def _quantiles(ax: Axes, table: pd.DataFrame) -> None:
    from scipy.special import ndtr, ndtri

    table = table.sort_values("residual")
    values, weights = table["residual"].to_numpy(), table["weight"].to_numpy()
    below, count = np.cumsum(weights) - weights / 2, weights.sum()
    # Evenly spaced along x: every point in the tails, and a sample of the middle.
    reach = ndtri(1 - 0.5 / count)
    ranks = np.unique(np.searchsorted(below[:-1], count * ndtr(np.linspace(-reach, reach, 400))))
    x, mean = ndtri(below[ranks] / count), values @ weights / count
    sd = np.sqrt((values - mean) ** 2 @ weights / count)
    ax.plot(x, mean + sd * x, color=style.INK, linewidth=1)
    ax.plot(x, values[ranks], "o", color=style.BLUE, markersize=2.5, markeredgewidth=0)
    style.dress(ax, x="Normal quantile", y=_RESIDUAL)


def _against_fitted(ax: Axes, table: pd.DataFrame, continuous: bool, sampled: bool) -> None:
    """Residuals of a discrete outcome lie on stripes, so only the bins' means say anything."""
    table = table.sort_values("mean")
    if continuous:
        shown = table.iloc[:: max(1, len(table) // _MOST_POINTS)]
        look: dict[str, Any] = {"s": 4, "alpha": 0.35, "linewidths": 0, "rasterized": True}
        ax.scatter(shown["mean"], shown["residual"], color=style.GREY, **look)
    count = int(np.clip(len(table) // 20, 1, 25))
    bins = table.groupby(np.arange(len(table)) * count // len(table))
    if sampled:
        _ratios(ax, bins["mean"].median(), bins)
        ax.set_xscale("log")
        return style.dress(ax, x="Expected outcome (from a sample)")
    mean, reach = bins["residual"].mean(), 2 * bins["residual"].sem()
    intervals(ax, bins["mean"].mean(), mean, mean - reach, mean + reach, style.BLUE)
    ax.axhline(0, color=style.INK, linewidth=0.7)
    style.dress(ax, x="Expected outcome", y=_RESIDUAL if continuous else "Mean residual ± 2 s.e.")


def _over_time(ax: Axes, table: pd.DataFrame, timeline: Timeline, sampled: bool) -> None:
    by_time = table.groupby("time", sort=False)
    if sampled:
        _ratios(ax, timeline.at(table["time"].drop_duplicates()), by_time)
        timeline.mark(ax)
        return style.dress(ax, x="Time (from a sample)")
    for tail in (0.025, 0.25):
        shares = {"mean": 0.5, "lower": tail, "upper": 1 - tail}
        spread = pd.DataFrame({name: by_time["residual"].quantile(q) for name, q in shares.items()})
        timeline.band(ax, spread.reset_index(), style.BLUE)
    ax.axhline(0, color=style.INK, linewidth=0.7)
    timeline.mark(ax)
    style.dress(ax, x="Time (middle 50% and 95%)", y=_RESIDUAL)


def _ratios(ax: Axes, x: Any, groups: Any) -> None:
    """Each group's weighted total of outcomes over that of their expected values."""
    ratios, errors = np.empty((2, len(groups)))
    for k, (_, group) in enumerate(groups):
        observed, expected = (group[name] * group["weight"] for name in ("observed", "mean"))
        ratios[k] = observed.sum() / expected.sum()
        errors[k] = 2 * np.linalg.norm(observed - ratios[k] * expected) / abs(expected.sum())
    intervals(ax, x, ratios, ratios - errors, ratios + errors, style.BLUE)
    ax.axhline(1, color=style.INK, linewidth=0.7)
    style.dress(ax, y="Observed ÷ expected ± 2 s.e.")
