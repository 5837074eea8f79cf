"""A joint-distribution test (Geweke 2004) for any step of the sampler.

Parameters are drawn from the prior and data from the parameters, by dense formulas that share no
code with the sampler. The parameters are then a draw from the posterior of those data, so after a
correct step they still are: every statistic of parameters and data keeps its mean. Replicates are
independent, so each mean's change has a plain z score.
"""

import dataclasses
import os
from functools import cache

import numpy as np
from scipy import special, stats

from dame_nx import Priors
from dame_nx.engines.gibbs import sweep
from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.packing import pack
from dame_nx.engines.gibbs.problem import Problem
from dame_nx.engines.prior.state import State
from dame_nx.engines.prior.symmetries.continuous import symmetry_moves
from dame_nx.export.storage.earlier.padded import DenseCovariate, from_dense
from dame_nx.model.data.covariates import Covariate, NodeFactor
from dame_nx.model.data.dense import dense_outcome
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.families import FAMILIES
from dame_nx.model.kernels import correlation
from dame_nx.model.spec import Model, Scaling, process_names

REPLICATES = int(os.environ.get("DAME_NX_REPLICATES", 800))
# The suite makes about 5,000 comparisons; one in 300 seeds would fail a correct sampler.
LIMIT = stats.norm.isf(1 / 300 / 5000 / 2)
LEVEL_SD = 0.7
PRIORS = Priors(
    tau_shape=4, tau_scale=1.5, sigma2_shape=5, sigma2_scale=2, kappa_scale=2, standardize=False
)


@dataclasses.dataclass(frozen=True)
class Case:
    structure: str = "undirected"
    family: str = "gaussian"
    rank: int = 2
    additive: object = True
    eigenvalues: str = "independent"
    kernel: str = "exponential"
    clock: tuple = (0.0, 1.0, 1.4, 3.5)
    tau: float = np.nan
    kappa: float = np.nan
    default_priors: bool = False
    nugget: bool = False
    max_choices: float = np.inf
    levels: bool = False  # of the coefficients
    constant: tuple = ()  # names of processes

    def __str__(self):
        values = dataclasses.asdict(self).items()
        return "-".join(f"{k}={v}" for k, v in values if str(v) != str(getattr(Case, k))) or "plain"


def make_panel(case, rng):
    """Six or seven nodes, of which one returns, one joins and one leaves; and missing pairs."""
    times, nodes, first = len(case.clock), 6, 0
    if case.structure == "two-mode":
        nodes, first = 7, 3
    available = np.ones((times, nodes), bool)
    available[1:2, 0] = available[: times - 2, 1] = available[3:, 4] = False
    shape = (times, first or nodes, nodes - first)
    values, y = rng.normal(size=shape), np.where(rng.random(shape) < 0.12, np.nan, 0.0)
    if case.structure == "undirected":
        values, y = (values + values.mT) / 2, np.triu(y, 1) + np.triu(y, 1).mT
    y[~(available[:, : shape[1], None] & available[:, None, first:])] = np.nan
    if not first:
        y[:, range(nodes), range(nodes)] = np.nan
    kind = "sum" if case.structure == "undirected" else "target"
    covariates = (
        DenseCovariate("x", "pair", values),
        DenseCovariate("z", kind, rng.normal(size=(times, nodes)) / 2),
    )
    exposure = DenseCovariate("e", "product", rng.uniform(0.5, 2, (1, nodes)))
    panel = from_dense(
        structure=case.structure,
        nodes=tuple(range(nodes)),
        times=case.clock,
        clock=np.array(case.clock),
        time_unit=1.0,
        available=available,
        y=y,
        covariates=covariates,
        exposure=exposure if case.family == "poisson" else None,
        first_mode=first,
    )
    if FAMILIES[case.family].takes_trials:
        sizes = NodeFactor("n", "product", 1.0 + np.arange(nodes)[None] % 3)
        panel = dataclasses.replace(panel, trials=Covariate.of(sizes))
    return panel


