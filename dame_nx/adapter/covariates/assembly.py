"""The covariates that the arguments of `fit` ask for, put together from their factors."""

import itertools
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dame_nx.adapter.covariates import estimability, missing
from dame_nx.adapter.covariates.exposure import checked_exposure, watched_only
from dame_nx.adapter.covariates.factors import indicators, merge_times, read_term
from dame_nx.adapter.edges import Edges
from dame_nx.adapter.outcome import check_observed
from dame_nx.adapter.sequence import Snapshots
from dame_nx.adapter.terms import Term, as_terms, dyadic
from dame_nx.adapter.values import has_attribute
from dame_nx.model.data.covariates import Covariate, Factor, PairFactor, PastTerm
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.past import with_past
from dame_nx.model.errors import InputError, counted
from dame_nx.model.families import Family


@dataclass(frozen=True)
class Recipe:
    """The terms of one fit."""

    products: list[list[Term]]  # each term's parts; parts that are alike are one object
    exposure: Term | None  # or the trials
    argument: str  # "exposure" or "trials": which of them that is
    constant_intercept: bool

    @classmethod
    def of(
        cls, on_edges: Any, on_nodes: Any, exposure: Any, trials: Any, graphs: Snapshots, kappa: Any
    ) -> "Recipe":
        """From `fit`'s `edge_covariates`, `node_covariates`, `exposure`, `trials` and `kappa`."""
        terms = as_terms("edge_covariates", on_edges) + as_terms("node_covariates", on_nodes)
        if exposure is not None and trials is not None:
            raise InputError("Give exposure, for counts, or trials, for successes, but not both.")
        argument, given = ("exposure", exposure) if trials is None else ("trials", trials)
        if isinstance(trials, numbers.Real):
            given = dyadic("trials", lambda *_: trials)
        offset = as_terms(argument, given)
        if len(offset) > 1 or any(one.from_past or one.kind == "interaction" for one in offset):
            raise InputError(
                f"{argument} must be one edge attribute's name, or one term that is neither an "
                f"interaction nor built from earlier outcomes, not {given!r}."
            )
        named = {(term.kind, term.attribute) for term in terms}
        distinct: dict[Hashable, Term] = {}

        def settled(part: Term) -> Term:
            name = part.attribute
            if part.kind == "either":
                of_edges = ("edge", name) in named or (
                    ("node", name) not in named
                    and (
                        has_attribute(graphs.values(), "edge", name)
                        or not has_attribute(graphs.values(), "node", name)
                    )
                )
                part = Term("edge" if of_edges else "node", name)
            source = part.source if part.from_past else id(part.source)
            return distinct.setdefault((part.kind, name, source), part)

        products = [list(map(settled, term.parts)) for term in terms]
        return cls(
            products, next(iter(offset), None), argument, estimability.has_constant_intercept(kappa)
        )

    @property
    def parts(self) -> list[Term]:
        """The distinct terms that are no interactions, with the exposure last."""
        return list(dict.fromkeys(filter(None, itertools.chain(*self.products, [self.exposure]))))

    @property
    def edge_attributes(self) -> list[str]:
        """The covariates that are known only on edges."""
        return [part.attribute for part in self.parts if part.kind == "edge"]

    def follow(
        self,
        panel: Panel,
        edges: Sequence[Edges],
        graphs: Snapshots,
        rule: str,
        family: type[Family],
        notes: list[str],
    ) -> Panel:
        """The panel with its covariates and exposure. `rule` is for those that are missing."""
        edges = [replace(one, panel=panel) for one in edges]
        past = {part: _past_factors(panel, part, family) for part in self.parts if part.from_past}
        read = {
            part: read_term(panel, edges, part, graphs, numeric=part is self.exposure)
            for part in self.parts
            if not part.from_past
        }
        seen = panel
        if past:
            panel = missing.condition_on_first(panel, [part.kind for part in past], notes)
        for factors in read.values():
            for k, factor in enumerate(factors):
                panel, factor = missing.complete(panel, factor, rule, notes)
                factors[k] = merge_times(panel, factor)
        unfitted = [t for t, y in enumerate(seen.outcomes) if y is not panel.outcomes[t]]
        check_observed(panel, "every pair lacks a covariate and was dropped")
        if self.exposure:
            [exposure], before = read.pop(self.exposure), panel.observed_total
            panel = watched_only(panel, exposure, self.argument)
            seen = watched_only(seen, exposure, self.argument) if past else panel
            if lost := before - panel.observed_total:
                notes.append(f"{counted(lost, 'pair')} with no {self.argument}: unobserved.")
            check_observed(
                panel,
                "every exposure is 0" if self.argument == "exposure" else "no pair has a trial",
            )
            watched: Any = {self.argument: checked_exposure(panel, exposure, self.argument)}
            panel = replace(panel, **watched)

        ready = past | {
            part: [one for factor in factors for one in indicators(panel, factor)]
            for part, factors in read.items()
        }
        covariates, optional = [], set()
        for parts in self.products:
            made = [
                Covariate(":".join(factor.name for factor in factors), factors)
                for factors in itertools.product(*(ready[part] for part in parts))
            ]
            covariates += made
            if len(parts) > 1 or parts[0].from_past:
                optional |= {one.name for one in made[parts[0].from_past :] if len(made) > 1}
        estimability.check_names(covariate.name for covariate in covariates)
        conditioned = {t: seen.outcomes[t] for t in unfitted if past}
        panel = replace(panel, covariates=tuple(covariates), conditioned=conditioned)
        panel = with_past(replace(panel, notes=tuple(notes)))
        return estimability.estimable(panel, optional, self.constant_intercept)


def _past_factors(panel: Panel, term: Term, family: type[Family]) -> list[Factor]:
    """A term's factors, whose values are computed once all the outcomes are settled."""
    defaults = [y.default for y in panel.outcomes if not np.isnan(y.default)]
    nonedge = defaults[0] if defaults else 0.0
    if term.kind == "lagged":
        wanted = [PastTerm("lagged", log=family.learns_link)]
    elif term.kind == "shared_neighbors":
        if panel.first_mode:
            raise InputError(
                "shared_neighbors() does not suit two-mode graphs, where no path of two steps "
                "joins the modes: leave it out."
            )
        wanted = [PastTerm(term.kind, term.source, nonedge=nonedge)]
    else:
        wanted = [mean := PastTerm("history", term.source, log=family.skewed)]
        unlisted = any(map(panel.unlisted_count, range(len(panel.times))))
        listed_zeros = family.zero_is_absent and any((y.values == 0).any() for y in panel.outcomes)
        if unlisted or listed_zeros:
            wanted.append(PastTerm("ever", nonedge=nonedge))
        if panel.structure == "directed":
            wanted.append(replace(mean, kind="reverse_history"))
    return [PairFactor(one.kind, (), one) for one in wanted]
