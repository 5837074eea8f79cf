"""One posterior to sample from: all that the gradient engine's chains share and never change."""

import numpy as np

from dame_nx.engines.gradient.likelihood.dyads import DYAD_LIKELIHOODS
from dame_nx.engines.gradient.likelihood.listed import list_dyads, origin
from dame_nx.engines.gradient.likelihood.terms import make_terms
from dame_nx.engines.gradient.paths import PathLayout
from dame_nx.engines.gradient.shared import SharedLayout
from dame_nx.engines.gradient.shift_directions import find_shift_directions
from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.node_terms import find_node_terms
from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Model


class Problem(Layout):
    """Its memory follows the nodes and the listed pairs."""

    def __init__(self, panel: Panel, model: Model) -> None:
        super().__init__(panel, model)
        self.listed, self.terms = list_dyads(panel, model), make_terms(panel, model)
        self.available = panel.available
        self.first_mode, self.directed = panel.first_mode, panel.structure == "directed"
        # What the predictors have beside the intercept, since the listed outcomes have it too.
        self.offset = (model.scaling.outcome_center - origin(model)) / model.scaling.outcome_scale
        self.dyad_likelihood = DYAD_LIKELIHOODS[model.outcome.latent]
        anchor = _middle_cutpoint(panel, model) if np.isnan(self.fixed_tau[0]) else 0
        self.shared = SharedLayout(self, anchor, self.dyad_likelihood.most_atanh_rho)
        self.paths = PathLayout(self)
        self.node_terms = find_node_terms(panel, model.scaling)
        self.shift_directions = find_shift_directions(self, self.node_terms)
        # The columns of the shared table that the passes over the dyads read.
        table = np.arange(self.shared.numbers.shape[1])
        self.passed = np.delete(table, self.node_terms.coefficients)

    def whole_modes(self) -> np.ndarray:
        """(times, nodes): a group for each mode, the larger first, and -1 for absent nodes."""
        second = np.arange(self.available.shape[1]) >= self.first_mode
        sizes = [(self.available & mode).sum(axis=1, keepdims=True) for mode in (~second, second)]
        return np.where(self.available, second != (sizes[1] > sizes[0]), -1).astype(np.int16)


def _middle_cutpoint(panel: Panel, model: Model) -> int:
    """The number of the cut point that splits the outcomes most evenly."""
    if len(model.levels) <= 2:
        return 0
    values, counts = panel.outcome_counts()
    below = np.array([counts[values <= level].sum() for level in model.levels[:-1]])
    return int(np.abs(below - counts.sum() / 2).argmin())
