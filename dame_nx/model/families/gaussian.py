"""The Gaussian family: the outcome is z."""

import numpy as np

from dame_nx.model.errors import warn
from dame_nx.model.families.base import Family


class Gaussian(Family):
    """Weights of any sign, with normal errors."""

    name = "gaussian"

    @staticmethod
    def review(values: np.ndarray, counts: np.ndarray, suited: str) -> None:
        zeros, unsuited = (
            counts[values == 0].sum() / counts.sum(),
            'family="gaussian" does not suit',
        )
        if suited != "gaussian":
            warn(f'{unsuited} these weights: leave family out, to fit family="{suited}".')
        elif zeros > 0.5:
            warn(
                f"{unsuited} these weights: {zeros:.0%} are 0. Pass nonedge=float('nan') if absent "
                'edges are unobserved, or group the weights into a few levels for "ordinal".'
            )
