"""The draws in the order in which they were made."""

from collections.abc import Hashable
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import FigureBase

from dame_nx.export.attributes import time_index
from dame_nx.model.errors import InputError, suggest
from dame_nx.plot.parts import arguments, style
from dame_nx.plot.parts.canvas import AxesLike, Canvas, Drawn
from dame_nx.posterior import quantities
from dame_nx.result import Result

_EFFECTS = ("additive", "sender", "receiver", "additive_scale")
_VARIANCES = ("tau", "kappa", "additive_scale")


def traces(
    result: Result,
    parameters: Any = None,
    *,
    time: Hashable | None = None,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """Each chain's draws of the quantities that mix worst, with their R-hat and bulk ESS.

    Parameters
    ----------
    result : Result
    parameters : name, (name, label) or a list of these, optional
        A panel for each, named as in `Result.diagnostics`: "sigma2", ("beta", "intercept"),
        ("additive", "USA"), "u1", "fitted". Where that leaves a choice, the quantity of least ESS
        is drawn. By default, every parameter that does not belong to a node.
    time : optional
        Choose only among this time's quantities, where they vary over time.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    samples = arguments.samples_of(result)
    table = result._convergence.overall
    of_nodes = [*_EFFECTS, *result._latent.names]
    if parameters is None:
        parameters = list(table["parameter"].unique())
    elif isinstance(parameters, str | tuple):
        is_pair = len(parameters) == 2 and str(parameters[1]) not in samples.draws
        parameters = [parameters] if isinstance(parameters, str) or is_pair else parameters
    asked = [each if isinstance(each, tuple) else (each,) for each in arguments.listed(parameters)]
    if not asked and table.empty:
        raise InputError("The fit has too few draws to trace: sample on with result.extend(1000).")
    if any(each[:1] == (name,) for each in asked for name in [*of_nodes, "fitted"]):
        named = [each[1] for each in asked if len(each) == 2 and each[0] in of_nodes]
        table = result._convergence.table(arguments.places(named, result.nodes, "node"))
    if time is not None:
        time = result.times[time_index(samples.panel, time)]
        table = table[[label is None or label == time for label in table["time"]]]
    rows = [_worst(table, each) for each in arguments.at_least_one(asked, "parameters")]

    canvas = Canvas(len(rows), ax, fig, size=(3.5, 2.2), fewer="choose fewer with parameters=")
    for k, (panel, row) in enumerate(zip(canvas.axes, rows, strict=True)):
        draws = _draws(result, row)
        for c, values in enumerate(draws):
            panel.plot(values, color=style.series(c)["color"], linewidth=0.5, alpha=0.7)
        if row["parameter"] in _VARIANCES and 0 < 100 * draws.min() < draws.max():
            panel.set_yscale("log")
            panel.minorticks_off()
        panel.margins(x=0)
        parts = row["label"] if row["parameter"] == "fitted" else [row["label"]]
        label = ", ".join(style.shortened(parts, 32 // len(parts)))
        title = row["parameter"] + ("" if label == "noise" else f"[{label}]")
        if row["time"] is not None and len(result.times) > 1:
            title += f" at {style.time_text(row['time'])}"
        if np.isfinite(row["ess_bulk"]):
            title += f"\nR-hat {row['r_hat']:.3f}, ESS {row['ess_bulk']:,.0f}"
        style.dress(panel, title, x="Draw" * canvas.is_lowest(k))
        panel.title.set_fontsize(style.NORMAL)
    return canvas.drawn


def _worst(table: pd.DataFrame, asked: tuple[Any, ...]) -> pd.Series:
    """The row of least ESS among those of a parameter, or of a (parameter, label)."""
    names = list(table["parameter"].unique())
    if not 1 <= len(asked) <= 2 or not isinstance(asked[0], str) or asked[0] not in names:
        name = asked[0] if len(asked) in (1, 2) else asked
        raise InputError(
            f"{name!r} is not a parameter that this fit estimates and identifies: use one of "
            f"{', '.join(names)}, or a pair such as ('beta', 'intercept').{suggest(name, names)}"
        )
    rows = table[table["parameter"] == asked[0]]
    if len(asked) == 2:
        arguments.places([asked[1]], list(dict.fromkeys(rows["label"])), f"label of {asked[0]}")
        rows = rows[[label == asked[1] for label in rows["label"]]]
    return rows.sort_values("ess_bulk").iloc[0]


def _draws(result: Result, row: pd.Series) -> np.ndarray:
    """The (chain, draw) values of a row of the diagnostics."""
    samples, latent, label = result._convergence.samples, result._convergence.latent, row["label"]
    nodes = np.flatnonzero([node == label for node in result.nodes])
    groups = chain(
        quantities.overall(samples, latent),
        quantities.effects(samples, nodes),
        quantities.fitted(samples)
        if row["parameter"] == "fitted"
        else quantities.positions(latent, nodes),
    )
    group = next(g for g in groups if (g.parameter, g.time) == (row["parameter"], row["time"]))
    return group.draws[:, :, list(group.labels).index(label)]
