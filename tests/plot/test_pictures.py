import datetime
import functools
import io
import itertools

import matplotlib as mpl
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import Ellipse
from matplotlib.text import Text
from PIL import Image

import dame_nx as dn
from dame_nx import plot
from dame_nx.plot.parts import style
from tests.posterior.handmade import complete, result_for
from tests.posterior.planted import planted

pytestmark = pytest.mark.filterwarnings("error")
DATES = tuple(datetime.date(2020, month, 1) for month in (1, 2, 6))
NAMES = ("$x$", r"$\frac{", "<b>&", "_hidden", "Россия", "Ελλάς", ("a", 1), 1, "1", "a b")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@functools.cache
def fitted(nodes=10, times=3, **options):
    samples, graphs = planted(nodes, times, jitter=0.05, **options)
    for graph in graphs.values():
        for k, node in enumerate(graph):
            graph.nodes[node].update(team=["$a$", "_b"][k % 2], size=k / 2)
    return dn.Result(samples, graphs)


def pictures(result):
    """Each picture that the fit has, as a function of where to draw."""
    model, times, node = result._samples.model, result.times, result.nodes[1]
    calls = {
        "layout": (times[-1],),
        "coefficients": ("x1",),
        "traces": ("beta",),
        "residuals": ("fitted",),
        "gof": ("degree_sd",),
        "node_gof": (node,),
        "forecast": (times[-1], (node, result.nodes[-1])),
    }
    if model.rank:
        calls |= {"eigenvalues": (), "trajectories": ()}
    if model.additive:
        calls["additive_effects"] = ()
    return {name: functools.partial(getattr(plot, name), result, *a) for name, a in calls.items()}


def texts(figure):
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return {text.get_text() for text in figure.findobj(Text) if text.get_visible()}


def points(ax):
    found = [c.get_offsets() for c in ax.collections if isinstance(c, PathCollection)]
    return np.concatenate(found)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "options",
    [
        {"family": "student", "rank": 1, "times": DATES, "absent": True},
        {"family": "count", "rank": 0, "times": ("$a", "b$", "c"), "additive": False},
        {"family": "binary", "rank": 1, "structure": "directed", "times": 1},
        {"family": "ordinal", "rank": 3, "structure": "directed", "absent": True},
        {"family": "censored", "rank": 2, "structure": "two-mode", "missing": 0.2},
    ],
    ids=lambda options: options["family"],
)
def test_every_picture_of_every_kind_of_fit_has_content(options):
    for name, draw in pictures(fitted(**options)).items():
        figure = draw()
        for ax in figure.axes:
            assert ax.has_data() and np.isfinite(ax.viewLim.get_points()).all(), name
        assert texts(figure)
        plt.close(figure)


def test_pictures_draw_where_they_are_told_and_touch_nothing_else(monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    plt.figure()  # settles the backend
    settings, state = dict(mpl.rcParams), np.random.get_state()[1].copy()  # noqa: NPY002
    for name, draw in pictures(fitted()).items():
        figure = mpl.figure.Figure()
        ax, other = figure.subplots(1, 2)
        assert draw(ax=ax) is ax, name
        assert ax.has_data() and not other.has_data() and len(figure.axes) == 2
    for part in mpl.figure.Figure().subfigures(1, 2):
        assert plot.layout(fitted(), [0, 1], color="team", fig=part) is part
    assert len(plt.get_fignums()) == 1
    assert dict(mpl.rcParams) == settings
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.mark.parametrize("rank", [0, 1, 2])
def test_layout_is_at_the_results_own_layout(rank):
    result = fitted(rank=rank)
    (ax,) = plot.layout(result, 1).axes
    np.testing.assert_allclose(points(ax), list(result.layout(1).values()))


def test_layout_shows_the_chosen_dimensions_and_role():
    result = fitted(structure="directed", rank=3)
    (ax,) = plot.layout(result, 1, dimensions=(3, 1), role="receiver", edges=0).axes
    np.testing.assert_allclose(points(ax), result.positions().query("time == 1")[["v3", "v1"]])


def test_grid_shares_its_axes_and_leaves_out_absent_nodes():
    axes = plot.layout(fitted(absent=True)).axes
    assert [ax.get_title() for ax in axes] == ["0", "1", "2"]
    assert [len(points(ax)) for ax in axes] == [10, 9, 10]
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in axes}) == 1


