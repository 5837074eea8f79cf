"""The records of saved fits and checkpoints, as docs/files.md describes them.

The names and the `absent` values here are the format's, and users' files depend on them.

- If a class renames a field, give the new name as its `attribute`.
- If a class gains a field, add it with the `absent` value that describes the files before it.
- Any other change needs a new `VERSION`, and a reader of this one in `earlier/`.
"""

from numbers import Integral, Real
from types import NoneType

import numpy as np

from dame_nx.engines.runtime.checkpoint import Settings
from dame_nx.engines.runtime.schedule import Schedule
from dame_nx.export.source_graphs import SourceGraph
from dame_nx.export.storage.records import Choice, Either, Field, Many, Pair, Plain, Record, Table
from dame_nx.model.data.covariates import Covariate, NodeFactor, PairFactor, PastTerm
from dame_nx.model.data.pairs import Listing
from dame_nx.model.data.panel import Panel
from dame_nx.model.families import FAMILIES
from dame_nx.model.kernels import KERNELS
from dame_nx.model.priors import Priors
from dame_nx.model.samples import Samples
from dame_nx.model.spec import Model, Scaling

VERSION = 3

TEXT, FLAG, WHOLE, NUMBER = Plain(str), Plain(bool), Plain(Integral), Plain(Real)
ARRAY, LABEL, SEQUENCE = Plain(np.ndarray), Plain(object), Plain(tuple)
_ENGINE, _METHOD = Choice("gibbs", "gradient"), Choice("exact", "sampled")

# The data

LISTING = Record(
    Listing,
    {
        "keys": Field(ARRAY, absent=np.empty(0, np.int64)),
        "values": Field(ARRAY, absent=np.empty(0)),
        "default": Field(NUMBER),
        "groups": Field(ARRAY, absent=None),
        "outside": Field(NUMBER),
    },
)
PAST = Record(
    PastTerm,
    {
        "kind": Field(TEXT),
        "half_life": Field(NUMBER, absent=0.0),
        "log": Field(FLAG, absent=False),
        "nonedge": Field(NUMBER, absent=0.0),
    },
)
_FACTOR = {
    "name": Field(TEXT),
    "attribute": Field(TEXT, absent=""),
    "levels": Field(Many(TEXT), absent=()),
    "level": Field(TEXT, absent=""),
}
NODE_FACTOR = Record(
    NodeFactor,
    {
        **_FACTOR,
        "kind": Field(Choice("sum", "source", "target", "absdiff", "match", "product")),
        "values": Field(ARRAY),
    },
)
PAIR_FACTOR = Record(
    PairFactor, {**_FACTOR, "listings": Field(Many(LISTING)), "past": Field(PAST, absent=None)}
)
COVARIATE = Record(
    Covariate,
    {"name": Field(TEXT), "factors": Field(Many(Either("listings", PAIR_FACTOR, NODE_FACTOR)))},
)
PANEL = Record(
    Panel,
    {
        "structure": Field(Choice("undirected", "directed", "two-mode")),
        "nodes": Field(SEQUENCE),
        "times": Field(SEQUENCE),
        "clock": Field(ARRAY),
        "time_unit": Field(NUMBER),
        "available": Field(ARRAY),
        "outcomes": Field(Many(LISTING)),
        "covariates": Field(Many(COVARIATE), absent=()),
        "exposure": Field(COVARIATE, absent=None),
        "first_mode": Field(WHOLE, absent=0),
        "weight": Field(Plain(str, NoneType), absent="weight"),
        "notes": Field(Many(TEXT), absent=()),
        "conditioned": Field(Table(WHOLE, LISTING), absent={}),
        "eligible": Field(PAIR_FACTOR, absent=None),
        "max_choices": Field(ARRAY, absent=None),
        "trials": Field(COVARIATE, absent=None),
    },
)
GRAPH = Record(
    SourceGraph,
    {
        "nodes": Field(ARRAY),
        "attributes": Field(Table(LABEL, Pair(ARRAY, Plain(list)))),
        "edges": Field(ARRAY),
    },
)

# The model

PRIORS = Record(
    Priors,
    {
        "tau_shape": Field(NUMBER, absent=None),
        "tau_scale": Field(NUMBER, absent=None),
        "sigma2_shape": Field(NUMBER, absent=None),
        "sigma2_scale": Field(NUMBER, absent=None),
        "kappa_scale": Field(NUMBER, absent=5.0),
        "standardize": Field(FLAG, absent=True),
        "tau": Field(Plain(Real, dict), absent=None),
        "sigma2": Field(NUMBER, absent=None),
    },
)
SCALING = Record(
    Scaling,
    {
        "outcome_center": Field(NUMBER),
        "outcome_scale": Field(NUMBER),
        "covariate_center": Field(ARRAY),
        "covariate_scale": Field(ARRAY),
    },
)
MODEL = Record(
    Model,
    {
        "family": Field(Choice(*FAMILIES)),
        "rank": Field(WHOLE),
        "additive": Field(Choice(True, False, "heterogeneous")),
        "eigenvalues": Field(Choice("independent", "identity", "smooth")),
        "kernel": Field(Choice(*KERNELS)),
        "priors": Field(PRIORS),
        "processes": Field(Many(TEXT)),
        "fixed_tau": Field(ARRAY),
        "fixed_kappa": Field(ARRAY),
        "scaling": Field(SCALING),
        "levels": Field(Many(NUMBER), absent=()),
        "nugget": Field(FLAG, absent=False),
        "level_sd": Field(NUMBER, absent=0.0),
        "pairs_persist": Field(FLAG, absent=False),
    },
)

# The run. A saved fit has a FIT, whose draws are stored apart, and a checkpoint has SETTINGS.

FIT = Record(
    Samples,
    {
        "panel": Field(PANEL),
        "model": Field(MODEL),
        "warmup": Field(WHOLE),
        "thin": Field(WHOLE),
        "states": Field(Many(Table(TEXT, ARRAY)), absent=()),
        "method": Field(_METHOD, absent="exact"),
        "engine": Field(_ENGINE, absent="gibbs"),
        "anchor": Field(Table(TEXT, ARRAY), absent={}),
    },
)
SCHEDULE = Record(
    Schedule,
    {
        "chains": Field(WHOLE),
        "warmup": Field(WHOLE),
        "thin": Field(WHOLE),
        "draws": Field(WHOLE),
        "least_draws": Field(WHOLE),
        "most_draws": Field(WHOLE),
        "most_sweeps": Field(WHOLE, absent=0),
        "warmup_grows": Field(FLAG, absent=False),
    },
)
SETTINGS = Record(
    Settings,
    {
        "model": Field(MODEL),
        "engine": Field(_ENGINE),
        "method": Field(_METHOD),
        "schedule": Field(SCHEDULE),
    },
)
