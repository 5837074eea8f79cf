"""How a checkpoint knows its call of `fit` again."""

import hashlib
import json
from typing import Any

import numpy as np

from dame_nx.engines.runtime.checkpoint import Request
from dame_nx.export.storage.encoding import Fields
from dame_nx.export.storage.schema import MODEL, PANEL, PRIORS
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.past import past_terms, with_listings

# The fields of a panel on which the draws do not depend.
_LABELS = {"nodes", "times", "weight", "notes"}
# The fields of a model that arguments of `fit` set. The others follow from these and the data.
_OPTIONS = {"family", "rank", "additive", "eigenvalues", "kernel", "nugget"}
_OPTIONS |= {"fixed_tau", "fixed_kappa"}


class OtherFitError(Exception):
    """A checkpoint belongs to another call. The message says what differs."""


def describe_call(request: Request) -> Fields:
    """A digest of the data, and the arguments that decide the draws."""
    # The values of past terms follow from the outcomes, and processors round them differently.
    given = with_listings(request.panel, {term: [] for term in past_terms(request.panel)})
    return Fields(
        data=panel_digest(given),
        **{k: v for k, v in MODEL.write(request.model).items() if k in _OPTIONS},
        priors=PRIORS.write(request.priors),
        method=request.method,
        seed=request.seed,
        **request.lengths,
    )


def panel_digest(panel: Panel) -> str:
    """Of all that the draws depend on."""
    data = {k: v for k, v in PANEL.write(panel).items() if k not in _LABELS}
    text = json.dumps(data, default=_array_digest, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def check_same_call(stored: dict[str, Any], call: dict[str, Any]) -> None:
    """Raise `OtherFitError` unless two descriptions are of one call."""
    if stored["data"] != call["data"]:
        raise OtherFitError("data")
    # They are compared as text, since nan does not equal itself.
    first, second = (
        {(k, json.dumps(v, default=np.ndarray.tolist, sort_keys=True)) for k, v in one.items()}
        for one in (stored, call)
    )
    if differing := sorted({name.removeprefix("fixed_") for name, _ in first ^ second}):
        raise OtherFitError(f"settings ({', '.join(differing)})")


def _array_digest(value: Any) -> Any:
    array = np.asarray(value, order="C")
    return array.shape, array.dtype.str, hashlib.sha256(array.data).hexdigest()