def test_layout_draws_the_strongest_edges():
    result = fitted()
    (ax,) = plot.layout(result, 0, edges=3).axes
    (lines,) = (c for c in ax.collections if isinstance(c, LineCollection))
    at = {tuple(place): node for node, place in result.layout(0).items()}
    drawn = {frozenset(at[tuple(end)] for end in line) for line in lines.get_segments()}
    edges = sorted(nx.get_edge_attributes(result.graphs[0], "weight").items(), key=lambda e: -e[1])
    assert drawn == {frozenset(pair) for pair, _ in edges[:3]}


@pytest.mark.parametrize(("d", "marked"), [((2, 1), False), ((3, -1), True)])
def test_only_a_negative_dimension_is_marked(d, marked):
    shown = texts(plot.layout(fitted(20, d=d), 0))
    assert any("negative" in text for text in shown) == marked


@pytest.mark.parametrize(("nodes", "least"), [(10, 10), (200, 15)])
def test_labels_do_not_overlap(nodes, least):
    figure = plot.layout(fitted(nodes, 1))
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text).padded(-1) for text in figure.axes[0].texts]
    assert len(boxes) >= least
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_awkward_labels_stay_text():
    result, names = fitted(NAMES), set(map(str, NAMES))
    assert names | {"$a$", "_b"} <= texts(plot.layout(result, 0, color="team", labels=True))
    assert names <= texts(plot.additive_effects(result, NAMES))
    assert names <= texts(plot.trajectories(result, NAMES))
    assert names <= texts(plot.gof(result, "degree", draws=5))
    assert {"('a', 1)", "_$a$"} <= texts(plot.node_gof({"_$a$": result}, ("a", 1), draws=5))
    assert any(NAMES[1] in text for text in texts(plot.forecast(result, 3, (NAMES[1], ("a", 1)))))


def test_colours_follow_the_attribute():
    def colours(color):
        figure = plot.layout(fitted(), 0, color=color, labels=False)
        return len(figure.axes), [tuple(c) for c in figure.axes[0].collections[-1].get_facecolor()]

    panels, teams = colours("team")
    assert panels == 1 and teams == teams[:2] * 5 and teams[0] != teams[1]
    for name in ("size", "dame_additive"):
        panels, amounts = colours(name)
        assert panels == 2 and len(set(amounts)) > 7
    assert len(set(colours({0: "a", 1: "b"})[1])) == 3


def test_paths_are_the_tables_values():
    result = fitted(times=(1990, 1991, 1995), absent=True)
    (ax,) = plot.coefficients(result, "x1", level=0.5).axes
    table = result.coefficients(0.5).query("covariate == 'x1'")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table[["time", "mean"]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*table["lower"], *table["upper"]}

    (ax,) = plot.eigenvalues(result).axes
    second = result.eigenvalues().query("dimension == 2")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), second["mean"])

    (ax,) = plot.additive_effects(result, highlight=0).axes
    line = next(line for line in ax.lines if line.get_color() == style.BLUE)
    first, last = result.additive_effects().query("node == 0")["mean"]
    np.testing.assert_allclose(line.get_ydata(), [first, np.nan, last])


def test_ellipses_reach_as_far_as_the_positions_sd():
    result = fitted(times=1)
    (ax,) = plot.trajectories(result, 3, level=1 - np.exp(-2)).axes  # a radius of 2 sd
    (ellipse,) = ax.findobj(Ellipse)
    box = ellipse.get_path().get_extents(ellipse.get_patch_transform())
    row = result.positions().iloc[3]
    np.testing.assert_allclose(ellipse.center, row[["u1", "u2"]].astype(float))
    np.testing.assert_allclose(box.size, 4 * row[["u1_sd", "u2_sd"]].astype(float), rtol=1e-3)


