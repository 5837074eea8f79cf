"""Read saved fits and checkpoints of format version 2.

Their records have the fields of version 3. In a fit, each is a list of a tag and its fields. In a
checkpoint they are bare JSON, with lists for both arrays and tuples.
"""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dame_nx.engines.runtime.checkpoint import Request
from dame_nx.export.storage.calls import describe_call, panel_digest
from dame_nx.export.storage.earlier.families import name_now
from dame_nx.export.storage.encoding import ArrayPool, Fields, decode
from dame_nx.model.data.past import with_past

_DATA_TAGS = "Panel", "Listing", "Covariate", "NodeFactor", "PairFactor", "PastTerm", "SourceGraph"


def _model(family: str, **fields: Any) -> Fields:
    return Fields(family=name_now(family), **fields)


# Version 1 has these tags too.
FIT_TAGS: dict[str, Any] = {
    "Samples": lambda draws, **fields: Fields(fields),
    "Model": _model,
    "Priors": Fields,
    "Scaling": Fields,
}


def read_fit(array: Callable[[str], np.ndarray]) -> Fields:
    """The document of a saved fit. `array` gives a variable of the file by name."""
    description = json.loads(array("description").tobytes())
    builders: dict[str, Any] = {**FIT_TAGS, **dict.fromkeys(_DATA_TAGS, Fields)}
    builders["array"] = ArrayPool(array("arrays").view(np.uint8)).take
    fit, graphs = (decode(description[part], builders) for part in ("samples", "graphs"))
    return Fields(variables=description["draws"], fit=fit, graphs=graphs)


def read_checkpoint(archive: Mapping[str, np.ndarray], request: Request) -> Fields:
    """The document of a checkpoint."""
    call, settings = (
        json.loads(str(archive[part]), object_hook=Fields) for part in ("request", "settings")
    )
    model = settings["model"]
    for record, names, kind in [
        (model, ("processes", "levels"), tuple),
        (model, ("fixed_tau", "fixed_kappa"), np.array),
        (model["scaling"], ("covariate_center", "covariate_scale"), np.array),
    ]:
        record.update({name: kind(record[name]) for name in names})  # type: ignore[operator]
    model["family"] = name_now(model["family"])
    return Fields(call=call_now(call, request), settings=settings)


def call_now(call: dict[str, Any], request: Request) -> Fields:
    """A stored call as it is described today, given the request that may be the same.

    Its digest took in the values of past terms, to the last bit. NumPy's log1p is the C library's
    except with AVX-512, so the writer may have had either.
    """
    panel, plain = request.panel, np.vectorize(math.log1p, otypes=[float])
    data = call["data"]
    if data == panel_digest(panel) or data == panel_digest(with_past(panel, plain)):
        data = describe_call(request)["data"]
    return Fields(call, family=name_now(call["family"]), data=data)
