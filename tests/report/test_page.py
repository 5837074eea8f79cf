import dataclasses
import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import networkx as nx
import pytest

import dame_nx as dn
from dame_nx.export.regression_table import interval_text
from tests.posterior.handmade import complete, result_for
from tests.posterior.planted import planted
from tests.questions.stories import BREAK, fitted, quick_fit

TAGS = "html head meta title style body h1 h2 p nav a section figure figcaption div img details"
TAGS += " summary table thead tbody tr th td ul li"


class Page(HTMLParser):
    """The report of a result: its tags, sources, and texts by tag."""

    def __init__(self, result, folder, **options):
        super().__init__()
        self.tags, self.sources, self.texts, self.open = set(), [], [], None
        result.report(folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.open = attributes.get("role", tag)
        self.sources += [attributes["src"]] if "src" in attributes else []
        assert not any(name.startswith("on") for name in attributes)

    def handle_data(self, text):
        self.texts += [(self.open, text.strip())] if text.strip() else []

    def of(self, *tags):
        return [text for tag, text in self.texts if tag in tags]


def test_the_report_tells_the_planted_story_with_nothing_from_outside(tmp_path):
    result = fitted(switch=True)
    page = Page(result, tmp_path)
    assert {"Data", "Model", "Map", "Nodes", "Goodness of fit", "Methods"} <= set(page.of("h2"))
    assert page.sources and all(one.startswith("data:image/png;base64,") for one in page.sources)
    cells, slope = page.of("th", "td"), result.summary().table.loc["x"]
    assert cells[cells.index("x") + 1] == interval_text(*slope[["mean", "lower", "upper"]])
    assert cells[cells.index("Distance") + 2] == "0"
    assert f"The largest change came at {BREAK}." in " ".join(page.of("figcaption"))
    assert not any("poor fit" in alert for alert in page.of("alert"))
    assert not plt.get_fignums()


def test_failures_come_first(tmp_path):
    samples, _ = planted(30, 3, jitter=0.01)
    samples.draws["beta"][0] += 0.1
    flat = samples.draws | {"d": samples.draws["d"] / 100}
    page = Page(dn.Result(dataclasses.replace(samples, draws=flat)), tmp_path)
    converged, fits = page.of("alert")
    assert "not converged" in converged and "poor fit" in fits
    order = [tag for tag, _ in page.texts]
    assert order.index("alert") < order.index("h2")


def test_sections_that_do_not_apply_are_left_out(tmp_path):
    samples, _ = planted(20, 1, rank=0, additive=False, draws=200, jitter=0.01)
    page = Page(dn.Result(samples), tmp_path)
    assert "Map" not in page.of("h2") and not page.of("alert") and not page.sources
    assert "Distance" not in page.of("th")


@pytest.mark.filterwarnings("ignore:Glyph")
def test_labels_stay_text(tmp_path):
    names = [
        "<script>alert(1)</script>",
        '"><img src=x onerror=y>',
        "{{ 7 * 7 }}",
        r"$\frac{",
        "&lt;",
    ]
    graphs = complete([*names, ("a", 1)], ["<b>one", '"two"', "</td>"])
    for graph in graphs.values():
        nx.set_edge_attributes(graph, {edge: k for k, edge in enumerate(graph.edges)}, names[1])
    page = Page(result_for(graphs, edge_covariates=[names[1]]), tmp_path, title="<i>&</i>")
    assert page.tags <= set(TAGS.split())
    assert {*names, "<b>one", "</td>"} <= set(page.of("th", "td")) and page.of("h1") == ["<i>&</i>"]


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("structure", "family", "rank"), [("directed", "ordinal", 1), ("two-mode", "count", 3)]
)
def test_a_loaded_fit_of_any_kind_has_a_report(structure, family, rank, tmp_path):
    graphs, _ = dn.simulate(12, 2, structure=structure, family=family, seed=0)
    quick_fit(graphs, family=family, rank=rank, draws=20, warmup=20).save(tmp_path / "fit.nc")
    text = " ".join(Page(dn.load(tmp_path / "fit.nc"), tmp_path).of("p", "td"))
    assert f"2 {structure} networks of 12 nodes" in text and not re.search(r"\bnan\b", text)


def test_a_bad_path_is_refused_at_once(tmp_path):
    for path in (tmp_path, tmp_path / "no" / "report.html", 3):
        with pytest.raises(dn.InputError, match="file's name"):
            result_for(complete(range(4))).report(path)


def test_a_notebook_shows_the_summary():
    result = result_for(complete(range(4)))
    assert result._repr_html_() == result.summary()._repr_html_()