def test_traces_are_the_chains():
    result = fitted()
    axes = plot.traces(result, [("beta", "x1"), ("additive", 4), ("eigenvalue", 2)], time=1).axes
    at = result.posterior.sel(time=1, covariate="x1", node=4, dimension=2)
    for ax, name in zip(axes, ["beta", "additive", "eigenvalue"], strict=True):
        np.testing.assert_allclose([line.get_ydata() for line in ax.lines], at[name])


def test_animation_is_a_gif_and_plays_in_a_notebook(tmp_path):
    result = fitted(absent=True)
    animation = plot.animate(result, tmp_path / "moves.gif", steps=1, color="size", seconds=0.5)
    with Image.open(tmp_path / "moves.gif") as image:
        assert (image.n_frames, image.info["duration"]) == (3, 500)
    np.testing.assert_allclose(points(plt.gcf().axes[0]), list(result.layout(2).values()))
    assert animation._repr_html_().count("data:image/png") == 3


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.eigenvalues(fitted(rank=0)), "rank=1 or more"),
        (lambda: plot.trajectories(fitted(rank=0)), "rank=1 or more"),
        (lambda: plot.additive_effects(fitted(additive=False)), "additive=True"),
        (lambda: plot.animate(fitted(times=1)), "plot.layout"),
        (lambda: plot.animate(fitted(), "film.mp4"), ".gif"),
        (lambda: plot.layout(fitted(), 1990), "not one of the fitted times"),
        (lambda: plot.layout(fitted(), color="teem"), "Did you mean 'team'"),
        (lambda: plot.layout(fitted(), labels=["nobody"]), "not a node"),
        (lambda: plot.layout(fitted(), dimensions=(1, 3)), "3 is not a dimension"),
        (lambda: plot.layout(fitted(), role="sender"), "Only directed"),
        (lambda: plot.layout(fitted(), edges=-1), "whole number"),
        (lambda: plot.layout({}), "Result"),
        (lambda: plot.coefficients(fitted(), "intercpt"), "Did you mean 'intercept'"),
        (lambda: plot.coefficients(fitted(), ax=mpl.figure.Figure().gca()), "2 Axes or fig="),
        (lambda: plot.coefficients(fitted(), level=95), "between 0 and 1"),
        (lambda: plot.traces(fitted(), "u"), "identifies: use one of beta"),
        (lambda: plot.gof(fitted(), "degre"), "Did you mean 'degree'"),
        (lambda: plot.node_gof(fitted(), 0, "transitivity"), "for each node"),
        (lambda: plot.node_gof([fitted(), fitted(seed=1)], 0), "same graphs"),
        (lambda: plot.residuals(fitted(), "qq"), "quantiles"),
        (lambda: plot.forecast(fitted(), 3, (1, 1)), "two different nodes"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_a_figure_is_made(draw, message):
    with pytest.raises(dn.InputError, match=message):
        draw()
    assert not plt.get_fignums()


def test_eigenvalues_that_trade_places_do_not_seem_to_cross_zero():
    (ax,) = plot.eigenvalues(fitted(30, d=((9, -1), (1, -9), (9, -1)))).axes
    assert (ax.lines[0].get_ydata() > 0).all() and (ax.lines[1].get_ydata() < 0).all()


def test_equal_edges_are_all_drawn_by_default():
    result = fitted(20, family="binary", beta=(1, 0))
    (lines,) = plot.layout(result, 0).axes[0].findobj(LineCollection)
    assert len(lines.get_segments()) == result.graphs[0].size("weight") > 40


def test_by_default_every_node_has_its_strongest_edge():
    result = fitted(20, beta=(20, 0))
    (lines,) = plot.layout(result, 0).axes[0].findobj(LineCollection)
    at = {tuple(place): node for node, place in result.layout(0).items()}
    drawn = nx.Graph([[at[tuple(end)] for end in line] for line in lines.get_segments()])
    assert len(drawn.edges) <= 40
    for node, ties in result.graphs[0].adj.items():
        assert max(ties.items(), key=lambda tie: tie[1]["weight"])[0] in drawn[node]


def test_trajectories_stop_at_the_chosen_times():
    result = fitted(times=5)
    ellipses = plot.trajectories(result, 3, times=[3, 1]).findobj(Ellipse)
    expected = [result.layout(time)[3] for time in (1, 3)]
    np.testing.assert_allclose([ellipse.center for ellipse in ellipses], expected)


def test_a_mapping_gives_nodes_their_names():
    names = {2: "Accra", 7: "Oslo", "not fitted": "Lima"}
    for figure in (
        plot.layout(fitted(), 0, labels=names),
        plot.trajectories(fitted(), names),
        plot.trajectories(fitted(rank=1), names),
        plot.additive_effects(fitted(), names),
        plot.additive_effects(fitted(times=1), names),
    ):
        assert texts(figure) & set(names.values()) == {"Accra", "Oslo"}
    shown = {
        text.get_text(): text.xy for text in plot.layout(fitted(), 0, labels=names).axes[0].texts
    }
    np.testing.assert_allclose(shown["Oslo"], fitted().layout(0)[7])


@pytest.mark.mostly_slow
@pytest.mark.parametrize("times", [1, 2])
def test_long_labels_stay_apart_and_inside_the_figure(times, capsys):
    def long(word):
        return f"{'The Permanent Mission of ' * 2}{word}{' to the United Nations' * 2}"

    nodes, covariate = [long(k) for k in range(6)], long("x")
    graphs = complete(nodes, [long(t) for t in "ab"[:times]])
    for graph in graphs.values():
        nx.set_node_attributes(graph, {node: node for node in graph}, long("team"))
        nx.set_edge_attributes(graph, {e: k for k, e in enumerate(graph.edges)}, covariate)
    result = result_for(graphs, edge_covariates=[covariate])
    listed = plot.additive_effects(result, nodes)
    assert len({text for text in texts(listed) if "…" in text and "Nations" in text}) >= 6
    for figure in (
        listed,
        plot.layout(result, color=long("team")),
        plot.trajectories(result),
        plot.coefficients(result),
        plot.traces(result, [("additive", nodes[0]), ("beta", covariate), "fitted"]),
        plot.node_gof({long("fit"): result}, nodes[0], draws=3),
        plot.forecast(result, result.times[-1], [nodes[:2], nodes[2:4]]),
    ):
        figure.draw_without_rendering()
        frame = figure.bbox.padded(2)
        for text in figure.findobj(Text):
            if text.get_visible() and "…" in text.get_text():
                assert all(frame.contains(*at) for at in Text.get_window_extent(text).corners())
        assert sum(ax.get_position().size.prod() for ax in figure.axes) > 0.25
    assert capsys.readouterr() == ("", "")


def test_blocs_colour_the_layout_unless_the_nodes_have_their_own():
    def groups(result, color):
        (dots,) = plot.layout(result, 1, color=color, labels=False).axes[0].findobj(PathCollection)
        return pd.factorize(pd.Series(map(tuple, dots.get_facecolor())))[0].tolist()

    graphs = complete(range(12))
    result = result_for(graphs)
    for color, table in [("bloc", result.blocs()), (result.blocs(4),) * 2]:
        assert groups(result, color) == table.query("time == 1")["bloc"].factorize()[0].tolist()
    nx.set_node_attributes(graphs[1], {node: "ab"[node % 2] for node in range(12)}, "bloc")
    assert groups(result, "bloc") == [0, 1] * 6


def test_a_crowd_is_thinned_to_what_can_be_read():
    graphs = {t: nx.circulant_graph(2000, [1, 7, 50]) for t in range(2)}
    result = result_for(graphs, size=(1, 8), weight=None)
    (ax,) = plot.layout(result, 0, labels={n: f"n{n}" for n in range(2000)}).axes
    (lines,) = ax.findobj(LineCollection)
    assert len(points(ax)) == 2000 and len(lines.get_segments()) == 1500
    assert 5 <= sum(text.get_text().startswith("n") for text in ax.texts) <= 12

    (ax,) = plot.additive_effects(result).axes
    middle = result.additive_effects().groupby("time")["mean"].quantile([0.25, 0.75])
    assert set(ax.collections[2].get_paths()[0].vertices[:, 1]) == set(middle)
    assert len(ax.lines) < 10