class Joint:
    """Replicates of parameters and data. Every array's first axis is the replicate."""

    def __init__(self, case):
        self.case, rng = case, np.random.default_rng(0)
        self.panel = panel = make_panel(case, rng)
        names = process_names(
            panel.covariate_names, case.structure, case.rank, case.additive, case.eigenvalues
        )
        model = Model(
            family=case.family,
            rank=case.rank,
            additive=case.additive,
            eigenvalues=case.eigenvalues,
            kernel=case.kernel,
            priors=Priors(kappa_scale=2) if case.default_priors else PRIORS,
            processes=names,
            fixed_tau=np.array([1.0 if name[0] == "d" else case.tau for name in names]),
            fixed_kappa=np.where(np.isin(names, case.constant), np.inf, case.kappa),
            nugget=case.nugget,
            level_sd=LEVEL_SD * case.levels,
            scaling=Scaling(0.0, 1.0, np.zeros(3), np.ones(3)),
            levels=(0.0, 1.0, 2.0, 3.0) if case.family == "ordinal" else (),
        )
        self.problem = Problem(panel, model)
        if case.max_choices < np.inf:
            self.problem.max_choices = np.full(panel.available.shape, case.max_choices)
        self.mask = ~np.isnan(dense_outcome(panel))
        if case.structure == "undirected":
            self.mask = np.tril(self.mask)
        self.parameters = self.draw_parameters(rng)
        self.draw_data(rng)

    def draw_parameters(self, rng):
        case, problem, n = self.case, self.problem, REPLICATES
        times, nodes, width = len(case.clock), max(problem.sizes), 1 + case.rank
        directed, size = case.structure == "directed", (n, len(problem.tau_unit))
        tau = self.draw_variances(rng, PRIORS.tau_shape, PRIORS.tau_scale, size)
        tau = np.where(np.isnan(problem.fixed_tau), tau, problem.fixed_tau)
        kappa = PRIORS.kappa_scale * np.abs(rng.standard_cauchy(size))
        kappa = np.where(np.isnan(problem.fixed_kappa), kappa, problem.fixed_kappa)
        link, rho = directed * rng.uniform(-1, 1, (2, n))
        scale = np.ones((n, problem.sides, nodes))
        if case.additive == "heterogeneous":
            scale = 1 / rng.gamma(2.0, size=scale.shape)
        nugget = rng.random(size) * problem.free[2] if case.nugget else np.zeros(size)
        white = rng.standard_normal((*size, times, nodes))
        if directed and case.additive:
            kappa[:, 3 + width], scale[:, 1], r = kappa[:, 3], scale[:, 0], link[:, None, None]
            white[:, 3 + width] = r * white[:, 3] + np.sqrt(1 - r**2) * white[:, 3 + width]
            nugget[:, 3 + width] = nugget[:, 3]
        values = self.roots(tau, kappa, nugget) @ white
        values[:, problem.constant] = values[:, problem.constant, :1]
        paths = values[:, 3 : size[1] - case.rank].reshape(n, problem.sides, width, times, nodes)
        paths[:, :, 0] *= np.sqrt(scale)[:, :, None] * bool(case.additive)
        for side, count in enumerate(problem.sizes):
            paths[:, side, ..., count:], scale[:, side, count:] = 0, 1
        d = values[:, size[1] - case.rank :, :, 0]
        sigma2 = self.draw_variances(rng, PRIORS.sigma2_shape, PRIORS.sigma2_scale, n)
        gaps = rng.exponential(size=(n, {"binary": 1, "ordinal": 3}.get(case.family, 0)))
        level = np.zeros((n, 3))
        if case.levels:
            level = LEVEL_SD * rng.standard_normal((n, 3)) * ~problem.constant[:3]
        return {
            "beta": values[:, :3, :, 0] + level[..., None],
            "level": level,
            "paths": paths,
            "d": np.ones_like(d) if case.eigenvalues == "identity" else d,
            "tau": tau,
            "kappa": kappa,
            "nugget": nugget,
            "additive_scale": scale,
            "cutpoints": gaps.cumsum(1) - gaps[:, :1],
            "sigma2": np.ones(n) if gaps.size else sigma2,
            "rho": rho,
            "additive_correlation": link * bool(case.additive),
            "nu": 1 + rng.gamma(2.0, 10.0, n),
        }

    def draw_variances(self, rng, shape, scale, size):
        if self.case.default_priors:
            shape, scale = 2.0, rng.exponential(size=size)
        return scale / rng.gamma(shape, size=size)

    def roots(self, tau, kappa, nugget):
        """A constant process gets a diagonal root, and its first time's value is the one kept."""
        clock = self.panel.clock
        matrices = correlation(self.case.kernel, clock, clock, np.where(kappa == np.inf, 0, kappa))
        matrices += nugget[..., None, None] * (np.eye(len(clock)) - matrices)
        return np.linalg.cholesky(tau[..., None, None] * matrices)

    def matrix(self, covariate, t):
        source, target = np.indices(self.mask.shape[1:]).reshape(2, -1)
        values = self.panel.covariate(covariate, t, Pairs(source, target + self.panel.first_mode))
        return np.nan_to_num(values).reshape(self.mask.shape[1:])

    def mean(self, p):
        rows, columns = self.mask.shape[1:]
        u, v = p["paths"][:, 0, ..., :rows], p["paths"][:, -1, ..., :columns]
        x = [[self.matrix(c, t) for t in range(len(self.mask))] for c in self.panel.covariates]
        mean = np.einsum("npt,ptij->ntij", p["beta"], [np.ones(self.mask.shape), *x])
        mean += u[:, 0, :, :, None] + v[:, 0, :, None, :]
        return mean + np.einsum("nrti,nrt,nrtj->ntij", u[:, 1:], p["d"], v[:, 1:])

    def draw_data(self, rng):
        p, family = self.parameters, self.case.family
        mean = self.mean(p)
        rho, sigma2, nu = (p[name][:, None, None, None] for name in ("rho", "sigma2", "nu"))
        errors = rng.standard_normal(mean.shape)
        weights = rng.gamma(nu / 2, 2 / nu, mean.shape)
        if self.case.structure == "directed":
            errors = np.triu(errors) + np.tril(rho * errors.mT + np.sqrt(1 - rho**2) * errors, -1)
            weights = np.triu(weights) + np.tril(weights.mT, -1)
        errors *= np.sqrt(sigma2 / weights if family == "student" else sigma2)
        self.y = latent = (mean + errors)[:, self.mask]
        p["latent"] = latent if FAMILIES[family].latent else latent[:, :0]
        if family == "censored":
            self.y = np.maximum(latent, 0)
        elif family == "poisson":
            exposure = np.broadcast_to(self.matrix(self.panel.exposure, 0), self.mask.shape)
            rate = exposure[self.mask] * np.exp(latent)
            self.y = np.where(rate < 1e12, rng.poisson(np.minimum(rate, 1e12)), rate.round())
        elif family == "binomial":
            trials = np.broadcast_to(self.matrix(self.panel.trials, 0), self.mask.shape)[self.mask]
            self.y = rng.binomial(trials.astype(int), special.expit(latent)).astype(float)
        elif FAMILIES[family].latent:
            self.y = self.levels(p)

    def levels(self, p):
        """Each latent value's level, or 0 unless it is among its sender's largest."""
        padded = np.full((REPLICATES, *self.mask.shape), -np.inf)
        padded[:, self.mask] = p["latent"]
        larger = (padded[..., None] < padded[..., None, :]).sum(-1)[:, self.mask]
        levels = (p["latent"][..., None] > p["cutpoints"][:, None]).sum(-1)
        return np.where(larger < self.case.max_choices, levels, 0.0)

    def chain(self, n, rng):
        """A chain at replicate n's parameters, on its data."""
        outcome = np.zeros(self.mask.shape)
        outcome[self.mask] = self.y[n]
        outcome = pack(outcome, self.case.structure == "undirected")
        problem, listed = object.__new__(type(self.problem)), self.problem.observations
        problem.__dict__.update(self.problem.__dict__)  # a copy that keeps what is cached
        problem.__dict__.update(
            outcome=outcome, observations=listed and listed._replace(value=self.y[n].copy())
        )
        values = {k: v[n].copy() if v.ndim > 1 else float(v[n]) for k, v in self.parameters.items()}
        steps = np.full(len(symmetry_moves(problem)), 0.6), np.full(problem.free.shape, 4.0)
        state = State(
            rng, symmetry_step=steps[0], path_step=steps[1], expansion_step=0.3, sweeps=n, **values
        )
        return GibbsChain(problem, state)

    def every_path(self, p):
        """(replicates, processes, times, paths), padded with zeros."""
        paths = p["paths"].copy()
        paths[:, :, 0] /= np.sqrt(p["additive_scale"])[:, :, None]
        columns = paths.reshape(len(paths), -1, *paths.shape[3:])
        padding = np.eye(1, paths.shape[-1])
        deviations = p["beta"] - p["level"][..., None]
        return np.hstack([deviations[..., None] * padding, columns, p["d"][..., None] * padding])

    def whitened(self, p):
        white = np.linalg.solve(self.roots(p["tau"], p["kappa"], p["nugget"]), self.every_path(p))
        white[:, self.problem.constant, 1:] = 0
        return white

    def statistics(self, p):
        """{name: (replicates, ...)}: each aimed at what some step could get wrong."""
        n, width = REPLICATES, 1 + self.case.rank
        every = self.every_path(p)
        white = self.whitened(p)
        nodes = white[:, 3 : 3 + self.problem.sides * width]
        errors = np.zeros((n, *self.mask.shape))
        errors[:, self.mask] = p["latent"] if p["latent"].size else self.y
        errors = (errors - self.mean(p)) * self.mask / np.sqrt(p["sigma2"])[:, None, None, None]
        first, second = np.triu_indices(nodes.shape[1], 1)
        products = np.einsum("nati,nbti->nabt", nodes, nodes)[:, first, second]
        found = {name: np.log(p[name]) for name in ("tau", "sigma2", "nu")}
        found |= {
            "kappa": np.log(np.clip(p["kappa"], 1e-9, 1e30)),
            "nugget": np.stack([p["nugget"], p["nugget"] ** 2], 1),
            "beta": p["beta"].mean(2),
            "level": np.hstack(
                [p["level"], p["level"] ** 2, p["level"] * np.tanh(p["beta"][..., 0])]
            ),
            "d": np.log(np.abs(p["d"])).mean(2),
            "prior form": np.log1p((white**2).sum((2, 3))),
            "lagged product": np.tanh(every[:, :, 1:] * every[:, :, :-1]).sum((2, 3)),
            "centroid": np.log1p(nodes.sum(3) ** 2).sum(2),
            "column product": np.log1p(products**2).sum(2),
            "error": np.tanh(errors).sum((1, 2, 3)),
            "squared error": np.log1p(errors**2).sum((1, 2, 3)),
            "row error": np.log1p(errors.sum(3) ** 2).sum((1, 2)),
            "total error": np.log1p(errors.sum((2, 3)) ** 2).sum(1),
            "scales": np.log(p["additive_scale"]).mean(2),
            "scale spread": np.log(p["additive_scale"]).std(2),
            "cutpoints": np.log(np.diff(p["cutpoints"])),
            "tails": np.log(p["nu"]) * np.log1p(errors**4).mean((1, 2, 3)),
        }
        if self.case.structure == "directed":
            reciprocal = np.tanh(errors * errors.mT).sum((1, 2, 3))
            link = np.tanh(nodes[:, 0] * nodes[:, width]).sum((1, 2))
            for name, evidence in (("rho", reciprocal), ("additive_correlation", link)):
                found[name] = np.column_stack([p[name], p[name] ** 2, p[name] * evidence])
        return found

    def check_support(self, p):
        """Latent values must still give the data, and constant paths be constant."""
        assert np.ptp(self.every_path(p)[:, self.problem.constant], axis=2).max(initial=0) < 1e-9
        if self.case.family == "censored":
            np.testing.assert_array_equal(np.maximum(p["latent"], 0), self.y)
        elif p["cutpoints"].size:
            np.testing.assert_array_equal(self.levels(p), self.y)
            assert (p["cutpoints"][:, 0] == 0).all()


