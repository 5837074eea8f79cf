"""Whole fits: which engine runs, what it finds, and how it fails."""

import math
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from scipy import linalg

import dame_nx as dn
from dame_nx.adapter.build import build_panel
from dame_nx.adapter.sequence import snapshots
from dame_nx.checks.mixing import measure
from dame_nx.engines import choice
from dame_nx.engines.choice import choose_engine
from dame_nx.engines.gradient import start as starts
from dame_nx.engines.gradient import subsampling
from dame_nx.engines.gradient.engine import GradientEngine
from dame_nx.engines.gradient.moves import langevin
from dame_nx.engines.gradient.problem import Problem
from dame_nx.engines.gradient.spectrum import leading_positions
from dame_nx.engines.gradient.start import _without_positions
from dame_nx.model.choices import make_model
from tests.engines.gradient.panels import FAMILIES, MEASURED, STRUCTURES, make_graphs

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")
TINY = {"method": "sampled", "draws": 6, "warmup": 12, "chains": 1, "seed": 0, "annotate": False}


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    """Graphs of a test's size would otherwise have all their pairs taken."""
    monkeypatch.setattr(subsampling, "LEAST_SAMPLE", 0)


def sparse_graphs(nodes, times=3, **options):
    options = {"beta": {"intercept": -3.0}, "tau": 0.25, "d": (1.5, 1), "seed": 0} | options
    return dn.simulate(nodes, times, family="binary", **options)


def engine_for(graphs, method, **options):
    panel = build_panel(snapshots(graphs), **options)
    return choose_engine(panel, make_model(panel, family="binary"), method)


@pytest.mark.slow
def test_sampled_intervals_cover_the_truth():
    terms, slope = [dn.absdiff("age")], -0.4
    beta = {"intercept": -2.5, "absdiff(age)": slope}
    graphs, truth = sparse_graphs(700, 4, covariates=terms, beta=beta)
    run = {"draws": 200, "warmup": 60, "chains": 1, "seed": 0}
    result = dn.fit(graphs, terms, family="binary", method="sampled", **run)
    assert result.method == "sampled"
    effects, true = result.additive_effects(), truth.additive.values.ravel()
    covered = ((effects.lower <= true) & (true <= effects.upper)).mean()
    assert covered == pytest.approx(0.94, abs=3 * math.sqrt(0.94 * 0.06 / 700))  # 200 draws' 95%
    slopes = result.coefficients().query("covariate != 'intercept'")
    assert (abs(slopes["mean"] - slope) < 4 * slopes["sd"]).all() and slopes["sd"].max() < 0.03
    kappa = np.log(result.posterior.kappa.sel(process="additive"))
    assert abs(kappa.mean() - np.log(10)) < 4 * kappa.std() < 1


@pytest.mark.slow
def test_sparse_censored_values_are_fitted_though_their_sd_is_far_below_sigma():
    options = {"beta": {"intercept": -3.8}, "tau": 0.25, "d": (1.5, 1), "sigma2": 1.0}
    errors = []
    for seed in range(3):
        graphs, _ = dn.simulate(2500, 2, family="censored", **options, seed=seed)
        result = dn.fit(graphs, family="censored", **TINY | {"draws": 50, "warmup": 40})
        assert result._samples.model.scaling.outcome_scale < 0.05
        draws = result.posterior.sigma2.values
        assert draws.std() < 0.05
        errors.append((draws.mean() - 1) / draws.std())
    assert abs(sum(errors)) < 4 * math.sqrt(3)


