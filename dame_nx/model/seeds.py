"""Every accepted kind of seed, turned into one kind."""

import numbers

import numpy as np

from dame_nx.model.errors import InputError

Seed = int | np.integer | np.random.Generator | np.random.SeedSequence | None


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    """A fresh sequence: spawning from it leaves the caller's own sequence as it was."""
    if isinstance(seed, np.random.SeedSequence):
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**32, size=4).tolist())
    if seed is None:
        return np.random.SeedSequence()
    if isinstance(seed, numbers.Integral) and seed >= 0:
        return np.random.SeedSequence(int(seed))
    raise InputError(
        f"seed must be a non-negative int, a NumPy Generator or a SeedSequence, not {seed!r}."
    )


def generator(seed: Seed) -> np.random.Generator:
    """A generator for the seed."""
    return np.random.default_rng(seed_sequence(seed))