joint = cache(Joint)


def alone(step):
    """The step, after bringing up to date what it reads."""

    def update(chain):
        sweep.refresh_residual(chain)
        if chain.problem.observations is not None:
            sweep.refresh_pair_errors(chain)
        if chain.problem.sides == 2:
            sweep.refresh_opposite(chain)
        sweep.weigh_errors(chain)
        step(chain)

    return update


def z_scores(case, update, repeats):
    """{statistic: the largest z score of a change in its mean} after repeats of `update(chain)`."""
    replicates, rng, states = joint(case), np.random.default_rng(1), []
    for n in range(REPLICATES):
        chain = replicates.chain(n, rng)
        for _ in range(repeats):
            update(chain)
            chain.state.sweeps += 1
        states.append(chain.state)
    moved = {name: np.array([getattr(s, name) for s in states]) for name in replicates.parameters}
    assert all(np.isfinite(values).all() for name, values in moved.items() if name != "kappa")
    replicates.check_support(moved)
    before, after = replicates.statistics(replicates.parameters), replicates.statistics(moved)
    scores = {}
    for name in before:
        change = (after[name] - before[name]).reshape(REPLICATES, -1)
        change = change[:, np.abs(change).max(0) > 1e-7]
        if change.size:
            scores[name] = float(np.abs(change.mean(0) / stats.sem(change)).max())
    assert scores, "the update changed nothing"
    return scores
