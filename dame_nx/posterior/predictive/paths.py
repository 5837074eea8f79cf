"""The paths at times that were not fitted, by their Gaussian process conditionals."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from dame_nx.model.data.panel import Panel
from dame_nx.model.kernels import KERNELS, correlation
from dame_nx.model.spec import Model, node_process_names
from dame_nx.posterior.predictive import eigenvalues
from dame_nx.posterior.predictive.draws import Draws

_NUMBERS = 2_000_000  # the most held at once in correlation matrices


class Continuation:
    """Carries draws to further moments on the fit's clock, each given the fit and those before.

    Each draw is carried twice, with opposite noise, so the paths follow `self.draws`.
    """

    def __init__(self, draws: Draws, rng: np.random.Generator) -> None:
        self.draws, self.rng = Draws(draws.samples, np.tile(draws.index, 2)), rng
        self.panel, self.model = draws.samples.panel, draws.samples.model
        self.clock = self.panel.clock
        self._strengths: dict[int, np.ndarray] = {}
        self.added: list[dict[str, np.ndarray]] = []

    def to(self, moment: float) -> dict[str, np.ndarray]:
        """The paths at a moment that is not among those fitted or already drawn."""
        known, parts = self._known(self.clock, moment), list(processes(self.panel, self.model))
        conditionals = [self._weights(name, self.clock[known], moment) for name, _, _ in parts]
        new = self._noise()
        for (_, name, part), (_, sd) in zip(parts, conditionals, strict=True):
            new[name][part].T[...] *= sd
        for k, t in enumerate(known):
            old = self._paths(t)
            old["beta"] = self._deviations(old["beta"])
            for (_, name, part), (weights, _) in zip(parts, conditionals, strict=True):
                new[name][part].T[...] += weights[:, k].astype(new[name].dtype) * old[name][part].T
        new["beta"] = self._coefficients(new["beta"])
        if self.model.rank and self.model.eigenvalues != "smooth":
            new["d"] = self._eigenvalues(moment, new)
        self.clock = np.append(self.clock, moment)
        self.added.append(new)
        return new

    def steady(self, moment: float) -> dict[str, np.ndarray]:
        """The paths at the nearest observed time, with the coefficients' expected change."""
        clock, seen = self.panel.clock, self.panel.observed_times
        known = self._known(clock, moment)
        fitted = np.array([self._deviations(self.draws.get("beta", t)) for t in known])
        means = [
            np.sum(self._weights(name, clock[known], moment)[0] * fitted[..., k].T, axis=1)
            for k, name in enumerate(self.panel.covariate_names)
        ]
        nearest = seen[np.abs(clock[seen] - moment).argmin()]
        paths = self.draws.paths(nearest)
        change = np.mean(self._coefficients(np.column_stack(means)) - paths["beta"], axis=0)
        return paths | {"beta": paths["beta"] + change}

    def _paths(self, t: int) -> dict[str, np.ndarray]:
        fitted = len(self.panel.times)
        return self.draws.paths(t) if t < fitted else dict(self.added[t - fitted])

    def _known(self, clock: np.ndarray, moment: float) -> np.ndarray:
        """The times on which the moment depends, as far as the prior reaches on each side."""
        order, nugget = np.argsort(clock), "nugget" in self.draws.samples.draws
        reach = KERNELS[self.model.kernel].reach(len(order) + 1, nugget)
        after = int(np.searchsorted(clock[order], moment))
        return order[max(after - reach, 0) : after + reach]

    def _weights(self, process: str, known: np.ndarray, moment: float) -> tuple[Any, Any]:
        """The (draws, known) weights of a process's mean given the `known` moments, and its sd."""
        index, draws = self.model.processes.index(process), self.draws
        tau, kappa = (draws.get(name, index)[: len(draws) // 2] for name in ("tau", "kappa"))
        nugget = np.zeros_like(tau)
        if "nugget" in draws.samples.draws:
            nugget = draws.get("nugget", index)[: len(tau)]
        times = np.append(known, moment) * self.panel.time_unit
        weights, left = np.zeros((len(tau), len(known))), np.zeros(len(tau))
        weights[:, 0] = 1  # a constant path keeps its value
        moving = np.flatnonzero(np.isfinite(kappa))
        for part in np.array_split(moving, 1 + len(moving) * len(times) ** 2 // _NUMBERS):
            joint = correlation(self.model.kernel, times, times, kappa[part])
            joint = np.where(np.eye(len(times)), 1, joint * (1 - nugget[part, None, None]))
            weights[part] = np.linalg.solve(joint[:, :-1, :-1], joint[:, :-1, -1:])[..., 0]
            left[part] = 1 - np.sum(weights[part] * joint[:, -1, :-1], axis=1)
        return np.tile(weights, (2, 1)), np.tile(np.sqrt(tau * np.maximum(left, 0)), 2)

    def _noise(self) -> dict[str, np.ndarray]:
        """Standard normal paths, but for the additive effects' correlation and nodes' scales."""
        draws, noise = self.draws, {}
        for name, values in Draws(draws.samples, draws.index[:1]).paths(0).items():
            half = _stratified_normal(self.rng, len(draws) // 2, values[0])
            noise[name] = np.concatenate([half, -half])
        if "sender" in noise:
            shared = draws.get("additive_correlation")[:, None]
            noise["receiver"] *= np.sqrt(1 - shared**2)
            noise["receiver"] += shared * noise["sender"]
        if self.model.additive == "heterogeneous":
            for name in noise.keys() & {"additive", "sender", "receiver"}:
                noise[name] *= np.sqrt(draws.get("additive_scale"))
        return noise

    def _deviations(self, beta: np.ndarray) -> np.ndarray:
        """What follows the processes: the centred data's coefficients, less their levels."""
        deviations = beta - self._levels
        deviations[:, 0] += deviations[:, 1:] @ self.model.scaling.covariate_center[1:]
        return deviations

    def _coefficients(self, deviations: np.ndarray) -> np.ndarray:
        """The reverse of `_deviations`."""
        beta = deviations + self._levels
        beta[:, 0] -= deviations[:, 1:] @ self.model.scaling.covariate_center[1:]
        return beta

    @cached_property
    def _levels(self) -> np.ndarray:
        """Without levels of their own, the coefficients revert to those of the outcome's centre."""
        if "beta_level" in self.draws.samples.draws:
            return self.draws.get("beta_level")
        return self.model.scaling.outcome_center * np.eye(1, len(self.panel.covariate_names))

    def _eigenvalues(self, moment: float, new: dict[str, np.ndarray]) -> np.ndarray:
        """The d that gives the new positions their forecast strength; `new["d"]` is its noise."""
        if self.model.eigenvalues == "identity":
            return np.ones_like(new["d"])
        seen = np.r_[self.panel.observed_times, len(self.panel.times) : len(self.clock)]
        seen = seen[eigenvalues.nearest(self.clock[seen], moment)]
        for t in set(seen) - self._strengths.keys():
            paths = self._paths(t)
            self._strengths[t] = paths["d"] * self._size(paths)
        known = np.stack([self._strengths[t] for t in seen], axis=1)
        mean, sd = eigenvalues.conditional(known, self.clock[seen], moment)
        return eigenvalues.of_strength(mean + sd * new["d"], self._size(new))

    def _size(self, paths: dict[str, np.ndarray]) -> np.ndarray:
        return eigenvalues.size(self.panel, paths["u"], paths.get("v", paths["u"]))


def processes(panel: Panel, model: Model) -> Iterator[tuple[str, str, tuple[Any, ...]]]:
    """Each process, with the variable that follows it and the part of that variable."""
    each = slice(None)
    for k, name in enumerate(panel.covariate_names):
        yield name, "beta", (each, k)
    directed = panel.structure == "directed"
    variables = [("sender", "u"), ("receiver", "v")] if directed else [("additive", "u")] * 2
    sides = node_process_names(panel.structure, model.rank, model.additive)
    for side, names in enumerate(sides):
        nodes, (effect, position) = (panel.rows, panel.columns)[side], variables[side]
        if model.additive:
            yield names.pop(0), effect, (each, nodes)
        yield from ((name, position, (each, nodes, r)) for r, name in enumerate(names))
    if model.eigenvalues == "smooth":
        yield from ((f"d{r + 1}", "d", (each, r)) for r in range(model.rank))


def _stratified_normal(rng: np.random.Generator, count: int, like: np.ndarray) -> np.ndarray:
    """(count, ...) standard normals, of which each entry has one in each of `count` quantiles.

    This Latin hypercube leaves next to none of a node's own noise in a mean over the draws.
    """
    shares = np.tile(np.arange(count, dtype=like.dtype), (like.size, 1))
    rng.permuted(shares, axis=1, out=shares)
    shares += rng.random(shares.shape, like.dtype)
    normal = special.ndtri(np.clip(shares / count, 1e-7, 1 - 1e-7))
    return np.ascontiguousarray(normal.T).reshape(count, *like.shape)
