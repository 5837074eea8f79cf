"""The kernel cache, on a small package of its own that is imported afresh for each call."""

import importlib
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import dame_nx
from dame_nx.engines.gradient import path_mass
from dame_nx.engines.numerics.compilation import on_first_compilation

CALLER = """
import callee
from callee import OFFSET, inner
from dame_nx.engines.numerics.compilation import inlined, kernel

@kernel
def outer(x):
    return inner(x) + OFFSET

@kernel
def dotted(x):
    return callee.unimported(x)

@kernel
def first(pair):
    return pair.first

@kernel
def above(x):
    return below(x)

@inlined
def below(x):
    return inner(x)
"""
CALLEE = """
from collections import namedtuple
from dame_nx.engines.numerics.compilation import inlined, kernel

OFFSET = {offset}
Pair = namedtuple("Pair", {fields!r})

@inlined
def inner(x):
    return {factor} * x

@kernel
def unimported(x):
    return {factor} * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    (tmp_path / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for setting in ("CACHE_DIR", "CACHE_LOCATOR_CLASSES"):
        monkeypatch.setattr(numba.config, setting, "", raising=False)

    def forget():
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)

    def load(factor=2, offset=10, fields="first second"):
        source = CALLEE.format(factor=factor, offset=offset, fields=fields)
        (tmp_path / "callee.py").write_text(source)
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("caller")

    yield load
    forget()


def call(kernel, argument):
    """The result, and whether it took a compilation."""
    compiled = []
    with on_first_compilation(compiled.append):
        return kernel(argument), bool(compiled)


def test_a_kernel_is_cached_until_a_callee_or_a_constant_in_another_file_changes(load):
    assert call(load().outer, 1) == (12, True)
    assert call(load().outer, 1) == (12, False)
    assert call(load(factor=3).outer, 1) == (13, True)
    assert call(load(factor=3, offset=20).outer, 1) == (23, True)


@pytest.mark.parametrize("name", ["dotted", "above"])
def test_so_is_one_that_calls_it_through_its_module_or_a_later_function(load, name):
    assert call(getattr(load(), name), 1) == (2, True)
    assert call(getattr(load(), name), 1) == (2, False)
    assert call(getattr(load(factor=3), name), 1) == (3, True)


def test_a_named_tuple_with_its_fields_reordered_is_compiled_anew(load):
    for fields in ("first second", "second first"):
        kernel = load(fields=fields).first
        assert kernel(sys.modules["callee"].Pair(first=1, second=2)) == 1


def test_each_signature_is_kept(load):
    load().outer(1)
    load().outer(0.25)
    outer = load().outer
    assert [call(outer, 0.25), call(outer, 1)] == [(10.5, False), (12, False)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "sha256"])
@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes(99) + b[999:]]
)
def test_a_damaged_file_is_compiled_again_and_mended(load, tmp_path, damage, suffix):
    load().outer(1)
    (path,) = (tmp_path / "__pycache__").glob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert call(load().outer, 1) == (12, True)
    assert call(load().outer, 1) == (12, False)


def test_a_full_disk_does_not_fail_the_call(load, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pickle, "dump", full)  # with which Numba begins its index
    assert [call(load().outer, 1) for _ in range(2)] == [(12, True)] * 2


def test_kernels_run_where_no_folder_can_be_written(load, tmp_path, monkeypatch):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file, so that not even root can make the folder")
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(blocked))
    assert [call(load().outer, 1) for _ in range(2)] == [(12, True)] * 2


def test_another_process_looks_for_the_same_files():
    code = "from dame_nx.engines.gradient.path_mass import drift; print(drift.__qualname__)"
    root = Path(dame_nx.__file__).parents[1]
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True)
    assert printed.strip() == path_mass.drift.__qualname__


def test_only_the_documented_parts_of_numba_are_imported():
    sources = "\n".join(p.read_text("utf-8") for p in Path(dame_nx.__file__).parent.rglob("*.py"))
    assert set(re.findall(r"numba\.core.*", sources)) == {"numba.core import event"}


WITHOUT_JIT = """
import sys, warnings
import numpy as np
import dame_nx as dn

warnings.filterwarnings("ignore", ".*converged")
family, structure, method = sys.argv[1:]
options = {"family": family, "rank": 1, "seed": 0}
graphs, _ = dn.simulate(8, 2, structure=structure, beta={"intercept": -0.5}, **options)
result = dn.fit(graphs, method=method, draws=4, warmup=2, thin=1, chains=1, **options)
assert np.isfinite(result.posterior.u).all() and result.posterior.beta.std() > 0
"""


@pytest.mark.parametrize(
    "case",
    [
        "gaussian undirected exact",
        "binary undirected exact",
        pytest.param("student directed exact", marks=pytest.mark.slow),
        pytest.param("ordinal directed sampled", marks=pytest.mark.slow),
        pytest.param("poisson two-mode sampled", marks=pytest.mark.slow),
    ],
)
def test_a_fit_runs_with_the_compiler_turned_off(case):
    variables = {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(Path(dame_nx.__file__).parents[1])}
    command = [sys.executable, "-c", WITHOUT_JIT, *case.split()]
    subprocess.run(command, env=os.environ | variables, check=True, timeout=300)
