"""Real data to try the model on."""

from dame_nx.datasets.un import un_voting

__all__ = ["un_voting"]
