"""One screen about a fit, as text and as HTML."""

import html
import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.checks.convergence import Convergence
from dame_nx.export.latex import to_latex
from dame_nx.model.data.times import plain_label
from dame_nx.model.errors import counted
from dame_nx.model.families.choice import suited_family
from dame_nx.model.samples import Samples
from dame_nx.posterior.estimates import ESTIMATES, check_level, estimates, pooled
from dame_nx.posterior.identification import Latent
from dame_nx.posterior.persistence import allows_for_persistence
from dame_nx.posterior.predictive.prediction import tail_problem

_WIDTH = 88
_INDENT = 13
_MOST_ROWS = 15
_LONGEST_NAME = 26
_METHODS = {
    "exact": "Exact: every pair is counted.",
    "sampled": "Sampled, which is an approximation: the absent edges' part is estimated from a "
    'sample of them. method="exact" counts every pair.',
}
_INTERVALS = {
    True: "The intervals allow for errors that stay with a pair from one time to the next.",
    False: "The intervals take a pair's errors as new at each time.",
}
# The data support an axis if they settle its sign, and if the mean positions hold this share of its
# size. Where there is only noise the draws point every way, and the means hold far less.
_SURE_SIGN, _LEAST_SHARE = 0.975, 0.3


class Table(pd.DataFrame):
    """A DataFrame whose LaTeX compiles as it is: names escaped, numbers rounded, gaps blank."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """As `DataFrame.to_latex`, with other defaults for `escape`, `na_rep`, `float_format`."""
        return to_latex(self, *args, **({"na_rep": "", "float_format": _number} | options))


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """Headed paragraphs around a table. Print it, or let a notebook show it."""

    title: str
    before: dict[str, str]
    table: Table
    after: dict[str, str]
    _rows: list[list[str]]  # what is shown of the table, the header first

    def __repr__(self) -> str:
        def paragraphs(texts: dict[str, str]) -> str:
            return "\n".join(
                textwrap.fill(
                    text,
                    _WIDTH,
                    initial_indent=heading.ljust(_INDENT),
                    subsequent_indent=" " * _INDENT,
                    break_on_hyphens=False,
                )
                for heading, text in texts.items()
            )

        widths = [max(map(len, column)) for column in zip(*self._rows, strict=True)]
        table = "\n".join(
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in self._rows
        )
        return "\n\n".join([self.title, paragraphs(self.before), table, paragraphs(self.after)])

    def _repr_html_(self) -> str:
        def cell(tag: str, text: str, side: str) -> str:
            # In a span of its own, a dollar sign cannot pair with another to start a formula.
            safe = html.escape(text).replace("$", "<span>$</span>")
            return f'<{tag} style="text-align: {side}">{safe}</{tag}>'

        def table(rows: list[str]) -> str:
            return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"

        def paragraphs(texts: dict[str, str]) -> str:
            return table([cell("th", k, "left") + cell("td", v, "left") for k, v in texts.items()])

        rows = [
            cell("th", name, "left") + "".join(cell("td" if i else "th", c, "right") for c in cells)
            for i, (name, *cells) in enumerate(self._rows)
        ]
        parts = [cell("h4", self.title, "left"), paragraphs(self.before), table(rows)]
        return f"<div>{''.join(parts)}{paragraphs(self.after)}</div>"


def summarize(convergence: Convergence, widened: dict[str, np.ndarray], level: float) -> Summary:
    """Describe the data, the model, the best mode's estimates, and the chains."""
    samples, latent = convergence.best.samples, convergence.best.latent
    panel, level = samples.panel, check_level(level)
    table = _table(replace(samples, draws=widened), level)
    nuggets = _nuggets(samples)
    shown = np.r_[
        : min(_MOST_ROWS, len(panel.covariate_names)),
        len(panel.covariate_names) : len(table) - len(nuggets),
    ]
    before = {
        "Data": _data(samples),
        "Notes": " ".join(panel.notes),
        "Model": _model(samples),
        "Method": _METHODS[samples.method],
    }
    reading = f"Posterior means with {100 * level:g}% intervals."
    if len(panel.times) > 1:
        reading = (
            f"Averages over the observed times with {100 * level:g}% intervals, then the lowest "
            "and highest estimate at any one of them. "
        )
        reading += _INTERVALS[allows_for_persistence(samples)]
    if len(panel.covariate_names) > _MOST_ROWS:
        reading += (
            f" summary().table has {len(panel.covariate_names) - _MOST_ROWS} more covariates."
        )
    shares = ", ".join(f"{name} {draws.mean():.2f}" for name, draws in nuggets.items())
    after = {
        "Estimates": reading,
        "Nuggets": f"The share of variance that is new at each time: {shares}." * bool(shares),
        "Axes": _axes(latent),
        "Caution": tail_problem(samples),
        "Convergence": _convergence(convergence),
    }
    return Summary(
        "Additive and multiplicative effects model" + " over time" * (len(panel.times) > 1),
        {heading: text for heading, text in before.items() if text},
        table,
        {heading: text for heading, text in after.items() if text},
        _rows(table.iloc[shown], len(panel.covariate_names[:_MOST_ROWS])),
    )


