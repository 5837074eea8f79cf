"""What a table's rows say of the outcome: its column, its missing values and its directions."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError, suggest
from dame_nx.readers import frames
from dame_nx.readers.text_columns import MISSING

# The name of a column that holds what each row counts, where the weights are ignored.
TIES = object()

_FIGURES = r"\W*\d[\d\s.,'’]*(?:[eE][+-]?\d+)?\W*|(?i:true|false)"  # however a number is written
_ZERO = re.compile(r"[+-]?(0+[.,]?0*|[.,]0+)(e[+-]?\d+)?|false")


class BothWays(NamedTuple):
    """The columns of the weight from source to target, and of that from target to source."""

    there: Hashable
    back: Hashable


def find_weight(weight: Any, rows: pd.DataFrame, used: Iterable[Any]) -> Any:
    """The table's own column or `BothWays` for the argument `weight`, or None.

    If it is left at "weight" and there is no such column, each row counts 1. But an unused column
    of numbers may be the weights under another name, and then the user must choose.
    """
    used = [name for name in used if name is not None]
    if isinstance(weight, list) or (isinstance(weight, tuple) and weight not in list(rows)):
        found = [frames.find_columns(rows, weight=name)["weight"] for name in weight]
        if len(found) != 2 or len({*found} - {None, *used}) != 2:
            raise InputError(f"weight={weight!r} must name two further columns: (there, back).")
        return BothWays(*found)
    if weight == "weight" and weight not in map(frames.folded, rows):
        spare = rows.head(1000).drop(columns=used)
        if not any(spare[name].astype(str).str.fullmatch(_FIGURES).any() for name in spare):
            return None
    if (column := frames.find_columns(rows, weight=weight)["weight"]) in used:
        raise InputError(f"weight={weight!r} is already in use: name another column.")
    return column


def weight_columns(weight: Any) -> list[Hashable]:
    """The none, one or two columns that `find_weight` found."""
    return [] if weight is None else [*weight] if isinstance(weight, BothWays) else [weight]


def ties(table: pd.DataFrame) -> np.ndarray:
    """What each row counts if weights are ignored: 1, unless its "weight" is 0 or unknown."""
    if (name := frames.matching("weight", table)) is None:
        return np.ones(len(table), np.int64)
    if table[name].dtype.kind in "biuf":
        counts = np.abs(np.sign(table[name].to_numpy(float, na_value=np.nan)))
    else:
        codes, texts = frames.distinct(table[name].map(frames.folded, na_action="ignore"))
        each = [np.nan if text in MISSING else not _ZERO.fullmatch(text) for text in texts]
        counts = np.array([*each, np.nan], float)[codes]
    return counts if np.isnan(counts).any() else counts.astype(np.int64)


def undirected_rows(table: pd.DataFrame) -> np.ndarray | None:
    """Which rows Gephi's column "Type" calls undirected. None if there is no such column."""
    if (name := frames.matching("type", table)) is None:
        return None
    kinds = {"directed": False, "undirected": True, "mutual": True}
    some = {*map(frames.folded, table[name].head(100).dropna())} - {""}
    if not some or not some <= kinds.keys():
        return None
    codes, labels = pd.factorize(table[name], use_na_sentinel=False)
    for code, label in enumerate(labels):
        if frames.folded(label) not in kinds:
            raise InputError(
                f"{frames.place(table[name], int((codes == code).argmax()))} is neither 'Directed' "
                "nor 'Undirected': correct it, or pass directed=True or directed=False."
            )
    return np.array([kinds[frames.folded(label)] for label in labels])[codes]


class MissingCodes:
    """The argument `na_values`: codes for the outcome, or {column: codes}."""

    def __init__(self, given: Any, weight: Any) -> None:
        self._named = list(given) if isinstance(given, Mapping) else []
        if not isinstance(given, Mapping):
            given = dict.fromkeys(weight_columns(weight) or ["weight"], given)
        self._codes: dict[str, list[Any]] = {}
        for name, codes in given.items():
            listed = list(codes) if pd.api.types.is_list_like(codes) else [codes]
            if not all(map(pd.api.types.is_scalar, listed)):
                raise InputError(
                    f"na_values must be a code, a list or {{column: codes}}, not {codes!r}."
                )
            self._codes[frames.folded(name)] = [code for code in listed if code is not None]

    def check(self, columns: Iterable[Hashable]) -> None:
        """Refuse codes for a column that is not among these."""
        known = list(map(frames.folded, columns))
        for name in self._named:
            if frames.folded(name) not in known:
                raise InputError(
                    f"na_values names {name!r}, which is not a column: correct it or leave it out."
                    + suggest(name, known)
                )

    def found(self, column: pd.Series) -> np.ndarray:
        """Which of a column's values are its codes. -9, -9.0 and "-9" are the same."""
        if not (codes := self._codes.get(frames.folded(column.name))):
            return np.zeros(len(column), bool)
        figures = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna().tolist()
        if column.dtype.kind in "iuf":
            single = column.dtype == np.float32  # in which -9.9 is another number
            values = column.to_numpy(np.float32 if single else float, na_value=np.nan)
            return np.isin(values, np.array(figures, values.dtype))
        positions, values = frames.distinct(column)
        texts = pd.Series([frames.spelling(one).strip() for one in values], dtype=object)
        found = texts.isin(map(frames.spelling, codes))
        found |= pd.to_numeric(texts, errors="coerce").isin(figures)
        return np.append(found, False)[positions]  # the last serves the gaps

    def removed(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with gaps in place of the codes."""
        table = table.copy(deep=False)
        for name in table:
            if (found := self.found(table[name])).any():
                table[name] = table[name].mask(found)
        return table
