"""Several fits' estimates side by side, for a paper."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from dame_nx.checks.comparison import check_results
from dame_nx.export.summary import Table
from dame_nx.posterior.estimates import check_level

_MARKDOWN = re.compile(r"[\\`*_<>|&$~]|\](?=[(\[])")  # what would start markup, or end a cell


class RegressionTable(Table):
    """A table of text, in whose Markdown the names stay text too."""

    @property
    def _constructor(self) -> type["RegressionTable"]:
        return RegressionTable

    def to_markdown(self, *args: Any, **options: Any) -> Any:
        """As `DataFrame.to_markdown`, with the names of the rows and columns escaped."""

        def escaped(name: Any) -> str:
            return _MARKDOWN.sub(r"\\\g<0>", " ".join(str(name).split()))

        plain = pd.DataFrame(self).rename(index=escaped, columns=escaped)
        return plain.to_markdown(*args, **{"disable_numparse": True} | options)


def table(results: Any, level: float = 0.95) -> pd.DataFrame:
    """A regression table with a column for each fit.

    Parameters
    ----------
    results : {name: Result}, list of Result or Result
        Without names, the columns are "(1)", "(2)", ...
    level : float
        The intervals' probability.

    Returns
    -------
    pandas.DataFrame
        Text, ready for `to_latex()`, `to_html()` or `to_markdown()`. A cell is `mean [lower,
        upper]` from that fit's `summary().table`, to two digits of the interval's width, or empty
        if the fit has no such term. The coefficients come first, then the other parameters, and
        last the `family`, `rank`, and numbers of `nodes`, `times` and observed `pairs`.

    Examples
    --------
    >>> import dame_nx as dn
    >>> graphs, _ = dn.simulate(15, 3, rank=0, covariates=1, seed=0)
    >>> options = {"rank": 0, "draws": 400, "chains": 2, "seed": 0}
    >>> fits = {"plain": dn.fit(graphs, **options), "full": dn.fit(graphs, ["x1"], **options)}
    >>> list(dn.table(fits).index)
    ['intercept', 'x1', 'sigma2', 'family', 'rank', 'nodes', 'times', 'pairs']
    """
    level = check_level(level)
    if not isinstance(results, Mapping):
        listed = results if isinstance(results, Iterable) else [results]
        results = {f"({k + 1})": result for k, result in enumerate(listed)}
    check_results(results, "table")
    columns = [_sections(result, level) for result in results.values()]
    sections = [pd.DataFrame(list(section)).T for section in zip(*columns, strict=True)]
    whole = pd.concat(sections).fillna("")
    return RegressionTable(whole.set_axis([str(name) for name in results], axis=1))


def _sections(result: Any, level: float) -> list[dict[str, str]]:
    """One fit's cells by row: its coefficients, its other parameters and its sizes."""
    panel, model = result._samples.panel, result._samples.model
    rows = result.summary(level).table[["mean", "lower", "upper"]].itertuples()
    cells = [(name, interval_text(*numbers)) for name, *numbers in rows]
    sizes = {
        "family": model.family,
        "rank": str(model.rank),
        "nodes": f"{len(panel.nodes):,}",
        "times": f"{len(panel.times):,}",
        "pairs": f"{panel.observed_total:,}",
    }
    count = len(panel.covariate_names)
    return [dict(cells[:count]), dict(cells[count:]), sizes]


def interval_text(mean: float, lower: float, upper: float) -> str:
    """`mean [lower, upper]`, rounded to two digits of the interval's width."""
    form = ".3g"
    if 1e-5 <= upper - lower < 1e7:
        form = f"z.{max(0, 1 - math.floor(math.log10(upper - lower)))}f"
    return f"{mean:{form}} [{lower:{form}}, {upper:{form}}]"
