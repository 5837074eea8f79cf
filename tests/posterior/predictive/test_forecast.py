from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import dame_nx as dn
from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.kernels import KERNELS, correlation
from dame_nx.model.spec import Scaling
from dame_nx.posterior.predictive import eigenvalues
from dame_nx.posterior.predictive.draws import Draws
from dame_nx.posterior.predictive.forecast import forecast
from dame_nx.posterior.predictive.paths import Continuation, _stratified_normal
from dame_nx.posterior.predictive.prediction import predict
from tests.posterior.planted import EVERY_MODEL, STRUCTURES, planted, predictor

TIMES = np.array([0.0, 2, 4, 10])
COUNT = 4000


def carried(samples, time):
    moment = time / samples.panel.time_unit
    return Continuation(Draws.spread(samples, COUNT), np.random.default_rng(0)).to(moment)


def test_a_nodes_new_noise_is_spread_evenly_and_apart_from_the_others():
    noise = _stratified_normal(np.random.default_rng(0), 200, np.empty((50, 2), np.float32))
    assert noise.shape == (200, 50, 2) and noise.dtype == np.float32
    # Independent draws would give the mean of a rare event's chance an error of 0.009.
    assert special.ndtr(noise - 2).mean(axis=0).std() < 0.0015
    assert special.ndtr(noise - 2).mean() == pytest.approx(special.ndtr(-(2**0.5)), abs=4.5e-4)
    between = np.corrcoef(noise.reshape(200, -1).T)[np.triu_indices(100, 1)]
    assert between.std() == pytest.approx(200**-0.5, rel=0.05)


def assert_conditional(drawn, path, time, kernel, tau, kappa, nugget=0):
    """Against the conditional read off the joint precision matrix."""
    times = np.r_[time, TIMES]
    lasting = (1 - nugget) * correlation(kernel, times, times, kappa)
    precision = np.linalg.inv(tau * (lasting + nugget * np.eye(len(times))))
    assert drawn.mean() == pytest.approx(-precision[0, 1:] @ path / precision[0, 0], abs=1e-6)
    assert drawn.var() == pytest.approx(1 / precision[0, 0], rel=4 * np.sqrt(2 / COUNT))


@pytest.mark.parametrize("time", [3, 5, 13])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_paths_follow_their_exact_conditionals(structure, kernel, time):
    samples, _ = planted(4, TIMES, structure=structure, kernel=kernel, draws=1)
    processes = (*samples.model.processes, "d1", "d2")
    tau = dict(zip(processes, np.linspace(0.5, 3, len(processes)), strict=True))
    kappa = dict(zip(processes, np.linspace(0, 20, len(processes))[::-1], strict=True))
    for name, values in [("tau", tau), ("kappa", kappa)]:
        samples.draws[name] = np.tile(list(values.values()), (2, 1, 1))
    samples.draws["additive_scale"] = np.tile([1.0, 1, 1, 4], (2, 1, 1))
    scaling = Scaling(50.0, 2.0, np.array([0, 7.0]), np.ones(2))
    model = replace(
        samples.model,
        processes=processes,
        eigenvalues="smooth",
        additive="heterogeneous",
        scaling=scaling,
    )
    new = carried(replace(samples, model=model), time)
    old = {name: values[0, 0] for name, values in samples.draws.items()}
    effect, position, last_effect, last_position = {
        "undirected": ("additive", "u", "additive", "u2"),
        "directed": ("receiver", "v", "receiver", "v2"),
        "two-mode": ("additive", "u", "additive[1]", "u2[1]"),
    }[structure]
    for process, read in {
        "intercept": lambda x: x["beta"] @ [1, 7] - 50,
        "x1": lambda x: x["beta"][:, 1],
        last_effect: lambda x: x[effect][:, 3] / 2,
        last_position: lambda x: x[position][:, 3, 1],
        "u1[0]" if structure == "two-mode" else "u1": lambda x: x["u"][:, 0, 0],
        "d1": lambda x: x["d"][:, 0],
        "d2": lambda x: x["d"][:, 1],
    }.items():
        assert_conditional(read(new), read(old), time, kernel, tau[process], kappa[process])
    if structure == "directed":
        shared = np.corrcoef(new["sender"][:, 0], new["receiver"][:, 0])[0, 1]
        assert shared == pytest.approx(0.5, abs=4 * 0.75 / np.sqrt(COUNT))


