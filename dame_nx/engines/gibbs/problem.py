"""The standardised data, padded to times × rows × columns with the availability as a mask."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dame_nx.engines.gibbs.packing import pack
from dame_nx.engines.gibbs.regressors import make_design, node_directions
from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.variances import LEAST_SCALE
from dame_nx.model.data.dense import dense_outcome
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.families.conditional import Conditional
from dame_nx.model.spec import Model


class Observations(NamedTuple):
    """The observed pairs as a list, for the steps that take them one by one."""

    place: np.ndarray  # in the flattened (times, pairs)
    entry: np.ndarray  # in the flattened (times, rows, columns)
    mirror: np.ndarray  # the pair's second entry if undirected, else its first again
    partner: np.ndarray  # the position in this list of the opposite direction, or -1
    value: np.ndarray  # the outcome as given; the level's number if binary or ordinal
    # For a conditional family: what is added to the latent value to make z; and the trials, or 1.
    offset: np.ndarray
    trials: np.ndarray


class Problem(Layout):
    """One posterior to sample from."""

    def __init__(self, panel: Panel, model: Model) -> None:
        super().__init__(panel, model)
        symmetric, family, scaling = self.sides == 1, model.outcome, model.scaling
        y, (source, target) = dense_outcome(panel), np.indices(panel.shape[1:])
        self.observed = np.ascontiguousarray(~np.isnan(y), dtype=np.uint8)
        self.outcome = pack(y, symmetric) - scaling.outcome_center  # 0 where unobserved
        self.outcome /= scaling.outcome_scale
        self.outcome[np.isnan(self.outcome)] = 0.0
        packed = Pairs(pack(source, symmetric), pack(target, symmetric) + panel.first_mode)
        # Passes over the pairs wait for memory, so they take single precision, which rounds by 1e-7
        # or so. But raw values may be huge or far from 0, and a stated prior may allow tiny errors.
        floor = self.fixed_sigma2 or self.sigma2_prior.scale
        precision = np.float32 if model.priors.standardize and floor >= LEAST_SCALE else np.float64
        self.design = make_design(panel, scaling, packed, precision)
        self.directions = node_directions(self.design, self.observed, bool(model.additive))
        self.has_constant = bool(self.constant.any())
        for side in np.flatnonzero(self.constant[self.additive_processes]):
            fullest = self.partner_counts[0].sum(1).argmax()
            self.directions[side] = self.directions[side, :, fullest, None]
        self.regressors = self.design.with_directions(self.directions)
        self.max_choices = panel.max_choices
        directed = panel.structure == "directed"
        self.paired = (self.observed & self.observed.mT).copy() if directed else None
        self.paired_count = 0 if self.paired is None else int(self.paired.sum()) // 2  # of dyads
        plain = not (family.latent or family.heavy_tails)
        self.observations = None if plain else _list_observations(panel, model, y, packed)
        self.outcome = self.outcome.astype(precision) if plain else self.outcome
        # Blocks that pin each other random-walk under plain Gibbs draws. Drawing each on the far
        # side of its conditional mean turns that into a steady drift. Latent values pin hardest.
        self.relax = {None: -0.4, "interval": -0.85}.get(family.latent, -0.92)

    @property
    def listed(self) -> Observations:
        """`observations`, for the steps of the families that have them."""
        assert self.observations is not None
        return self.observations

    @property
    def conditional(self) -> type[Conditional]:
        """The family, for the steps of those that are conditional."""
        assert issubclass(self.model.outcome, Conditional)
        return self.model.outcome

    def constant_among(self, processes: Any) -> np.ndarray | None:
        """Which of these processes are constant, or None if none is; see `banded.draw`."""
        return (
            self.constant[processes].copy()
            if self.has_constant and self.constant[processes].any()
            else None
        )

    @cached_property
    def capped(self) -> np.ndarray | None:
        """(observations, 2): where its sender's begin and end if that is at its cap, else 0."""
        if self.max_choices is None or self.observations is None:
            return None
        row = self.observations.entry // self.sizes[-1]
        caps = self.max_choices[:, : self.sizes[0]].ravel()
        full = np.bincount(row, self.observations.value > 0, len(caps)) >= caps
        return np.searchsorted(row, row[:, None] + [0, 1]) * full[row, None]

    @cached_property
    def dyads(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Places in `observations`: of those with no partner, and of the two halves of the rest."""
        partner = self.listed.partner
        there = np.flatnonzero(partner > np.arange(len(partner)))
        return np.flatnonzero(partner < 0), there, partner[there]


def _list_observations(panel: Panel, model: Model, y: np.ndarray, packed: Pairs) -> Observations:
    symmetric, masks = panel.structure == "undirected", ~np.isnan(y)
    place = np.flatnonzero(pack(masks, symmetric))
    if symmetric:
        masks = np.tril(masks)
    t, i, j = np.nonzero(masks)
    entry = mirror = np.flatnonzero(masks)
    partner = np.full(len(entry), -1)
    if panel.structure != "two-mode":
        opposite = np.ravel_multi_index((t, j, i), masks.shape)
        if symmetric:
            mirror = opposite
        else:
            partner = np.where(masks[t, j, i], np.searchsorted(entry, opposite), -1)
    value = y[masks]
    if model.levels:
        value = np.searchsorted(model.levels, value).astype(float)
    size = len(entry) if issubclass(model.outcome, Conditional) else 0
    offset, trials = np.full(size, model.scaling.outcome_center), np.ones(size)
    if watched := panel.watched:
        amounts = np.take([panel.covariate(watched, t, packed) for t in range(len(y))], place)
        offset, trials = (offset, amounts) if panel.trials else (offset + np.log(amounts), trials)
    return Observations(place, entry, mirror, partner, value, offset, trials)
