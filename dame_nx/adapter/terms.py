"""Covariates that are more than an edge attribute's name."""

import numbers
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """A recipe for a covariate, which `fit` follows once it has the graphs."""

    kind: str  # the function that made it; for a bare name "edge", "node", or "either" of these
    attribute: str
    source: Any = None  # of `dyadic`; a half-life; or an interaction's terms

    def __post_init__(self) -> None:
        named = not self.from_past and self.kind != "interaction"
        if named and not (isinstance(self.attribute, str) and self.attribute):
            raise InputError(f"{self.kind}() needs a name, as a string, not {self.attribute!r}.")

    @property
    def name(self) -> str:
        """The label of its coefficient."""
        if self.kind in ("absdiff", "match", "product", "sender", "receiver"):
            return f"{self.kind}({self.attribute})"
        if self.kind == "interaction":
            return ":".join(part.name for part in self.parts)
        return self.attribute or self.kind

    @property
    def parts(self) -> tuple["Term", ...]:
        """The terms whose product it is: itself, unless it is an interaction."""
        return self.source if self.kind == "interaction" else (self,)

    @property
    def from_past(self) -> bool:
        """Whether it is built from earlier outcomes."""
        return self.kind in ("lagged", "history", "shared_neighbors")

    def __repr__(self) -> str:
        if self.kind == "interaction":
            shown = (repr(x.attribute if x.kind == "either" else x) for x in self.parts)
            return f"interaction({', '.join(shown)})"
        if self.from_past:
            return f"{self.kind}({f'half_life={self.source:g}' if self.source else ''})"
        return f"{self.kind}({self.attribute!r}{', ...' * (self.kind == 'dyadic')})"


def as_terms(argument: str, given: Any) -> list[Term]:
    """An argument that lists covariates, as terms."""
    if given is None:
        return []
    if isinstance(given, set | frozenset):
        given = sorted(given, key=str)
    single = isinstance(given, str | Mapping | pd.DataFrame | nx.Graph)
    entries = [given] if single or not isinstance(given, Iterable) else list(given)
    for entry in entries:
        if not isinstance(entry, Term | str) or entry == "":
            shown = repr(entry) if np.isscalar(entry) else f"a {type(entry).__name__}"
            raise InputError(
                f"{argument} takes attribute names and terms such as dn.absdiff('x') or "
                f"dn.lagged(), not {shown}. Give a graph, a labelled matrix or a function as "
                "dn.dyadic(name, source)."
            )
    kind = "node" if argument == "node_covariates" else "edge"
    return [entry if isinstance(entry, Term) else Term(kind, str(entry)) for entry in entries]


def absdiff(attribute: str) -> Term:
    """The covariate ``abs(x_i - x_j)``: how far apart two nodes are on a numeric attribute.

    Parameters
    ----------
    attribute : str
        A node attribute. It may change over time.

    Returns
    -------
    Term
        An entry for ``edge_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.absdiff("polity").name
    'absdiff(polity)'
    """
    return Term("absdiff", attribute)


def match(attribute: str) -> Term:
    """The covariate that is 1 if two nodes have the same value of an attribute, and else 0.

    Parameters
    ----------
    attribute : str
        A node attribute, of text or numbers. It may change over time.

    Returns
    -------
    Term
        An entry for ``edge_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.match("region").name
    'match(region)'
    """
    return Term("match", attribute)


def product(attribute: str) -> Term:
    """The covariate ``x_i * x_j`` of a numeric node attribute.

    Parameters
    ----------
    attribute : str
        A node attribute. It may change over time.

    Returns
    -------
    Term
        An entry for ``edge_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.product("gdp").name
    'product(gdp)'
    """
    return Term("product", attribute)


def sender(attribute: str) -> Term:
    """The covariate ``x_i``: an attribute of a pair's source alone.

    Naming the attribute in ``node_covariates`` gives this and `receiver` together. In two-mode
    graphs the senders are the first mode. Undirected graphs have none.

    Parameters
    ----------
    attribute : str
        A node attribute, numeric or categorical. It may change over time.

    Returns
    -------
    Term
        An entry for ``edge_covariates`` or ``node_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.sender("age").name
    'sender(age)'
    """
    return Term("sender", attribute)


def receiver(attribute: str) -> Term:
    """The covariate ``x_j``: an attribute of a pair's target alone.

    In two-mode graphs the receivers are the second mode. Undirected graphs have none.

    Parameters
    ----------
    attribute : str
        A node attribute, numeric or categorical. It may change over time.

    Returns
    -------
    Term
        An entry for ``edge_covariates`` or ``node_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.receiver("age").name
    'receiver(age)'
    """
    return Term("receiver", attribute)


