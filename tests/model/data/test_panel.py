"""A panel's counts, blocks and summaries, against its padded arrays."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dame_nx.export.storage.earlier.padded import DenseCovariate, from_dense
from dame_nx.model.data import panel as module
from dame_nx.model.data.covariates import Covariate, NodeFactor
from dame_nx.model.data.dense import dense_outcome
from dame_nx.model.data.pairs import Pairs

STRUCTURES = ["undirected", "directed", "two-mode"]


def make(structure, nodes, shares=(0.8, 0.1, 0.1)):
    """A panel, its padded outcome, and the mask of its pairs."""
    rng, first = np.random.default_rng(0), nodes // 3 * (structure == "two-mode")
    available = rng.random((3, nodes)) < [[0.8], [0], [0.9]]
    mask = available[:, : first or nodes, None] & available[:, None, first:]
    y = rng.choice([0, 2, np.nan], mask.shape, p=shares)
    x = rng.normal(size=y.shape) * (rng.random(y.shape) < 0.1)
    if not first:
        mask &= ~np.eye(nodes, dtype=bool)
    y[~mask] = np.nan
    if structure == "undirected":
        mask, y, x = np.triu(mask), *(np.triu(a) + np.triu(a, 1).mT for a in (y, x))
    panel = from_dense(
        structure=structure, nodes=tuple(range(nodes)), times=(0, 1, 2), clock=np.arange(3.0),
        time_unit=1.0, available=available, y=y, first_mode=first,
        covariates=[DenseCovariate("x", "pair", x)],
    )  # fmt: skip
    return panel, y, mask


@pytest.mark.parametrize("shares", [(0.8, 0.1, 0.1), (0.1, 0.1, 0.8)])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_counts_and_blocks(structure, shares):
    panel, y, mask = make(structure, 11, shares)
    assert_array_equal(dense_outcome(panel), y)
    observed, shift = mask & ~np.isnan(y), [0, panel.first_mode]
    assert_array_equal(panel.outcome_counts(), np.unique(y[observed], return_counts=True))
    for t in range(3):
        assert (panel.pair_count(t), panel.observed_count(t)) == (mask[t].sum(), observed[t].sum())
        for flag, wanted in [(False, mask[t]), (True, observed[t])]:
            blocks = list(panel.blocks(t, 7, flag))
            assert all(0 < block.size <= 7 for block in blocks)
            found = [list(pair) for block in blocks for pair in zip(*block, strict=True)]
            assert found == (np.argwhere(wanted) + shift).tolist()
        sent, received = panel.partner_counts(t)
        assert_array_equal(sent[panel.rows], observed[t].sum(axis=1))
        assert_array_equal(received[panel.columns], observed[t].sum(axis=0))
    i, j = np.indices(y.shape[1:]).reshape(2, -1)[:, ::-1]
    pairs = Pairs(i, j + shift[1]) if structure == "directed" else Pairs(j + shift[1], i)
    assert_array_equal(panel.outcome(2, pairs), y[2, i, j])


@pytest.mark.parametrize("kind", ["sum", "absdiff", "product", "match"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_moments_from_a_sample_are_near_the_exact_ones_and_never_vary(structure, kind, monkeypatch):
    panel, rng = make(structure, 300)[0], np.random.default_rng(1)
    covariate = Covariate.of(NodeFactor("z", kind, rng.integers(5, size=(1, 300)) * 1.0))
    mean, sd = panel.moments(covariate)
    monkeypatch.setattr(module, "_EXACT", 24_000)  # 2,000 sampled pairs at each of two times
    pairs, weights = panel.weighted_pairs(0, covariate)
    assert pairs.size < panel.observed_count(0) / 2
    assert weights.sum() == pytest.approx(panel.observed_count(0))
    assert panel.moments(covariate) == pytest.approx((mean, sd), abs=4 * sd / 3000**0.5)
    assert panel.moments(covariate) == panel.moments(covariate)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_sample_misses_no_rare_match(structure, monkeypatch):
    panel, values = make(structure, 300, (1, 0, 0))[0], np.arange(300.0)
    i, j = np.flatnonzero(panel.available[0])[[5, -5]]
    values[j] = values[i]
    covariate = Covariate.of(NodeFactor("twins", "match", values[None]))
    exact = panel.moments(covariate)
    monkeypatch.setattr(module, "_EXACT", 100)
    assert panel.moments(covariate) == pytest.approx(exact)
