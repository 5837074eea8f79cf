"""Whether the chains have converged: the table, the verdict and the warning."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.checks.mixing import (
    LEAST_DRAWS,
    MEASURES,
    disagreement,
    measure,
    slowness,
)
from dame_nx.checks.modes import best_first, group_chains, of_chains
from dame_nx.engines.runtime.schedule import USABLE, Mixing
from dame_nx.model.errors import counted
from dame_nx.model.samples import Samples
from dame_nx.posterior import quantities
from dame_nx.posterior.estimates import label_column, node_blocks
from dame_nx.posterior.identification import Latent, identify
from dame_nx.posterior.quantities import Quantities, fixed_sample

MOST_R_HAT, LEAST_ESS = USABLE
# Of the node effects beyond the first so many, one in so many may disagree. In a large graph some
# node always has a second place that a chain visits too seldom.
_NONE_EXCUSED, _ONE_EXCUSED = 10_000, 1000
_FALSE_ALARMS = 0.01  # the chance that well-mixed node effects and fitted values raise a warning

_SUSPECTS = 24  # the node effects and fitted values that the verdict measures in full
_FEW_ROWS = 1000  # which are cheap enough to measure at every check that `overall` passes
_MOST_NODES = 2000  # whose effects the table lists
_POSITION_ROWS = 600
_BATCH = 32


@dataclass(frozen=True, eq=False)
class Convergence:
    """How well one fit's chains mix."""

    samples: Samples
    latent: Latent
    one_mode: bool = False  # whether the chains are known to have the same structure

    @cached_property
    def modes(self) -> list[list[int]]:
        """The chains of each structure that was found, the best supported first."""
        chains = list(range(len(self.samples.draws["beta"])))
        if self.one_mode or not self.samples.model.rank or len(chains) == 1:
            return [chains]
        return best_first(self.samples, group_chains(np.dstack([q.draws for q in self._structure])))

    @cached_property
    def best(self) -> "Convergence":
        """The same for the chains of the first of `modes`, whose estimates are reported."""
        if len(self.modes) == 1:
            return self
        samples = of_chains(self.samples, self.modes[0])
        return Convergence(
            samples, identify(samples.panel, samples.draws, samples.anchor), one_mode=True
        )

    @cached_property
    def overall(self) -> pd.DataFrame:
        """The table for coefficients, eigenvalues and hyperparameters."""
        return _table(quantities.overall(self.samples, self.latent))

    @cached_property
    def suspects(self) -> pd.DataFrame:
        """The table for the node effects and fitted values on which the chains differ most.

        The `excused` are left out.
        """
        return _table(self._screened[0][self.excused :][:_SUSPECTS])

    @property
    def screened_count(self) -> int:
        """The number of quantities from which `suspects` were picked."""
        return self._screened[1]

    @property
    def excused(self) -> int:
        """How many of the very worst of them do not count, so that a quantile is judged."""
        return max(self.screened_count - _NONE_EXCUSED, 0) // _ONE_EXCUSED

    def table(self, also: Sequence[int] = ()) -> pd.DataFrame:
        """The table of `Result.diagnostics`, with these nodes in it even if it samples."""
        parts = [self.overall, _table(self._of_nodes(also))]
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        table.attrs["note"] = self.scope
        return table

    def mixing(self, aim: Mixing) -> Iterator[tuple[float, float]]:
        """What tells whether a run has met this aim; see `schedule.Measure`."""
        return self._as_judged() if aim == USABLE else self.worst()

    def _as_judged(self) -> Iterator[tuple[float, float]]:
        """The R-hat and ESS on which `problem` rests.

        The `suspects` are allowed more, so their excess over 1 counts for that much less.
        """
        r_hat, ess = _worst(self.overall)
        # No length of run would bring chains together that are steady in different structures.
        yield r_hat if len(self.modes) == 1 else np.inf, ess
        share = (MOST_R_HAT - 1) / (self._most_by_chance() - 1)
        yield np.fmax(r_hat, 1 + share * (self.suspects["r_hat"].max() - 1)), ess

    def worst(self) -> Iterator[tuple[float, float]]:
        """The highest R-hat and lowest bulk ESS of `table`, measured on ever more of its rows.

        The first are `overall`. Then come all others if they are few, or else the likeliest. Of
        several modes only the best counts, whose chains need do just their share of the aims.
        """
        if len(self.modes) > 1:
            share = len(self.modes[0]) / len(self.samples.draws["beta"])
            yield from ((1 + (r_hat - 1) * share, ess / share) for r_hat, ess in self.best.worst())
            return
        tables = [self.overall[list(MEASURES)]]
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
        if len(self.modes) > 1:
            return f"{self._rivals} {self.best.problem or ''}".strip()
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
        return (
            f"The chains have not converged: {', and '.join(found)}. The worst is "
            f"{_name(worst['parameter'], worst['label'], worst['time'])}, with R-hat "
            f"{worst['r_hat']:.2f} and bulk ESS {worst['ess_bulk']:.0f}. {cure} "
            "result.diagnostics() has the details."
        )

    @property
    def _structure(self) -> list[Quantities]:
        """What tells one structure from another: the eigenvalues, and some fitted values."""
        overall = quantities.overall(self.samples, self.latent)
        return [*(group for group in overall if group.parameter == "eigenvalue"), *self._fitted]

    @property
    def _rivals(self) -> str:
        """How the two best modes differ, and which is reported."""
        chains = [self.modes[0][0], self.modes[1][0]]
        both = [group._replace(draws=group.draws[chains]) for group in self._structure]
        (one,), _ = _highest(both, disagreement, 1)
        first, second = one.draws[:, :, one.kept[0]].mean(axis=1)
        best, rank = ", ".join(map(str, self.modes[0])), self.samples.model.rank
        return (
            f"The chains have found {len(self.modes)} different structures. Each is steady, but "
            f"{_name(one.parameter, one.labels[one.kept[0]], one.time)} is {first:.4g} in one and "
            f"{second:.4g} in another. The estimates are of the best supported arrangement alone "
            f"(chain{'s' * (len(self.modes[0]) > 1)} {best}), and result.modes has each. Often the "
            f"data hold more groups than the rank can show, or fewer: try rank={rank + 1} and "
            f"rank={rank - 1}, or dn.select_rank."
        )

    def _most_by_chance(self) -> float:
        """The R-hat that the worst of the `suspects` seldom passes if all mix well.

        To mix well is to have an ESS of 400, or of half the draws if that is less. The squared
        R-hat of m half-chains is then about 1 + m / ESS times a chi-squared over its m - 1 degrees
        of freedom.
        """
        from scipy.special import chdtri, gammaincinv

        chains, length = self.samples.draws["beta"].shape[:2]
        ess, halves = min(4 * LEAST_ESS, chains * length / 2), 2 * chains
        # So many may be expected beyond it, if more than the excused are to be a rare event.
        expected = gammaincinv(1 + self.excused, _FALSE_ALARMS)
        quantile = chdtri(halves - 1, expected / max(self.screened_count, 1))
        return max(MOST_R_HAT, np.sqrt(1 + halves / ess * quantile / (halves - 1)))

    @cached_property
    def _screened(self) -> tuple[list[Quantities], int]:
        effects = quantities.effects(self.samples, np.arange(len(self.samples.panel.nodes)))
        most = _SUSPECTS + 2 * self.samples.panel.available.size // _ONE_EXCUSED
        return _highest(chain(effects, self._fitted), disagreement, most)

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

        worst = [one.kept[0] for one in self._screened[0][:_SUSPECTS] if one.parameter != "fitted"]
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
