"""`plot.layout` and `plot.trajectories`: the nodes in the latent space."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.patches import Ellipse

from dame_nx.export.attributes import time_indices
from dame_nx.plot.parts import arguments, labels, style
from dame_nx.plot.parts.canvas import AxesLike, Canvas, Drawn
from dame_nx.plot.parts.scene import Scene
from dame_nx.plot.parts.space import Plane
from dame_nx.plot.parts.timeline import Timeline, zero_line
from dame_nx.posterior.estimates import check_level, estimates, label_column
from dame_nx.result import Result


def layout(
    result: Result,
    time: Any = None,
    *,
    color: Any = None,
    labels: Any = None,
    edges: int | None = None,
    dimensions: tuple[int, int] | None = None,
    role: str | None = None,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """The graph at its latent positions: one time, or a grid of times on shared axes.

    An axis whose eigenvalue is negative is dashed and named: along it, opposites attract. Below
    rank 2 the coordinates are those of `Result.layout`.

    Parameters
    ----------
    result : Result
    time : label or list of labels, optional
        By default up to six times, evenly spread; on a single `ax`, the last.
    color : str, {node: value} or DataFrame, optional
        A node attribute, such as "region" or "dame_additive". Numbers get a colour scale, unless
        they are whole and at most seven. "bloc" shows `Result.blocs`, unless your nodes have an
        attribute of that name; for k blocs, pass the table `result.blocs(k)`.
    labels : bool, list of nodes or {node: name}, optional
        Whom to name. By default, as many as have room, the outlying ones first. Names of over 32
        characters are cut in the middle. A mapping of over 500 nodes names the default ones.
    edges : int, optional
        How many edges of the highest weights to draw; 0 for none. By default each node's two
        strongest, or all if they are equal; and of more than 1,500 such, a fixed sample. Up to 100
        directed edges have arrowheads.
    dimensions : (int, int), optional
        The dimensions along x and y: (1, 2) by default.
    role : {"sender", "receiver"}, optional
        Which of a directed fit's positions to use: the senders' by default.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    plane = Plane(result, dimensions, role)
    if time is None:
        times = evenly_spread(list(range(len(result.times))), 6 if ax is None else np.size(ax))  # type: ignore[arg-type]
    else:
        times = _indices(result, time, "time")
    scene = Scene(result, plane, times, color, labels, edges, small=len(times) > 1)
    shape = plane.shape(scene.limits)
    canvas = Canvas(
        len(times), ax, fig, size=(3.3, 3.0 * shape + 0.35), share_x=True, share_y=True,
        alone=(6.4 + scene.coloring.has_key, 5.8 * shape + 0.8), fewer="choose fewer with time=",
    )  # fmt: skip
    for k, (panel, t) in enumerate(zip(canvas.axes, times, strict=True)):
        scene.draw(panel, t, plane.places[t])
        plane.frame(panel, scene.limits, canvas.is_left(k), canvas.is_lowest(k))
    scene.coloring.explain(canvas)
    for figure in dict.fromkeys(panel.figure.figure for panel in canvas.axes):
        figure.draw_without_rendering()
    for panel, t in zip(canvas.axes, times, strict=True):
        scene.name(panel, plane.places[t], scene.allocate(panel, t))
    return canvas.drawn