@pytest.mark.slow
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("family", [name for name in FAMILIES if name not in MEASURED])
def test_every_family_and_structure_agrees_with_the_gibbs_engine(structure, family, monkeypatch):
    monkeypatch.setattr(choice, "_LEAST_LOWEST", 1.0)
    monkeypatch.setattr(choice, "_MOST_LISTED", 0)
    graphs = make_graphs(structure, family, 30, np.random.default_rng(0))
    options = {"family": family, "rank": 2, "chains": 1, "draws": 100, "seed": 0, "annotate": False}
    # The counts' rho is near 1, where a Gibbs chain takes thousands of sweeps to forget it.
    thin = 120 if (structure, family) == ("directed", "poisson") else 6
    runs = {"sampled": {"warmup": 40, "thin": 1}, "exact": {"warmup": 200, "thin": thin}}
    fits = [
        dn.fit(graphs, [dn.match("kind")], ["age"], method=m, **options, **runs[m]) for m in runs
    ]
    assert [fit._samples.engine for fit in fits] == ["gradient", "gibbs"]
    for name in {"beta", "sigma2", "rho", "cutpoints"} & set(fits[0].posterior):
        x, y = (fit.posterior[name].values.reshape(1, 100, -1) for fit in fits)
        x, y = (draws[:, :, y.std(axis=1)[0] > 0] for draws in (x, y))
        errors = [draws.var(axis=1)[0] / measure(draws)[:, 1] for draws in (x, y)]
        assert (abs(x.mean(axis=1) - y.mean(axis=1)) < 5 * np.sqrt(sum(errors))).all(), name


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"rank": 0, "additive": False},
        {"eigenvalues": "identity", "additive": "heterogeneous", "kernel": "squared_exponential"},
        {"eigenvalues": "smooth", "nugget": True, "nonedge": 0.0},
        {"kappa": math.inf, "priors": dn.Priors(tau={"additive": 0})},
    ],
    ids=str,
)
def test_the_models_options_reach_the_draws(options):
    draws = dn.fit(sparse_graphs(120)[0], family="binary", **TINY | options).posterior
    assert np.isfinite(draws.beta).all() and draws.beta.mean() < -1.5 and draws.beta.std() > 0
    if "kappa" in options:
        assert not np.ptp(draws.u.values, axis=2).any() and not draws.additive.any()


@pytest.mark.parametrize("method", ["sampled", "exact"])
def test_draws_do_not_depend_on_where_a_chain_is_stopped(method):
    panel = build_panel(snapshots(sparse_graphs(150)[0]))
    engine = GradientEngine(panel, make_model(panel, family="binary"), method)
    engine.prepare()
    [start], ends = engine.start([np.random.SeedSequence(0)]), []
    for lengths in ([20], [3, 14, 3]):
        state = start
        for sweeps in lengths:
            with engine.resume(state, 18) as chain:
                for _ in range(sweeps):
                    chain.sweep()
                state = chain.state()
        ends.append(state)
    np.testing.assert_equal(*ends)
    damages = {"momentum": np.zeros(3), "curvature": np.zeros(3)}
    if method == "sampled":
        damages["group"] = -np.ones_like(start["group"])
    for name, damaged in damages.items():
        with pytest.raises(dn.InputError), engine.resume(start | {name: damaged}, 0):
            pass


@pytest.mark.parametrize("nonedge", [0.0, math.nan])
def test_empty_times_single_times_and_unobserved_absences(nonedge):
    graphs = make_graphs("directed", "poisson", 40, np.random.default_rng(0))
    for some in ({0: graphs[0]}, graphs | {2: nx.DiGraph(), 4: nx.empty_graph(5, nx.DiGraph)}):
        draws = dn.fit(some, family="poisson", nonedge=nonedge, **TINY).posterior
        assert np.isfinite(draws.u).all()
        assert (draws.beta.sel(time=0).mean() < -1) == (nonedge == 0)


