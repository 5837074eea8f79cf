"""Whether the chains have converged: the table, the verdict and the warning."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dame_nx.checks.mixing import (
    LEAST_DRAWS,
    MEASURES,
    disagreement,
    measure,
    settled_apart,
    slowness,
)
from dame_nx.model.errors import counted
from dame_nx.model.samples import Samples
from dame_nx.posterior import quantities
from dame_nx.posterior.estimates import label_column, node_blocks
from dame_nx.posterior.identification import Latent
from dame_nx.posterior.quantities import Quantities, fixed_sample

# Looser than the 1.01 and 400 to aim for in a final run: among hundreds of well-mixed quantities
# the worst often passes those by chance.
MOST_R_HAT = 1.05
LEAST_ESS = 100
_FAR_APART = 1.5  # in R-hat
_FALSE_ALARMS = 0.01  # the chance that well-mixed node effects and fitted values raise a warning

_SUSPECTS = 24  # the node effects and fitted values that the verdict measures in full
_FEW_ROWS = 1000  # which are cheap enough to measure at every check that `overall` passes
_MOST_NODES = 2000  # whose effects the table lists
_POSITION_ROWS = 600
_BATCH = 32


class _Split(NamedTuple):
    words: str
    lone: bool  # whether all chains but one agree. That one is often in a mode that it will leave.


@dataclass(frozen=True, eq=False)
class Convergence:
    """How well one fit's chains mix."""

    samples: Samples
    latent: Latent

    @cached_property
    def overall(self) -> pd.DataFrame:
        """The table for coefficients, eigenvalues and hyperparameters."""
        return _table(quantities.overall(self.samples, self.latent))

    @cached_property
    def suspects(self) -> pd.DataFrame:
        """The table for the node effects and fitted values on which the chains differ most."""
        return _table(self._screened[0])

    @property
    def screened_count(self) -> int:
        """The number of quantities from which `suspects` were picked."""
        return self._screened[1]

    def table(self, also: Sequence[int] = ()) -> pd.DataFrame:
        """The table of `Result.diagnostics`, with these nodes in it even if it samples."""
        parts = [self.overall, _table(self._of_nodes(also))]
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        table.attrs["note"] = self.scope
        return table

    def worst(self) -> Iterator[tuple[float, float]]:
        """The highest R-hat and lowest bulk ESS of `table`, measured on ever more of its rows.

        The first are `overall`. Then come all others if they are few, or else the likeliest.
        R-hat is given as infinite where chains have settled far apart. A lone chain is given
        until the run is long enough to be thinned.
        """
        tables = [self.overall[list(MEASURES)]]
        highest = pd.concat([self.overall["r_hat"], self.suspects["r_hat"]]).max()
        split = highest > _FAR_APART and self._split
        if split and not (split.lone and self.samples.thin == 1):
            yield np.inf, tables[0]["ess_bulk"].min()
        yield _worst(tables[0])
        groups = list(self._of_nodes())
        screens = (disagreement, 6 * _SUSPECTS), (slowness, _SUSPECTS)
        few = sum(len(group.kept) for group in groups) <= _FEW_ROWS
        for chosen in [groups] if few else (_highest(groups, *screen)[0] for screen in screens):
            tables.append(_table(chosen, tails=False)[list(MEASURES)])
            yield _worst(pd.concat(tables))

    @property
    def scope(self) -> str:
        """A sentence on what `table` holds."""
        count, model = len(self.samples.panel.nodes), self.samples.model
        shown = [("effects", _MOST_NODES)] * bool(model.additive)
        shown += [("positions", self._placed_nodes)] * bool(model.rank)
        parts = [
            f"the {what} of "
            + (f"a fixed sample of {counted(most, 'node')}" if count > most else "all nodes")
            for what, most in shown
        ]
        listed = ", ".join(parts) + " and " * bool(parts)
        return f"diagnostics() has {listed}the fitted values of a sample of pairs."

    @cached_property
    def problem(self) -> str | None:
        """What is wrong with the chains and what to do about it, or None if nothing is."""
        length = self.samples.draws["beta"].shape[1]
        if length < LEAST_DRAWS:
            return (
                f"Convergence cannot be checked with fewer than {LEAST_DRAWS} draws a chain. "
                "Sample on with result.extend(1000), or fit again with more draws."
            )
        table = self.overall
        failed = table[(table["r_hat"] > MOST_R_HAT) | (table["ess_bulk"] < LEAST_ESS)]
        local = self.suspects[self.suspects["r_hat"] > self._most_by_chance()]
        found = []
        if len(failed):
            found.append(
                f"{len(failed)} of {len(table)} coefficients, eigenvalues and hyperparameters have "
                f"R-hat above {MOST_R_HAT} or bulk ESS below {LEAST_ESS}"
            )
        if len(local):
            found.append("they disagree on some nodes' effects or fitted values")
        if not found:
            return None
        if len(local) and not (failed["r_hat"] > MOST_R_HAT).any():
            failed = local
        apart = failed["r_hat"].max() > MOST_R_HAT
        worst = failed.loc[failed["r_hat"].idxmax() if apart else failed["ess_bulk"].idxmin()]
        # Enough for four times the least ESS at the present rate, in hundreds, and at most tenfold.
        factor = np.clip(4 * LEAST_ESS / failed["ess_bulk"].min() - 1, 1, 10)
        more = 100 * int(np.ceil(max(length * factor, 4 * LEAST_ESS) / 100))
        simpler = " or a lower rank" if self.samples.model.rank else ""
        cure = (
            f"Sample on with result = result.extend({more}); if that does not help, fit again "
            f"with a longer warmup{simpler}."
        )
        if split := self._split:
            rank = self.samples.model.rank
            outlook = "and more draws are unlikely to help"
            if split.lone:
                outlook = "though with a longer warmup the odd chain may join the rest"
            cure = (
                f"{split.words} The estimates mix these modes in arbitrary shares, {outlook}. "
                "Often the data hold more groups than the rank can show, or fewer: try "
                f"rank={rank + 1} and rank={rank - 1}, or dn.select_rank. dn.plot.traces shows "
                "the chains."
            )
        return (
            f"The chains have not converged: {', and '.join(found)}. The worst is "
            f"{_name(worst['parameter'], worst['label'], worst['time'])}, with R-hat "
            f"{worst['r_hat']:.2f} and bulk ESS {worst['ess_bulk']:.0f}. {cure} "
            "result.diagnostics() has the details."
        )

    @cached_property
    def _split(self) -> _Split | None:
        """Whether chains have settled on different fitted values or eigenvalues."""
        if self.samples.model.rank == 0 or len(self.samples.draws["beta"]) == 1:
            return None
        overall = quantities.overall(self.samples, self.latent)
        eigenvalues = [group for group in overall if group.parameter == "eigenvalue"]
        picked, _ = _highest([*eigenvalues, *self._fitted], disagreement)
        draws = np.dstack([one.draws[:, :, one.kept] for one in picked])
        if not (apart := settled_apart(draws)).any():
            return None
        first, second = np.unravel_index(apart.sum(axis=2).argmax(), apart.shape[:2])
        one, rivals = picked[apart[first, second].argmax()], apart.any(axis=2).sum(axis=1)
        rest = np.delete(draws, rivals.argmax(), axis=0)  # of which some may be too slow to tell
        lone = len(rest) > 1 and 2 * rivals.max() == rivals.sum()
        means = one.draws[[first, second], :, one.kept[0]].mean(axis=1)
        return _Split(
            f"Chains {first} and {second} have found different structures: each is steady, but "
            f"{_name(one.parameter, one.labels[one.kept[0]], one.time)} is {means[0]:.4g} in one "
            f"and {means[1]:.4g} in the other.",
            lone=lone and measure(rest)[:, 0].max() < _FAR_APART,
        )

    def _most_by_chance(self) -> float:
        """The R-hat that the worst of the screened quantities seldom passes if all mix well.

        To mix well is to have an ESS of 400, or of half the draws if that is less. The squared
        R-hat of m half-chains is then about 1 + m / ESS times a chi-squared over its m - 1 degrees
        of freedom.
        """
        from scipy.special import chdtri

        chains, length = self.samples.draws["beta"].shape[:2]
        ess, halves = min(4 * LEAST_ESS, chains * length / 2), 2 * chains
        quantile = chdtri(halves - 1, _FALSE_ALARMS / max(self.screened_count, 1))
        return max(MOST_R_HAT, np.sqrt(1 + halves / ess * quantile / (halves - 1)))

    @cached_property
    def _screened(self) -> tuple[list[Quantities], int]:
        effects = quantities.effects(self.samples, np.arange(len(self.samples.panel.nodes)))
        return _highest(chain(effects, self._fitted), disagreement)

    @cached_property
    def _fitted(self) -> list[Quantities]:
        return list(quantities.fitted(self.samples))

    @property
    def _placed_nodes(self) -> int:
        """The number of nodes whose positions the table lists."""
        rows = len(self.samples.panel.times) * max(len(self.latent.names), 1)
        return max(_POSITION_ROWS // rows, 1)

    def _of_nodes(self, also: Sequence[int] = ()) -> Iterator[Quantities]:
        def nodes(most: int, *others: int) -> np.ndarray:
            return np.unique([*fixed_sample(len(self.samples.panel.nodes), most), *also, *others])

        worst = [one.kept[0] for one in self._screened[0] if one.parameter != "fitted"]
        yield from quantities.effects(self.samples, nodes(_MOST_NODES, *worst))
        yield from quantities.positions(self.latent, nodes(self._placed_nodes))
        yield from self._fitted


def _highest(
    groups: Iterable[Quantities], score: Callable[[np.ndarray], np.ndarray], most: int = _SUSPECTS
) -> tuple[list[Quantities], int]:
    """The quantities of highest score, one to a group, and how many scored above 0."""
    highest: list[tuple[float, Quantities, int]] = []
    count = 0
    for group in groups:
        # Picking columns takes longer than scoring them, so it is left out if most are wanted.
        picking = 2 * len(group.kept) < group.draws.shape[2]
        blocks = node_blocks(group.draws[:, :, : len(group.kept) if picking else None])
        parts = (group.draws[:, :, group.kept[some] if picking else some] for some in blocks)
        scores = np.concatenate([[], *map(score, parts)])
        scores = scores if picking else scores[group.kept]
        count += int(np.count_nonzero(scores))
        highest += [(scores[k], group, k) for k in np.argsort(-scores)[:most].tolist()]
        highest = heapq.nlargest(most, highest, key=itemgetter(0))
    return [group._replace(kept=group.kept[[k]]) for _, group, k in highest], count


def _worst(table: pd.DataFrame) -> tuple[float, float]:
    return table["r_hat"].max(), table["ess_bulk"].min()


def _name(parameter: str, label: Any, time: Any) -> str:
    inside = ", ".join(map(str, label)) if parameter == "fitted" else label
    return f"{parameter}[{inside}]" + ("" if time is None else f" at time {time}")


def _table(groups: Iterable[Quantities], tails: bool = True) -> pd.DataFrame:
    """A row for each quantity that is not held fixed."""
    rows: list[tuple[str, Any, Any]] = []
    measures = [np.empty((0, len(MEASURES)))]
    waiting: list[np.ndarray] = []  # small groups are measured together
    for name, time, labels, everything, kept in groups:
        draws = everything[:, :, kept]
        varying = (draws != draws[:1, :1]).any(axis=(0, 1))
        rows += [(name, time, labels[i]) for i in kept[varying].tolist()]
        waiting.append(draws[:, :, varying])
        if len(waiting) == _BATCH or waiting[-1].shape[2] > _BATCH:
            measures.append(measure(np.dstack(waiting), tails))
            waiting.clear()
    if waiting:
        measures.append(measure(np.dstack(waiting), tails))
    columns = {
        "parameter": label_column([row[0] for row in rows], range(len(rows))),
        "time": pd.Series([row[1] for row in rows], dtype=object),
        "label": pd.Series([row[2] for row in rows], dtype=object),
    }
    return pd.DataFrame(columns | dict(zip(MEASURES, np.concatenate(measures).T, strict=True)))