def _data(samples: Samples) -> str:
    panel = samples.panel
    times = range(len(panel.times))
    pairs, observed = sum(map(panel.pair_count, times)), panel.observed_total
    nodes = counted(len(panel.nodes), "node")
    if panel.first_mode:
        nodes += f" ({panel.first_mode:,} and {len(panel.nodes) - panel.first_mode:,})"
    first, last = plain_label(panel.times[0]), plain_label(panel.times[-1])
    span = f" from {first} to {last}" if len(times) > 1 else ""
    text = f"{panel.structure.capitalize()}, {nodes}, {counted(len(times), 'time')}{span}. "
    text += f"{counted(observed, 'pair')} observed, {pairs - observed:,} missing."
    if absent := int((~panel.available).any(axis=0).sum()):
        text += f" {counted(absent, 'node')} unavailable at some time."
    return text


def _model(samples: Samples) -> str:
    model, panel = samples.model, samples.panel
    effects = "sender and receiver effects" if "sender" in samples.draws else "additive effects"
    kind = {True: "", False: "no ", "heterogeneous": "heterogeneous "}[model.additive]
    suited = suited_family(panel, exposure=panel.exposure is not None)
    family = f"Family {model.family}" + f", since {suited.reason}" * (suited.family == model.family)
    parts = [kind + effects, f"rank {model.rank}"]
    if model.rank:
        parts[-1] += f" with {model.eigenvalues} eigenvalues"
    if len(panel.times) > 1:
        parts.append(f"{model.kernel.replace('_', ' ')} kernel")
        parts[-1] += " with a nugget" * ("nugget" in samples.draws)
    for name, fixed in (("tau", model.fixed_tau), ("kappa", model.fixed_kappa)):
        if count := int(np.isfinite(fixed).sum()):
            parts.append(f"{name} fixed for {count} of {len(fixed)} processes")
    if count := int(np.isinf(model.fixed_kappa).sum()):
        parts.append(f"{count} of {len(model.processes)} processes constant over time")
    parts.append(f"priors on the {'standardised' if model.priors.standardize else 'raw'} data")
    rest = ", ".join(parts)
    return f"{family}. {rest[0].upper()}{rest[1:]}."


def _axes(latent: Latent) -> str:
    if not latent.names:
        return ""
    seen, rank = latent.panel.observed_times, latent.signs.shape[1]
    values, undirected = pooled(latent.eigenvalues)[:, seen], latent.panel.structure == "undirected"
    squares = np.nansum(latent.mean[seen] ** 2, axis=(0, 1)).reshape(-1, rank).sum(axis=0)
    sizes = np.abs(values).mean(axis=0).sum(axis=0) * (1 if undirected else 2)
    supported = squares > _LEAST_SHARE * sizes
    kinds: dict[str, list[str]] = {}
    for k, name in enumerate(latent.names[:rank]):
        clauses = []
        for sign, words in ((1, "like nodes attract along {}"), (-1, "opposites attract along {}")):
            sure = int(np.sum(np.mean(sign * values[..., k] > 0, axis=0) >= _SURE_SIGN))
            if sure and supported[k]:
                clauses.append(words + f" at {sure} of {len(seen)} times" * (sure < len(seen)))
        if undirected or not clauses:
            for clause in clauses or ["the data do not tell {} from noise"]:
                kinds.setdefault(clause, []).append(name)
    told = "; ".join(kind.format(" and ".join(names)) for kind, names in kinds.items())
    opening = "Eigenvalue k belongs to the axis uk of the positions. " * undirected
    return told and f"{opening}{told.capitalize()}."


