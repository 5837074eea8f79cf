"""Calls are recognised by what earlier checkpoints hold.

`first_digests.json` has what commit 4a31fb8 wrote for each of `CALLS`, and `second_requests.json`
what format version 2 holds: a change to those needs a new version and a migration. Resuming whole
files is tested in `tests/release`.
"""

import json
import math
import random
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dame_nx as dn
from dame_nx.engines.runtime.runner import Runner
from dame_nx.export.storage.calls import OtherFitError, check_same_call, describe_call
from dame_nx.export.storage.checkpoints import CheckpointFile
from dame_nx.export.storage.earlier.families import meant_then
from dame_nx.export.storage.earlier.version2 import call_now

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def graphs(kind=nx.Graph, outcome=lambda u: round(u * 9 - 3, 3), density=0.6, two_mode=False):
    """Nodes come and go, and some of every attribute's values are unknown."""
    uniform, made = random.Random(0).random, {}
    for time in (1, 2, 4, 5):
        graph = made[time] = kind()
        nodes = [n for n in range(14) if (n + time) % 7]
        for n in nodes:
            graph.add_node(n, age=n * n / 7, team="abc"[n % 3], mood=uniform() - 0.5)
            graph.nodes[n].update({"patchy": uniform()} if (n + time) % 5 != 3 or time == 1 else {})
            graph.nodes[n].update({"bipartite": n % 2} if two_mode else {})
        for u, v in nx.non_edges(graph.copy()):
            if uniform() < density and (not two_mode or (u + v) % 2):
                weight = outcome(uniform()) if uniform() < 0.97 else math.nan
                graph.add_edge(u, v, weight=weight, x=uniform(), way="pqr"[(u + v) % 3])
    return made


def counts(u):
    return int(9 * u * u) + 1


TABLE = pd.DataFrame(np.abs(np.subtract.outer(*[np.arange(14) ** 2 / 8] * 2)))
RING = nx.cycle_graph(13)
CALLS = {
    "defaults": (graphs(), {}),
    "priors()": (graphs(), {"priors": dn.Priors(), "seed": 3}),
    "old defaults stated": (graphs(), {"priors": dn.Priors(sigma2_shape=2, sigma2_scale=1)}),
    "some priors": (graphs(), {"priors": dn.Priors(sigma2_scale=0.1, tau={"intercept": 0})}),
    "paper": (graphs(), {"priors": dn.Priors.paper(), "draws": 9, "chains": 1, "warmup": 0}),
    "fixed": (graphs(), {"priors": dn.Priors(tau=1, sigma2=2), "kappa": {"u1": 3}, "rank": 1}),
    "nodes": (graphs(), {"node_covariates": ["age", "team", "mood"], "additive": False}),
    "terms": (graphs(), {"edge_covariates": [dn.match("team"), dn.product("mood")]}),
    "edges": (graphs(), {"edge_covariates": ["x", "way"], "family": "student"}),
    "zeros": (graphs(), {"edge_covariates": ["x"], "nonedge": 0, "missing_covariates": "zero"}),
    "lag": (graphs(), {"edge_covariates": [dn.lagged(), dn.dyadic("table", TABLE)]}),
    "lag of edges": (graphs(nx.DiGraph), {"edge_covariates": [dn.lagged()], "nonedge": math.nan}),
    **{
        rule: (
            graphs(nx.DiGraph),
            {
                "edge_covariates": [dn.lagged(), dn.absdiff("patchy")],
                "node_covariates": ["patchy"],
                "missing_covariates": rule,
            },
        )
        for rule in ("drop", "zero")
    },
    "carry": (graphs(), {"edge_covariates": ["x"], "missing_covariates": "carry"}),
    "graph": (graphs(), {"edge_covariates": [dn.dyadic("r", RING)], "missing_covariates": "drop"}),
    "sparse": (graphs(density=0.03), {"weight": None, "family": "binary"}),
    "ordinal": (graphs(nx.DiGraph, counts), {"family": "ordinal", "eigenvalues": "smooth"}),
    "exposure": (graphs(outcome=counts), {"family": "count", "exposure": "x"}),
    "two-mode": (
        graphs(outcome=counts, two_mode=True),
        {"family": "censored", "node_covariates": ["team"], "edge_covariates": [dn.lagged()]},
    ),
}


@pytest.fixture
def settled(tmp_path, monkeypatch):
    """The model and schedule with which a call would resume a recorded one."""

    def stop(runner, schedule, begin):
        raise StopIteration((runner.engine.model, schedule))

    def settled(name, **changes):
        digests = json.loads(Path(__file__).with_name("first_digests.json").read_text())[name]
        np.savez(tmp_path / "run.npz", dame_nx_checkpoint=1, **digests)
        data, options = CALLS[name]
        with pytest.raises(StopIteration) as stopped:
            dn.fit(data, **options | changes, checkpoint=tmp_path / "run.npz")
        return stopped.value.value

    monkeypatch.setattr(Runner, "run", stop)
    return settled


@pytest.mark.parametrize("name", CALLS)
def test_the_same_call_gets_the_priors_and_lengths_that_it_began_with(settled, name):
    model, schedule = settled(name)
    priors = model.priors
    assert (priors.tau_shape, priors.tau_scale, priors.sigma2_shape) == (2, 1, 2)
    assert priors.sigma2_scale == (0.1 if name == "some priors" else 1)
    usual = {"sparse": (4, 4000, 40, 1000), "paper": (1, 0, 2, 9)}
    usual |= dict.fromkeys(["ordinal", "exposure", "two-mode"], (4, 1000, 8, 1000))
    assert schedule[:4] == usual.get(name, (4, 200, 2, 1000))
    assert not schedule.may_grow


def request(name):
    """What this call asks of its checkpoint."""

    def stop(checkpoint, request):
        raise StopIteration(request)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(StopIteration) as stopped:
        patch.setattr(CheckpointFile, "open", stop)
        graphs, options = CALLS[name]
        family = meant_then(options.get("family", "auto"))
        dn.fit(graphs, **options | {"family": family}, checkpoint="never/written.npz")
    return stopped.value.value


def test_the_second_version_still_knows_its_calls():
    stored = json.loads(Path(__file__).with_name("second_requests.json").read_text())
    assert len(stored) == 5
    for name, plain in stored.items():
        same, other = request(name), request("priors()")
        check_same_call(call_now(plain, same), describe_call(same))
        with pytest.raises(OtherFitError):
            check_same_call(call_now(plain, other), describe_call(other))


def test_another_call_is_refused(settled):
    with pytest.raises(dn.InputError, match="other data"):
        settled("defaults", nonedge=1)
    for change in ({"seed": 0}, {"thin": 3}, {"rank": 1}, {"priors": dn.Priors(tau_scale=2)}):
        with pytest.raises(dn.InputError, match="other settings"):
            settled("defaults", **change)
