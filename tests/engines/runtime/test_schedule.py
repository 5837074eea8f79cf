"""The default length of a run, on an engine whose mixing is known: an autoregression."""

import _thread
import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.checks.mixing import measure
from dame_nx.engines import sampling
from dame_nx.engines.gibbs.engine import GibbsEngine
from dame_nx.engines.runtime import chains, runner
from dame_nx.engines.runtime.engine import Plan
from dame_nx.engines.runtime.schedule import USABLE, first_schedule, judge, usable_draws
from dame_nx.export.storage.checkpoints import CheckpointFile
from dame_nx.model.choices import make_model

PLAN = Plan(1000, 4, 100, 2, 0, 0, 0, threads=9, sweeps=(1000, 24_000))
NOISE = np.random.default_rng(0).standard_normal((4, 30_000)).tolist()


class Autoregression:
    name, method = "gibbs", "exact"

    def __init__(self, correlation, *, apart=0.0, until=np.inf, ballast=0, **plan):
        graphs, _ = dn.simulate(5, 2, seed=0)
        self.panel = build_panel(snapshots(graphs, None))
        self.model = make_model(self.panel)
        self.correlation, self.apart, self.ballast = correlation, apart, ballast
        self.until, self.plan = until, lambda: PLAN._replace(**plan)

    def prepare(self):
        pass

    def start(self, seeds, guess):
        return [{"sweeps": np.array(0), "chain": np.array(c), "x": np.array(0.0)} for c in range(4)]

    def resume(self, state, warmup):
        return nullcontext(Running(self, {name: value.item() for name, value in state.items()}))


class Running:
    def __init__(self, engine, state):
        self.engine, self.now, self.kept = engine, state, []

    def sweep(self):
        now = self.now
        now["x"] = self.engine.correlation * now["x"] + NOISE[now["chain"]][now["sweeps"]]
        now["sweeps"] += 1

    def keep(self):
        apart = self.engine.apart * (self.now["sweeps"] < self.engine.until)
        x = self.now["x"] + apart * self.now["chain"]
        self.kept.append(([x], self.now["sweeps"], np.ones(self.engine.ballast)))

    def draws(self):
        columns = map(np.array, zip(*self.kept, strict=True))
        return dict(zip(("beta", "sweep", "u"), columns, strict=False))

    def state(self):
        return {name: np.array(value) for name, value in self.now.items()}


def mixing(samples):
    return tuple(measure(samples.draws["beta"])[0, :2])


def stages(samples, aim):
    """A first look finds nothing amiss."""
    return [(1.0, np.inf), mixing(samples)]


@pytest.fixture
def sample(monkeypatch):
    def sample(engine, **options):
        for name in ("choose_engine", "named_engine"):
            monkeypatch.setattr(sampling, name, lambda *_: engine)
        return sampling.sample(engine.panel, engine.model, mixing=stages, **options)

    return sample


@pytest.mark.parametrize("correlation", [0.0, 0.9, 0.97])
def test_the_run_is_about_as_long_as_its_mixing_needs(sample, correlation):
    samples = sample(Autoregression(correlation))
    r_hat, ess = mixing(samples)
    assert r_hat <= 1.01
    assert ess >= 400
    needed = max(400 * (1 + correlation) / (1 - correlation) / 4, 1000)
    draws = samples.draws["sweep"].shape[1]
    assert 600 <= draws <= 1000
    assert 0.7 * needed <= draws * samples.thin <= 2.5 * needed
    # Each draw is of its own sweep, from within the stretch that it stands for.
    due = samples.warmup + samples.thin * np.arange(1, draws + 1)
    assert (np.diff(samples.draws["sweep"]) > 0).all()
    assert (abs(due - samples.draws["sweep"]) < 2 * samples.thin).all()
    assert [state["sweeps"] for state in samples.states] == [due[-1]] * 4


def test_it_stops_sooner_only_if_the_engine_allows_fewer_draws(sample):
    samples = sample(Autoregression(0.0, sweeps=(300, 9000)))
    assert (samples.draws["sweep"] == np.arange(101, 401)).all()
    assert samples.draws["sweep"].flags.c_contiguous


@pytest.mark.parametrize(("correlation", "budget"), [(0.99, (1000, 2000)), (0.9, (100, 100))])
def test_beyond_its_budget_a_run_goes_on_until_it_is_usable(sample, correlation, budget):
    samples = sample(Autoregression(correlation, sweeps=budget))
    r_hat, ess = mixing(samples)
    assert r_hat <= 1.05
    assert 100 <= ess < 400
    assert samples.draws["beta"].shape[1] * samples.thin > 2 * budget[1]


def test_it_gives_up_soon_on_chains_that_are_stuck_apart(sample):
    assert sample(Autoregression(0.0, apart=5.0)).thin <= 9


def test_a_large_graphs_chains_lose_a_long_start(sample):
    late = sample(Autoregression(0.0, apart=1.0, until=400, sweeps=(100, 100)))
    assert type(late.warmup) is int and late.warmup > 200
    assert mixing(late)[0] <= 1.05