def _nuggets(samples: Samples) -> dict[str, np.ndarray]:
    """{process: draws} of the nuggets that are estimated. One time says nothing about them."""
    if "nugget" not in samples.draws or len(samples.panel.times) == 1:
        return {}
    found = zip(samples.model.processes, pooled(samples.draws["nugget"]).T, strict=True)
    return {name: draws for name, draws in found if draws.any()}


def _table(samples: Samples, level: float) -> Table:
    panel = samples.panel

    def row(draws: np.ndarray) -> dict[str, float]:
        """From (draws, times)."""
        found = {key: float(x) for key, x in estimates(draws.mean(axis=1), level).items()}
        if (draws != draws[:, :1]).any():
            found |= {"lowest": draws.mean(axis=0).min(), "highest": draws.mean(axis=0).max()}
        return found

    # A time with no outcome, such as the first under a lag, would bring the prior into the average.
    seen = panel.observed_times
    beta, values = (pooled(samples.draws[name])[:, seen] for name in ("beta", "eigenvalue"))
    rows = [(name, beta[:, :, k]) for k, name in enumerate(panel.covariate_names)]
    name = "eigenvalue" if panel.structure == "undirected" else "singular value"
    rows += [(f"{name} {r + 1}", values[:, :, r]) for r in range(samples.model.rank)]
    noise = ["sigma2"] * (not samples.model.outcome.unit_variance) + ["rho", "nu"]
    rows += [(name, samples.draws[name].reshape(-1, 1)) for name in noise if name in samples.draws]
    rows += [(f"nugget {name}", draws[:, None]) for name, draws in _nuggets(samples).items()]
    columns = [*ESTIMATES, *["lowest", "highest"] * (len(panel.times) > 1)]
    return Table([row(draws) for _, draws in rows], [name for name, _ in rows], columns)


def _rows(table: Table, coefficients: int) -> list[list[str]]:
    """The table as text, in which the first so many rows are marked if they are constant."""
    rows = [["", *table.columns]]
    for k, (name, *values) in enumerate(table.itertuples()):
        if len(name) > _LONGEST_NAME:
            name = f"{name[: _LONGEST_NAME - 13]}...{name[-10:]}"
        rows.append([name, *("" if np.isnan(value) else _number(value) for value in values)])
        if k < coefficients and np.isnan(values[-1]):
            rows[-1][-2] = "constant"
    return rows


def _number(value: float) -> str:
    if value and not 1e-4 <= abs(value) < 1e6:
        return f"{value:.2e}"
    if abs(value) >= 999.5:
        return f"{value:.0f}"
    return f"{value:#.4g}".rstrip(".") if abs(value) >= 1 else f"{value:#.3g}"


def _convergence(convergence: Convergence) -> str:
    samples = convergence.samples
    chains, length = samples.draws["beta"].shape[:2]
    text = f"{counted(chains, 'chain')} of {counted(length, 'draw')}"
    text += f" (warmup {samples.warmup:,}, thin {samples.thin:,}). "
    if convergence.problem:
        return text + convergence.problem
    if len(table := convergence.overall):
        text += (
            f"Over {len(table):,} coefficients, eigenvalues and hyperparameters, R-hat is at most "
            f"{table['r_hat'].max():.3f}, bulk ESS at least {table['ess_bulk'].min():,.0f} and "
            f"tail ESS at least {table['ess_tail'].min():,.0f}. "
        )
    if len(table := convergence.suspects):
        text += (
            f"Among {convergence.screened_count:,} node effects and fitted values, those that "
            f"differ most between chains reach {table['r_hat'].max():.3f}"
        )
        text += f", but for the worst {convergence.excused:,}. " if convergence.excused else ". "
    return text + convergence.scope