@pytest.mark.parametrize("kernel", KERNELS)
def test_paths_with_a_nugget_or_an_infinite_length_scale(kernel):
    samples, _ = planted(4, TIMES, kernel=kernel, draws=1, kappa=30, beta={"x1": 0.7})
    samples.draws["nugget"] = np.tile([0.0, 0, 0.4, 0.2, 0.6], (2, 1, 1))
    samples.draws["kappa"][..., 1] = np.inf
    for time in (3, 11):
        new = carried(samples, time)
        assert (new["beta"][:, 1] == 0.7).all()
        path = samples.draws["additive"][0, 0, :, 2]
        assert_conditional(new["additive"][:, 2], path, time, kernel, 0.5, 30, 0.4)
        path = samples.draws["u"][0, 0, :, 1, 1]
        assert_conditional(new["u"][:, 1, 1], path, time, kernel, 0.5, 30, 0.6)


def test_successive_moments_are_drawn_jointly():
    samples, _ = planted(4, 3, draws=1, kappa=4)
    onward = Continuation(Draws.spread(samples, COUNT), np.random.default_rng(0))
    drawn = np.array([onward.to(moment)["additive"][:, 0] for moment in (3, 5)])
    first, second = 0.5 * (1 - np.exp(-2 * np.array([1, 3]) / 4))
    shared = first * np.exp(-2 / 4)
    expected = np.array([[first, shared], [shared, second]])
    assert np.cov(drawn) == pytest.approx(expected, rel=4 * np.sqrt(4 / COUNT))


@pytest.mark.parametrize(("step", "noise", "best"), [(1, 0, 1), (0, 1, 1), (0.5, 1, 1.64)])
def test_a_strength_is_forecast_nearly_as_well_as_by_its_own_law(step, noise, best):
    """`best` is the steady Kalman filter's error variance; the last value has step² + 2 noise²."""
    rng = np.random.default_rng(0)
    steps, noises = rng.standard_normal((2, 3000, 21, 1))
    d = 7 + step * steps.cumsum(axis=1) + noise * noises
    mean, sd = eigenvalues.conditional(d[:, :20], np.arange(20.0), 20)
    assert np.mean((d[:, 20] - mean) ** 2) < 1.2 * best
    assert np.mean(np.abs(d[:, 20] - mean) < 1.96 * sd) == pytest.approx(0.94, abs=0.02)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_steady_strength_is_kept_at_times_without_outcomes(structure):
    samples, _ = planted(6, TIMES, structure=structure, draws=3)
    panel, draws = samples.panel, samples.draws

    def strength(paths):
        u, v = paths["u"][..., panel.rows, :], paths.get("v", paths["u"])[..., panel.columns, :]
        return paths["d"] * np.sqrt(np.mean(u**2, axis=-2) * np.mean(v**2, axis=-2))

    draws["d"] *= [2, -1] / strength(draws)
    draws["d"][:, :, 2] = 9
    outcomes = [Listing() if t == 2 else listing for t, listing in enumerate(panel.outcomes)]
    samples = replace(samples, panel=panel.with_outcomes(outcomes))
    assert np.allclose(strength(eigenvalues.bridged(samples).draws), [2, -1])
    assert np.allclose(strength(carried(samples, 5)), [2, -1])
    assert np.allclose(strength(carried(samples, 14)), [2, -1])
    assert (samples.draws["d"][:, :, 2] == 9).all()


def test_the_arbitrary_sign_and_scale_of_positions_cancel():
    samples, _ = planted(8, kappa=1e6, d=(2, -1))
    before = forecast(samples, [4], seed=0)
    last = predict(samples).query("time == 3")
    np.testing.assert_allclose(before["mean"], last["mean"], atol=0.01)
    samples.draws["u"][0] *= -3
    samples.draws["d"][0] /= 9
    samples.draws["tau"][0, :, -2:] *= 9
    np.testing.assert_allclose(forecast(samples, [4], seed=0)["mean"], before["mean"], atol=1e-3)


