"""Noticing codes for missing values, such as -9 or 999, among outcomes and covariates."""

import re
from collections.abc import Sequence

import numpy as np

from dame_nx.adapter.values import Describe
from dame_nx.model.errors import counted, warn

_USUAL_CODE = re.compile(r"-?(77+|8+|9+|9+[678])|-7|-66+")
_MOST_CODES = 3  # as in 97, 98 and 99 for "refused", "does not know" and "was not asked"
_FEWEST_OTHERS = 20  # among fewer values, any may stand apart


def warn_of_codes(layers: Sequence[np.ndarray], describe: Describe, name: str | None) -> None:
    """Name a value that plainly stands apart. `name` is a covariate's, or None for the outcome.

    Covariates take all sorts of values, so among them only the usual codes are suspected.
    """
    values, counts = np.unique(np.concatenate(layers), return_counts=True)
    values, counts = values[~np.isnan(values)], counts[~np.isnan(values)]
    if name is None and 0 < len(values) <= 1 + _MOST_CODES and 0 not in values:
        place = np.searchsorted(values, 0)  # absent edges, beside the 1s of a survey
        values, counts = np.insert(values, place, 0), np.insert(counts, place, 0)
    for step in (1, -1):
        if size := _apart(values[::step], counts[::step], usual_only=name is not None):
            codes = sorted(int(code) for code in values[::step][:size])
            t = next(t for t, layer in enumerate(layers) if codes[0] in layer)
            keyword = codes if name is None else {name: codes}
            warn(
                f"{describe(t, int(np.argmax(layers[t] == codes[0])))} is {codes[0]}, which stands "
                f"apart from the rest ({counted(int(counts[::step][:size].sum()), 'such value')}). "
                f"If it is a code for a missing value, make it nan, as na_values={keyword} does "
                "in dn.read_csv, dn.from_pandas and dn.from_arrays."
            )
            return


def _apart(values: np.ndarray, counts: np.ndarray, usual_only: bool) -> int:
    """How many of the first distinct values, which are sorted either way, look like codes."""
    for size in range(min(_MOST_CODES, len(values) - 2), 0, -1):
        codes, rest = values[:size], values[size:]
        if np.any(codes % 1 != 0) or 0 in codes or counts[size:].sum() < _FEWEST_OTHERS:
            continue
        usual = all(_USUAL_CODE.fullmatch(f"{code:.0f}") for code in codes)
        repeated = counts[:size].sum() >= 3
        gap = abs(rest[0] - codes[-1]) / abs(rest[-1] - rest[0])  # in ranges of the rest
        alone_below_zero = codes.max() < 0 <= rest.min()
        far = gap > 3 and not 0 < codes.max() < 10  # one count of 9 among 1s and 2s is no code
        if usual and (far or (repeated and (gap > 0.75 or alone_below_zero))):
            return size
        if not usual_only and repeated and gap > 3 and np.ptp(codes) < size:
            return size
    return 0
