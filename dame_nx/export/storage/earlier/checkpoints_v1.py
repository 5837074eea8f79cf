"""Resume checkpoints of format version 1.

Those hold only digests of the padded data and of the settings. So this file repeats how that
version settled a call, with its defaults and its arithmetic, and compares the digests.
"""

import dataclasses
import hashlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dame_nx.engines.runtime.checkpoint import Request
from dame_nx.export.storage.calls import OtherFitError, describe_call
from dame_nx.export.storage.earlier.families import name_then
from dame_nx.export.storage.earlier.padded import to_dense
from dame_nx.export.storage.encoding import Fields
from dame_nx.export.storage.schema import MODEL, PRIORS
from dame_nx.model.data.panel import Pairs, Panel
from dame_nx.model.memory import require_memory

# The fields of that version's model, priors and scaling, in their order.
_MODEL = ("family", "rank", "additive", "eigenvalues", "kernel", "priors", "processes")
_MODEL_REST = ("fixed_tau", "fixed_kappa", "scaling", "levels")
_SCALING = ("outcome_center", "outcome_scale", "covariate_center", "covariate_scale")
_PRIORS = {
    "tau_shape": 2.0,
    "tau_scale": 1.0,
    "sigma2_shape": 2.0,
    "sigma2_scale": 1.0,
    "kappa_scale": 5.0,
    "standardize": True,
    "tau": None,
    "sigma2": None,
}


def read_checkpoint(archive: Mapping[str, np.ndarray], request: Request) -> Fields:
    """The document of a checkpoint, if its digests are of the same call; else `OtherFitError`."""
    panel, call = request.panel, describe_call(request)
    size = 8 * np.prod(panel.shape, dtype=float) * (2 + len(panel.covariates))
    require_memory(size, "A checkpoint of version 1", "Give another path to start afresh.")
    y, covariates, exposure = to_dense(panel)
    if _digest((panel.structure, panel.clock, y, covariates, exposure)) != str(archive["data"]):
        raise OtherFitError("data")
    family, today = name_then(call["family"]), MODEL.write(request.model)
    lengths = _default_lengths(panel, y, family) | dict(request.lengths)
    run = [lengths[name] for name in ("draws", "warmup", "thin", "chains")]
    model = Fields({name: today.get(name, ()) for name in (*_MODEL, *_MODEL_REST)})
    scaling = _scaling(panel, y, family, request.priors.standardize)
    newer = call.keys() - {"data", "method", "seed", *model, *lengths}
    newer |= call["priors"].keys() - _PRIORS
    if not newer and request.method != "sampled" and panel.max_choices is None:
        for priors in _meanings(call["priors"]):
            then = model | {"family": family, "priors": [*priors.values()], "scaling": scaling}
            if _digest([[*then.values()], *run, request.seed]) == str(archive["settings"]):
                model.update(priors=priors, scaling=Fields(zip(_SCALING, scaling, strict=True)))
                draws = lengths["draws"]
                schedule = Fields(lengths, least_draws=draws, most_draws=draws)
                settings = Fields(model=model, engine="gibbs", method="exact", schedule=schedule)
                return Fields(call=call, settings=settings)
    raise OtherFitError("settings")


def _meanings(stated: Fields) -> Iterator[Fields]:
    """The old priors that a call may mean: a value at today's default may be stated or left out."""
    options = [
        [stated[name]] if name in stated else dict.fromkeys([old, PRIORS.fields[name].absent])
        for name, old in _PRIORS.items()
    ]
    return (Fields(zip(_PRIORS, values, strict=True)) for values in itertools.product(*options))


def _default_lengths(panel: Panel, y: np.ndarray, family: str) -> dict[str, int]:
    warmup, thin = 200, 2
    if family not in ("gaussian", "student"):
        values = y[~np.isnan(y)]
        pairs = len(values) // (2 if panel.structure == "undirected" else 1)
        sparse = pairs <= 50_000 and np.mean(values == np.median(values)) > 0.95
        warmup, thin = (4000, 40) if sparse else (1000, 8)
    return {"draws": 1000, "warmup": warmup, "thin": thin, "chains": 4}


def _scaling(panel: Panel, y: np.ndarray, family: str, standardize: bool) -> tuple[Any, ...]:
    """The outcome's centre and scale, and the covariates'."""

    def observed(covariate: Any) -> Iterator[np.ndarray]:
        for t, values in enumerate(y):
            known = ~np.isnan(values)
            i, j = np.nonzero(np.triu(known) if panel.structure == "undirected" else known)
            pairs = Pairs(i, j + panel.first_mode)
            yield values[i, j] if covariate is None else panel.covariate(covariate, t, pairs)

    mean, sd = 0.0, 1.0
    center, scale = np.zeros(len(panel.covariate_names)), np.ones(len(panel.covariate_names))
    if standardize:
        for p, covariate in enumerate(panel.covariates, 1):
            center[p], scale[p] = _moments(observed(covariate))
        if family not in ("binary", "ordinal"):
            mean, sd = _moments(observed(None))
        if family == "count":
            mean /= _moments(observed(panel.exposure))[0] if panel.exposure else 1.0
            mean, sd = float(np.log(mean)), 1.0
    return mean, sd, center, scale


def _moments(parts: Iterable[np.ndarray]) -> tuple[float, float]:
    sizes, means, variances = np.array([(x.size, x.mean(), x.var()) for x in parts if x.size]).T
    mean = np.average(means, weights=sizes)
    variance = np.average(variances + (means - mean) ** 2, weights=sizes)
    return float(mean), float(np.sqrt(variance)) or 1.0


def _digest(value: Any) -> str:
    """A hash of nested dataclasses, sequences, dicts, arrays and plain values."""
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(repr((value.shape, value.dtype.str)).encode())
        digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        return digest.hexdigest()
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, list | tuple):
        value = [_digest(item) for item in value]
    return hashlib.sha256(repr(value).encode()).hexdigest()
