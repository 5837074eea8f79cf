"""The promise that a loop's turns are independent reaches LLVM, for that loop alone."""

import re

import numba
import numpy as np
import pytest
from llvmlite import binding

from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.numerics.linking import Compiler
from dame_nx.engines.numerics.loops import prange


def running_sums(rows):
    for t in range(1, len(rows)):  # each turn needs the last
        for i in prange(rows.shape[1]):
            rows[t, i] += rows[t - 1, i]
    for i in range(1, rows.shape[1]):
        rows[0, i] += rows[0, i - 1]


@pytest.fixture(scope="module")
def compiled():
    return kernel(running_sums)


@pytest.mark.parametrize("length", [1, 3, 16, 37, 200])
def test_loops_around_and_beside_a_promise_keep_their_order(compiled, length):
    rows = np.random.default_rng(length).integers(-9, 9, (40, length)).astype(float)
    wanted = rows.cumsum(axis=0)
    wanted[0] = wanted[0].cumsum()
    compiled(rows)
    assert np.array_equal(rows, wanted)


def test_only_the_promised_loop_is_marked(monkeypatch):
    texts, parse = [], binding.parse_assembly
    monkeypatch.setattr(binding, "parse_assembly", lambda text: parse(texts.append(text) or text))
    numba.njit(running_sums, pipeline_class=Compiler)(np.zeros((2, 2)))
    text = "".join(texts)
    assert text.count("llvm.loop.parallel_accesses") == 1
    assert re.search(r"store double.*!llvm.access.group", text)
    assert len(set(re.findall(r"!llvm.loop (!\d+)", text))) == 1
