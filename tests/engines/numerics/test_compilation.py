"""The kernel cache, on a small package of its own that is imported afresh for each call."""

import gc
import importlib
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from dame_nx.engines.numerics.compilation import on_first_compilation
from dame_nx.engines.numerics.linking import address_of
from dame_nx.engines.numerics.records import Record

CALLER = """
import callee
from callee import OFFSET, inner
from dame_nx.engines.numerics.compilation import inlined, kernel
from dame_nx.engines.numerics.linking import call_at

@kernel
def outer(x):
    return inner(x) + OFFSET

@kernel
def twice(x):
    return 2 * outer(x)

@kernel
def scale(values, factor):
    values *= factor

@kernel
def at(address, values):
    call_at(address, (values, 2.5))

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
from dame_nx.engines.numerics.compilation import inlined

OFFSET = {offset}
Pair = namedtuple("Pair", {fields!r})

@inlined
def inner(x):
    return {factor} * x

@inlined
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


def test_a_kernel_is_called_by_its_address_whether_compiled_or_loaded(load):
    for _ in range(2):
        caller, values = load(), np.ones(3)
        caller.at(address_of(caller.scale, values, 2.5), values)
        assert (values == 2.5).all() and gc.isenabled()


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


def test_a_record_with_its_fields_reordered_is_another_signature(load):
    for fields in ("first second", "second first"):
        pair = type("Pair", (Record,), {"__annotations__": dict.fromkeys(fields.split(), int)})
        assert load().first(pair(first=1, second=2)) == 1


def test_a_named_tuple_with_its_fields_reordered_is_another_signature(load):
    for fields in ("first second", "second first"):
        kernel = load(fields=fields).first
        assert kernel(sys.modules["callee"].Pair(first=1, second=2)) == 1


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes(99) + b[999:]]
)
def test_a_damaged_file_is_compiled_again_and_mended(load, tmp_path, damage):
    load().outer(1)
    (path,) = (tmp_path / "__pycache__").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert call(load().outer, 1) == (12, True)
    assert call(load().outer, 1) == (12, False)


def test_two_writers_of_different_signatures_share_no_file(load, tmp_path):
    folder = tmp_path / "__pycache__"
    load().outer(1)
    first = {path: path.read_bytes() for path in folder.iterdir()}
    for path in first:  # the second writer looks before the first has written, and ends before it
        path.unlink()
    load().outer(0.25)
    for path, content in first.items():
        path.write_bytes(content)
    outer = load().outer
    assert [call(outer, 0.25), call(outer, 1)] == [(10.5, False), (12, False)]


def test_a_full_disk_does_not_fail_the_call(load, monkeypatch):
    def full(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert [call(load().outer, 1) for _ in range(2)] == [(12, True)] * 2


def test_kernels_run_where_no_folder_can_be_written(load, tmp_path, monkeypatch):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file, so that not even root can make the folder")
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(blocked))
    assert [call(load().outer, 1) for _ in range(2)] == [(12, True)] * 2