def trajectories(
    result: Result,
    nodes: Any = None,
    *,
    times: Any = None,
    level: float = 0.95,
    dimensions: tuple[int, int] | None = None,
    role: str | None = None,
    ax: AxesLike | None = None,
    fig: FigureBase | None = None,
) -> Drawn:
    """Some nodes' paths through the latent space, with credible ellipses at some times.

    A path joins those times, from an open circle to a named dot; a faint line follows it through
    the times between. All nodes' last positions are in grey. An undirected or two-mode fit of rank
    1 has its one coordinate drawn over all times instead.

    Parameters
    ----------
    result : Result
    nodes : node, list of nodes or {node: name}, optional
        By default five that are far apart.
    times : list of labels, optional
        By default up to five, evenly spread.
    level : float
        The ellipses' probability, under a normal approximation.
    dimensions, role : optional
        As in `layout`.
    ax, fig : optional
        Where to draw. `ax` is returned if given, and otherwise the figure.
    """
    arguments.need_rank(result, "latent positions")
    plane, level = Plane(result, dimensions, role), check_level(level)
    marked = None if times is None else sorted(set(_indices(result, times, "times")))
    span = list(range(marked[0], marked[-1] + 1) if marked else range(len(result.times)))
    if nodes is None:
        nodes = [plane.data.nodes[i] for i in plane.far_apart(span, 5)]
    names = arguments.names(nodes, result.nodes)
    chosen = arguments.at_least_one(list(names), "nodes")
    if not plane.latent:
        return _along_time(result, plane, names, level, Canvas(1, ax, fig))

    places, present = plane.places[span], plane.data.available[span]
    last = places[len(span) - 1 - present[::-1].argmax(axis=0), np.arange(present.shape[1])]
    # An ellipse's shape is the covariance times the chi-squared quantile.
    shapes = -2 * np.log1p(-level) * np.array([plane.covariance(t, chosen) for t in span])
    reach = np.sqrt(np.diagonal(shapes, axis1=2, axis2=3))
    extremes = [last, places[:, chosen] + reach, places[:, chosen] - reach]
    limits = plane.limits(np.concatenate([points.reshape(-1, 2) for points in extremes]))
    canvas = Canvas(1, ax, fig, alone=(6.4, 5.8 * plane.shape(limits) + 0.8))
    (panel,) = canvas.axes
    plane.cross(panel, span)
    panel.scatter(
        last[:, 0],
        last[:, 1],
        s=min(9, style.dot_area(len(last))),
        color="#C4C4C4",
        linewidths=0,
        rasterized=len(last) > 5000,
    )
    for k, i in enumerate(chosen):
        seen, look = np.flatnonzero(present[:, i]).tolist(), style.series(k)
        stops = (
            [t for t in seen if span[t] in marked or t == seen[-1]]
            if marked
            else evenly_spread(seen, 5)
        )
        for t in stops:
            _ellipse(panel, places[t, i], shapes[t, k], look["color"])
        panel.plot(*places[seen, i].T, linewidth=0.5, alpha=0.25, **look)
        panel.plot(*places[stops, i].T, linewidth=1.4, marker="o", markersize=3, **look)
        panel.plot(*places[stops[:1], i].T, "o", mfc="white", mec=look["color"], markersize=6)
        panel.plot(*last[i], "o", color=look["color"], markersize=7, zorder=4)
    plane.frame(panel, limits)
    if len(span) > 1:
        first, final = (style.time_text(result.times[span[t]]) for t in (0, -1))
        style.dress(panel, f"○ {first}  →  ● {final}")
    canvas.figure.figure.draw_without_rendering()
    offsets = labels.allocate(panel, last, names, style.NORMAL, 4, keep=True)
    for i, offset in offsets.items():
        labels.write(panel, names[i], last[i], offset, style.NORMAL)
    return canvas.drawn


def _indices(result: Result, times: Any, argument: str) -> list[int]:
    given = arguments.at_least_one(arguments.listed(times, result.times), argument)
    return time_indices(arguments.samples_of(result).panel, given)


def evenly_spread(items: list[int], most: int) -> list[int]:
    """At most so many, evenly spread, and always the last."""
    picks = np.linspace(len(items) - 1, 0, min(most, len(items))).round().astype(int)
    return [items[k] for k in picks[::-1]]


def _ellipse(ax: Axes, center: np.ndarray, shape: np.ndarray, color: str) -> None:
    values, vectors = np.linalg.eigh(shape)
    width, height = 2 * np.sqrt(np.maximum(values, 0))
    angle = np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0]))
    look: dict[str, Any] = {"facecolor": (color, 0.12), "edgecolor": (color, 0.4), "linewidth": 0.5}
    ax.add_patch(Ellipse(tuple(center), width, height, angle=angle, **look))


def _along_time(
    result: Result, plane: Plane, names: dict[int, str], level: float, canvas: Canvas
) -> Drawn:
    (ax,), timeline = canvas.axes, Timeline(result.times)
    timeline.crowd(ax, plane.places[:, :, 0])
    for k, i in enumerate(names):
        seen = np.flatnonzero(plane.data.available[:, i]).tolist()
        draws = [result._latent.positions(t, np.array([i]))[:, 0, 0] for t in seen]
        if seen:
            table = pd.DataFrame(estimates(np.transpose(draws), level))
            table["time"] = label_column(result.times, seen)
            timeline.band(ax, table, **style.series(k))
    zero_line(ax)
    timeline.mark(ax)
    count = plane.negative[:, 0].sum()
    note = f" (negative at {count} of {len(result.times)} times)" if count else ""
    style.dress(ax, y="u1" + note)
    canvas.legend(style.keys(names.values()))
    return canvas.drawn