def interaction(a: str | Term, b: str | Term) -> Term:
    """The product of two covariates, named ``a:b``.

    Where either stands for several covariates, as a categorical attribute or `history` does, there
    is a product for each. The two are not added on their own, so list them too. In a forecast the
    product follows whatever values its parts are given.

    Parameters
    ----------
    a, b : str or Term
        Any terms, interactions among them, or attributes' names. A name is read as in
        ``node_covariates`` if it is listed only there or no edge has it, and otherwise from edges.

    Returns
    -------
    Term
        An entry for ``edge_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.interaction("trade", dn.match("region")).name
    'trade:match(region)'
    """
    for given in (a, b):
        if not isinstance(given, Term | str) or given == "":
            raise InputError(
                "interaction() takes attribute names and terms such as dn.match('x'), not "
                f"{reprlib.repr(given)}."
            )
    terms = (one if isinstance(one, Term) else Term("either", one) for one in (a, b))
    return Term("interaction", "", tuple(part for term in terms for part in term.parts))


def history(half_life: float = 2) -> Term:
    """Covariates that remember a pair's own earlier outcomes.

    ``history``
        The pair's mean outcome over the earlier times at which it was observed, with weights that
        halve every `half_life`. Counts enter as ``log1p``. A pair that was never observed takes the
        same average of each time's mean.
    ``ever``
        1 if the pair has had an edge. It is left out if all pairs have.
    ``reverse_history``
        In directed graphs, the ``history`` of the opposite direction.

    The fit is conditional on the first time, as with `lagged`, and no current or later outcome is
    used. ``simulate``, ``gof`` and forecasts of several steps use their own simulated past.

    Parameters
    ----------
    half_life : float, default 2
        In median gaps between the times. ``math.inf`` weights all earlier times alike.

    Returns
    -------
    Term
        An entry for ``edge_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.history(half_life=4)
    history(half_life=4)
    """
    return Term("history", "", _checked_half_life(half_life))


def shared_neighbors(half_life: float = 2) -> Term:
    """The covariate ``log1p`` of the decayed count of earlier two-step paths between two nodes.

    With ``S`` the sum of the earlier 0/1 adjacency matrices, the last with weight 1 and the others
    with weights that halve every `half_life`, it is ``log1p(S @ S)``. So a path's two edges may be
    from different times, and directed paths run from source to target. Two-mode graphs have no such
    paths. Memory follows the number of pairs that paths join, which is k² for a hub of k neighbors.

    The fit is conditional on the first time, as with `lagged`, and no current or later outcome is
    used. ``simulate``, ``gof`` and forecasts of several steps use their own simulated past.

    Parameters
    ----------
    half_life : float, default 2
        In median gaps between the times. ``math.inf`` weights all earlier times alike.

    Returns
    -------
    Term
        An entry for ``edge_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.shared_neighbors().name
    'shared_neighbors'
    """
    return Term("shared_neighbors", "", _checked_half_life(half_life))


def _checked_half_life(given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not float(given) > 0:
        raise InputError(f"half_life must be a positive number of median gaps, not {given!r}.")
    return float(given)


def lagged() -> Term:
    """The covariate that holds a pair's own outcome at the time before.

    The fit is conditional on the first time, whose outcomes serve only as lags and so count as
    unobserved. A pair that was unobserved at the time before takes its last observed outcome. If
    it has none, it takes the mean outcome of the last time that had any. No current or later
    outcome is ever used, and ``missing_covariates`` does not change this rule.

    For a "count" or an "amount" it is the log of 1 plus that outcome.

    Returns
    -------
    Term
        An entry for ``edge_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.lagged().name
    'lagged'
    """
    return Term("lagged", "")


def dyadic(name: str, source: Any) -> Term:
    """A numeric covariate that is known on every pair, whether or not the pair has an edge.

    Parameters
    ----------
    name : str
        The label of its coefficient.
    source : graph, DataFrame, function, or one of these for each time
        A graph gives its edges' attribute `name`, else their ``weight``, else 1, and gives 0 to
        two of its nodes that have no edge. A DataFrame has node labels as its index and columns,
        in any order. A function is called as ``source(u, v, time)``. For one source a time, give
        ``{time: source}`` or a list, earliest first. For undirected graphs the values must be
        symmetric. A nan, and a node or time that the source lacks, are unknown.

    Returns
    -------
    Term
        An entry for ``edge_covariates``.

    Examples
    --------
    >>> import dame_nx as dn
    >>> dn.dyadic("gap", lambda u, v, time: abs(u - v)).name
    'gap'
    """
    return Term("dyadic", name, list(source) if isinstance(source, Iterator) else source)