@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_forecasts_have_the_distribution_of_simulated_futures(structure, family):
    options = {"structure": structure, "family": family, "covariates": 0, "kappa": 6, "d": 1}
    samples, _ = planted(6, 3, draws=1, **options)
    samples = replace(samples, model=replace(samples.model, eigenvalues="identity"))
    table = forecast(samples, 3, level=0.8, seed=0)
    rng, count, kept = np.random.default_rng(1), 20_000, np.exp(-1 / 6)
    noise = {name: np.sqrt(0.5 * (1 - kept**2)) * rng.standard_normal((1, count, 1, *x.shape[3:]))
             for name, x in samples.draws.items() if x.ndim > 3 and name != "d"}  # fmt: skip
    if structure == "directed":
        noise["receiver"] = 0.5 * noise["sender"] + np.sqrt(0.75) * noise["receiver"]
    later = {name: kept * samples.draws[name][:1, :, 2:] + noise[name] for name in noise}
    futures = replace(samples, draws=later | {"d": samples.draws["d"][:1, :, 2:]})
    eta = np.array([predictor(futures, 0, *pair) for pair in table[["source", "target"]].values])
    pairs = Pairs(*table[["source", "target"]].to_numpy().T)
    outcome = Draws.spread(samples, 1).family().on(samples.panel, 2, pairs)
    y = outcome.outcomes(outcome.latent_values(eta, rng), rng)
    mean, sd, lower, upper = table[["mean", "sd", "lower", "upper"]].to_numpy().T
    assert table["observed"].isna().all()
    assert np.all(np.abs(mean - y.mean(axis=1)) < 4 * sd / np.sqrt(500))  # the forecast's own draws
    slack = 4 * np.sqrt(0.09 / 1000)
    assert np.all(np.mean(y < lower[:, None], axis=1) < 0.1 + slack)
    assert np.all(np.mean(y <= lower[:, None], axis=1) > 0.1 - slack)
    assert np.all(np.mean(y > upper[:, None], axis=1) < 0.1 + slack)
    assert np.all(np.mean(y >= upper[:, None], axis=1) > 0.1 - slack)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_chosen_and_top_pairs_are_rows_of_the_whole_table(structure):
    samples, _ = planted(8, structure=structure, family="binary", jitter=0.1)
    whole = forecast(samples, [4, 6], seed=0)
    best = whole.sort_values(["time", "mean"], ascending=[True, False]).groupby("time").head(3)
    top = forecast(samples, [4, 6], seed=0, top=3)
    pd.testing.assert_frame_equal(top, best.reset_index(drop=True))
    pd.testing.assert_frame_equal(forecast(samples, 4, seed=0, pairs=top[:3]), top[:3])
    pd.testing.assert_frame_equal(forecast(samples, 4, seed=0, pairs=top[2::-1], top=2), top[:2])
    assert len(forecast(samples, 4, seed=0, top=10**9)) == len(whole) / 2
    with pytest.raises(dn.InputError, match="top"):
        forecast(samples, 4, top=0)


@pytest.mark.parametrize(
    ("rank", "additive", "times"), [(0, False, 3), (0, True, 1), (2, False, 1)]
)
def test_what_if_moves_the_mean_by_the_slope(rank, additive, times):
    samples, _ = planted(6, times, rank=rank, additive=additive, beta=[0, 2], kappa=1e9)
    low, high = (forecast(samples, [5], {"x1": x}, seed=0) for x in (0, 1.5))
    np.testing.assert_allclose(high["mean"] - low["mean"], 3, atol=1e-6)


def test_a_time_does_not_depend_on_the_others_asked_for():
    samples, _ = planted(6, jitter=0.1)
    several = forecast(samples, [1, 1.5, 6], seed=3).set_index("time")
    alone = forecast(samples, [6.0], seed=3).set_index("time")
    np.testing.assert_array_equal(several.loc[6], alone)
    fitted = predict(samples).set_index("time").loc[1]
    np.testing.assert_allclose(several.loc[1, "mean"], fitted["mean"], atol=0.02)
    np.testing.assert_array_equal(several.loc[1, "observed"], fitted["observed"])


def test_dates_forecast_as_their_numbers_do():
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 7, 21, 35], "D")
    by_date = forecast(planted(6, dates[:3])[0], dates[3:], seed=0)
    by_day = forecast(planted(6, [0, 7, 21])[0], [35], seed=0)
    assert (by_date["time"] == dates[3]).all()
    pd.testing.assert_frame_equal(by_date.iloc[:, 1:], by_day.iloc[:, 1:])


def test_no_single_draw_decides_the_mean_of_a_count():
    samples, graphs = planted(10, 2, family="poisson", draws=250, kappa=30, d=(1, 1))
    before = forecast(samples, 2, seed=0)
    samples.draws["beta"][0, 0, :, 0] += 25
    largest = max(w for graph in graphs.values() for *_, w in graph.edges(data="weight"))
    rise = forecast(samples, 2, seed=0)["mean"] - before["mean"]
    assert np.all((rise > 0) & (rise < np.maximum(largest, 60 * before["mean"]) / 500))


def test_positions_without_variance_add_nothing():
    samples, _ = planted(6, tau={"u1": 0}, kappa=0, draws=1)
    samples.draws["u"] = (samples.draws["u"] + 1e-10).astype(np.float32)
    assert np.abs(carried(samples, 4)["d"]).max() <= 1e6
    assert np.isfinite(forecast(samples, 4, seed=0)["mean"]).all()