def test_auto_goes_by_the_data():
    chosen = [engine_for(sparse_graphs(nodes)[0], "auto") for nodes in (15, 400, 1500)]
    assert [(one.name, one.method) for one in chosen] == [
        ("gradient", "exact"),
        ("gradient", "exact"),
        ("gradient", "sampled"),
    ]
    assert engine_for(sparse_graphs(40, structure="directed")[0], "auto").name == "gradient"
    for nodes, name in ((60, "gradient"), (400, "gibbs")):
        assert engine_for(sparse_graphs(nodes, beta={"intercept": 0})[0], "auto").name == name
    assert engine_for(sparse_graphs(1500)[0], "exact").method == "exact"
    assert engine_for([nx.path_graph(20)] * 400, "auto", weight=None).name == "gibbs"
    with pytest.warns(UserWarning, match="visits all 200,010,000 pairs"):
        engine_for(nx.path_graph(20_001), "exact", weight=None)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"family": "student"}, 'family="student"'),
        ({"family": "binary", "max_choices": 60}, "max_choices"),
        ({"family": "ordinal", "nonedge": 2}, "not the lowest"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not suit")
def test_what_cannot_be_sampled_is_refused_by_name(options, named):
    graphs = sparse_graphs(60, structure="directed")[0]
    with pytest.raises(dn.InputError, match=named):
        dn.fit(graphs, **TINY | options)


def test_the_first_cut_point_is_exactly_zero_though_the_lowest_level_is_rare():
    """Rounding there would be scaled by every move, and reported with an R-hat of its own."""
    for rare in range(1, 12):
        graph = nx.complete_graph(35)
        levels = [-1] * rare + [0] * (580 - rare) + [1] * 15
        nx.set_edge_attributes(graph, dict(zip(graph.edges, levels, strict=True)), "weight")
        result = dn.fit(graph, family="ordinal", **TINY | {"method": "exact", "warmup": 2})
        assert result._samples.engine == "gradient"
        assert not result.posterior.cutpoints[..., 0].any()


@pytest.mark.slow
def test_a_small_graph_of_sparse_counts_mixes():
    """A Gibbs chain takes thousands of sweeps to reach this eigenvalue; 60,000 put it at 244."""
    run = {"draws": 100, "warmup": 60, "chains": 2, "seed": 0}
    result = dn.fit(nx.les_miserables_graph(), family="poisson", **run)
    assert result._samples.engine == "gradient" and result.method == "exact"
    assert result.diagnostics()["r_hat"].median() < 1.05
    assert 220 < result.eigenvalues()["mean"].max() < 270


@pytest.mark.slow
def test_exact_chains_start_apart_and_so_show_modes_that_tie():
    """One dimension can set apart any of twelve equal cliques, and no chain leaves its choice."""
    run = {"rank": 1, "draws": 20, "warmup": 20, "chains": 3, "seed": 0}
    result = dn.fit(nx.caveman_graph(12, 16), weight=None, family="binary", **run)
    assert result._samples.engine == "gradient" and result.method == "exact"
    positions = result.posterior.u.mean("draw").values.reshape(3, -1)
    assert np.abs(np.corrcoef(positions)).min() < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "sampled"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_start_finds_the_positions_behind_a_stronger_covariate(structure, method):
    """The graph's own leading eigenvectors are those of the covariate."""
    terms, beta = [dn.product("age")], {"intercept": -2.0, "product(age)": 0.9}
    options = {"rank": 1, "d": (1.5,), "kappa": 1e4, "structure": structure}
    graphs, truth = sparse_graphs(400, covariates=terms, beta=beta, **options)
    panel = build_panel(snapshots(graphs), terms)
    engine = GradientEngine(panel, make_model(panel, family="binary", rank=1), method)
    engine.prepare()
    [start] = engine.start([np.random.SeedSequence(0)])
    rows = engine.problem.sizes[0]
    found = np.corrcoef(start["paths"][0, 1, 0, :rows], truth.u.values[0, :rows, 0])[0, 1]
    assert abs(found) > 0.7


def either_sign(own, across):
    """Two groups whose members meet each other, and two whose members meet the other's."""
    chances = 0.02 + linalg.block_diag(own * np.eye(2), across * (1 - np.eye(2)))
    panel = build_panel(
        snapshots(nx.stochastic_block_model([60] * 4, chances, seed=0)), weight=None
    )
    return Problem(panel, make_model(panel, family="binary", rank=1))


@pytest.mark.parametrize(
    ("gaps", "signs"),
    [
        ((9, 1, 7, 3), [1, -1, 1, -1]),
        ((-5, 70, 50, 55), [1] * 4),
        ((-70, 5, -50, -55), [-1] * 4),
        ((30,) * 4 + (2,) * 4, [1, -1, 1, -1]),
        ((18,) * 4 + (38,) * 4, [1] * 4),
        ((20,) * 4 + (22,) * 4 + (5,) * 8, [1, -1, 1, -1]),
        ((21,) * 24, [1] * 4),
    ],
)
def test_chains_share_out_signs_that_tie_and_else_all_take_the_better(gaps, signs, monkeypatch):
    """Each chain's measure of the positive sign's lead is noisy, and is retaken if in doubt."""
    heights = iter([height for gap in gaps for height in (0, gap)])
    monkeypatch.setattr(starts, "_end", lambda _, state, *more: starts._End(next(heights), state))
    seeds = np.random.SeedSequence(0).spawn(4)
    states = starts.starting_states(either_sign(0.35, 0.4), seeds, sampled=False)
    assert [np.sign(state["d"].item()) for state in states] == signs


def test_a_chain_that_overlooks_the_better_sign_takes_it_from_another(monkeypatch):
    counts, heights = iter([1, 2]), iter([0, 0, 99])

    def negative_first(chain):
        return sorted(leading_positions(chain), key=lambda start: start[1].sum())[: next(counts)]

    monkeypatch.setattr(starts, "leading_positions", negative_first)
    monkeypatch.setattr(starts, "_end", lambda _, state, *more: starts._End(next(heights), state))
    seeds = np.random.SeedSequence(0).spawn(2)
    states = starts.starting_states(either_sign(0.35, 0.4), seeds, sampled=False)
    assert [np.sign(state["d"].item()) for state in states] == [1, 1]


@pytest.mark.parametrize(("edges", "signs"), [((0.35, 0.4), {1, -1}), ((0.5, 0.15), {1})])
def test_the_start_tries_both_signs_where_they_nearly_tie(edges, signs):
    problem = either_sign(*edges)
    chain = _without_positions(problem, np.random.default_rng(0), sampled=False)
    assert np.abs(chain.state.paths[:, 1:]).max() < 0.01
    assert {found[0] for _, found in leading_positions(chain)} == signs


def test_a_descent_that_throws_nodes_out_is_undone_and_goes_on_with_a_smaller_step():
    panel = build_panel(snapshots(sparse_graphs(600)[0]))
    problem = Problem(panel, make_model(panel, family="binary"))
    chain = _without_positions(problem, np.random.default_rng(0), sampled=False)
    chain.state.tau[problem.additive_processes] = 100.0
    chain.adaptation.curvature[:] = 1e-6  # so the mass is far too light
    before = chain.columns.copy()
    chain.state.sweeps = 5
    height = starts._short_trajectory(chain)
    assert np.array_equal(chain.columns, before) and chain.adaptation.step == langevin.STEP / 2
    assert min(starts._short_trajectory(chain) for _ in range(9)) > height - len(chain.momentum)


def test_a_diverging_chain_takes_smaller_steps(monkeypatch):
    graphs, truth = sparse_graphs(150)
    panel = build_panel(snapshots(graphs))
    engine = GradientEngine(panel, make_model(panel, family="binary"), "sampled")
    engine.prepare()
    [start] = engine.start([np.random.SeedSequence(0)])
    with engine.resume(start | {"step": np.array(3.0)}, 0) as chain:
        monkeypatch.setattr(langevin, "STEP", 3.0)
        chain.sweep()
        assert chain.state()["step"] < 1.2
        chain.keep()
        assert abs(chain.draws()["beta"][0] - truth.beta.values).max() < 1


@pytest.mark.slow
def test_a_chain_that_starts_far_off_keeps_its_step_while_it_comes_in():
    graphs, truth = sparse_graphs(1000)
    panel = build_panel(snapshots(graphs))
    engine = GradientEngine(panel, make_model(panel, family="binary"), "sampled")
    engine.prepare()
    [start] = engine.start([np.random.SeedSequence(0)])
    start["paths"][0, 0, :, :3] = 4.0  # three nodes that would meet nearly everyone
    with engine.resume(start, 40) as chain:
        for _ in range(30):
            chain.sweep()
            assert chain.chain.adaptation.step > 0.1
        chain.keep()
        assert abs(chain.draws()["beta"][0] - truth.beta.values).max() < 0.3


def test_a_chain_that_diverges_at_every_step_raises(monkeypatch):
    monkeypatch.setattr(langevin, "CAP", 0.5)
    with pytest.raises(RuntimeError, match="diverged"), ThreadPoolExecutor(1) as one:
        dn.fit(sparse_graphs(100)[0], family="binary", executor=one, **TINY)