def test_the_bar_shows_the_worst_r_hat_and_the_time_to_the_expected_end(
    sample, monkeypatch, capsys
):
    totals, fulfil = [], runner.Runner._fulfil

    def spy(self, pool, bar):
        totals.append((bar.total, sum(self.chains.last_sweeps())))
        fulfil(self, pool, bar)
        bar.refresh()

    monkeypatch.setattr(runner.Runner, "_fulfil", spy)
    samples = sample(Autoregression(0.98, sweeps=(100, 100)), progress=True)
    first, *_, last = (line for line in capsys.readouterr().err.split("\r") if "R-hat" in line)
    assert re.search(r"<\d\d:\d\d.*R-hat [12]\.\d+", first)
    assert "100%" in last and f"R-hat {mixing(samples)[0]:.3f}" in last
    assert totals[1][0] > totals[1][1]  # which looks beyond the next check


def test_chains_that_meet_late_lose_their_start_and_those_that_never_do_still_show_it(sample):
    late = sample(Autoregression(0.0, apart=0.5, until=590, sweeps=(1000, 4000)))
    assert late.warmup >= 590
    assert mixing(late)[0] <= 1.01
    assert mixing(sample(Autoregression(0.0, apart=0.5, sweeps=(1000, 4000))))[0] > 1.1


def test_stated_lengths_are_kept(sample):
    def lengths(**stated):
        samples = sample(Autoregression(0.95), **stated)
        return samples.warmup, samples.thin, samples.draws["beta"].shape[1]

    assert lengths(draws=50) == (100, 2, 50)
    assert lengths(thin=1) == (100, 1, 1000)
    warmup, thin, _ = lengths(warmup=10)
    assert (warmup, thin > 2) == (10, True)


@pytest.mark.filterwarnings("ignore:Interrupted")
def test_threads_and_ctrl_c_while_thinning_change_nothing(sample, tmp_path, monkeypatch):
    whole = sample(Autoregression(0.95))
    engine, gather = Autoregression(0.95, segment_seconds=1e-4), chains._gather

    def interrupted(rows, places):
        monkeypatch.setattr(chains, "_gather", gather)
        gather(rows, places)
        _thread.interrupt_main()

    monkeypatch.setattr(chains, "_gather", interrupted)
    partial = sample(engine, checkpoint=CheckpointFile(tmp_path / "run.npz", "gaussian"))
    assert 1 < partial.thin <= whole.thin
    assert partial.draws["beta"].shape[1] < 1000
    with ThreadPoolExecutor(3) as threads:
        for _ in range(2):  # the second finds it finished
            again = sample(
                engine,
                checkpoint=CheckpointFile(tmp_path / "run.npz", "gaussian"),
                executor=threads,
            )
            np.testing.assert_equal(again.draws, whole.draws)


def test_the_draws_are_held_once(sample, tmp_path):
    engine = Autoregression(0.9, ballast=2000, segment_seconds=2e-4)
    sample(Autoregression(0.0))  # imports what it needs
    for _ in range(2):  # to write the checkpoint, and to read it
        tracemalloc.start()
        draws = sample(engine, checkpoint=CheckpointFile(tmp_path / "run.npz", "gaussian")).draws[
            "u"
        ]
        size = PLAN.draws * draws[:, 0].nbytes  # of the room for the most
        del draws
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1.4 * size


def test_a_default_fit_ends_converged_by_its_own_diagnostics(monkeypatch):
    seen, judge = [], runner.judge
    plan = GibbsEngine.plan
    monkeypatch.setattr(GibbsEngine, "plan", lambda e: plan(e)._replace(sweeps=(40, 9000)))
    monkeypatch.setattr(runner, "judge", lambda *a: seen.append(judge(*a)) or seen[-1])
    table = dn.fit(dn.simulate(8, 2, seed=0)[0], rank=0, seed=0, warmup=20).diagnostics()
    assert seen[0].worst.ess < 400
    assert seen[-1].worst == pytest.approx((table["r_hat"].max(), table["ess_bulk"].min()))
    assert seen[-1].worst.r_hat <= 1.01
    assert seen[-1].worst.ess >= 400


@pytest.mark.parametrize("r_hat", [1.015, 1.2])
def test_a_run_that_grows_keeps_plain_whole_numbers_for_its_report_and_its_file(r_hat):
    longer = judge(first_schedule(PLAN, {}, True), lambda aim: np.array([[r_hat, 300]])).longer
    assert {type(value) for value in longer} == {int, bool}


@pytest.mark.parametrize(("stated", "quantities"), [({}, 40), ({"chains": 1}, 40), ({}, 600)])
def test_the_fewest_draws_can_show_that_independent_ones_are_usable(stated, quantities):
    """A check fails by chance under half of the time, so ten in a row hardly can."""
    plan = PLAN._replace(chains=2, draws=usable_draws(quantities) // 2, sweeps=(100, 100))
    schedule, rng = first_schedule(plan, stated, True), np.random.default_rng(0)
    for _ in range(10):
        found = measure(rng.standard_normal((schedule.chains, schedule.draws, quantities)))
        worst = [(found[:, 0].max(), found[:, 1].min())]
        verdict = judge(schedule, lambda aim, worst=worst: worst)
        schedule = verdict.longer or schedule
        if verdict.longer is None:
            break
    assert verdict.worst.shortfall(USABLE) <= 1
