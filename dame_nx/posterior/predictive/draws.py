"""Some of a fit's draws, read one time at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dame_nx.model.families import Family
from dame_nx.model.samples import PATHS, Samples
from dame_nx.posterior.predictive.link import learnt_link


def draw_count(samples: Samples) -> int:
    """The number of draws in all chains together."""
    return samples.draws["beta"].shape[0] * samples.draws["beta"].shape[1]


@dataclass(frozen=True)
class Draws:
    """Some of a fit's draws, by their `index` in the chains laid end to end."""

    samples: Samples
    index: np.ndarray

    @classmethod
    def spread(cls, samples: Samples, count: int) -> "Draws":
        """`count` draws evenly spaced through the chains, repeated if there are fewer."""
        return cls(samples, np.arange(count) * draw_count(samples) // count)

    def __len__(self) -> int:
        return len(self.index)

    def parts(self, size: int) -> Iterator["Draws"]:
        """The draws, `size` at a time."""
        for start in range(0, len(self), size):
            yield Draws(self.samples, self.index[start : start + size])

    def get(self, name: str, *times: int | slice) -> np.ndarray:
        """One variable, (draws, ...), at all times or at those given."""
        values = self.samples.draws[name]
        return values[(*np.divmod(self.index, values.shape[1]), *times)]

    def paths(self, t: int) -> dict[str, np.ndarray]:
        """The variables that change over time, at time index `t`."""
        return {name: self.get(name, t) for name in PATHS if name in self.samples.draws}

    def family(self) -> Family:
        """The outcome's distribution under these draws."""
        model = self.samples.model
        values = {name: self.get(name) for name in Family.parameters & self.samples.draws.keys()}
        return model.outcome.at(values, model.levels, learnt_link(self.samples))
