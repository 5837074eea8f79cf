"""The kernel cache, on a small package of its own that is imported afresh for each call."""

import gc
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from dame_nx.engines.numerics.compilation import on_first_compilation
from dame_nx.engines.numerics.linking import address_of
from dame_nx.engines.numerics.records import Record
from dame_nx.engines.runtime.cores import usable_cores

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


REHEARSED = """
import multiprocessing, time, types
import caller, callee
from dame_nx.engines.numerics.linking import Kernel
from dame_nx.engines.runtime.progress import stopwatch
from dame_nx.engines.runtime.rehearsal import rehearsal

reading, writing = multiprocessing.Pipe(duplex=False)
second_is_done = multiprocessing.Event()

def first():
    with Kernel.turn(caller.above.py_func.__qualname__):
        writing.send(caller.twice(1))
        second_is_done.wait(60)
        time.sleep(2)
    time.sleep(600)

def last():
    caller.dotted(1)
    second_is_done.set()
    time.sleep(600)

engine = types.SimpleNamespace(rehearsals=lambda: [first, last])
with rehearsal(engine, types.SimpleNamespace(working_bytes=0)):
    caller.outer(1)
    print(len(multiprocessing.active_children()), reading.poll(60) and reading.recv())
    with stopwatch() as elapsed:
        print(caller.above(1), len(multiprocessing.active_children()), elapsed() < 2)
for kernel in (caller.twice, caller.dotted):
    print(kernel(1), len(kernel.stats.cache_hits), len(multiprocessing.active_children()))
"""


needs_two_cores = pytest.mark.skipif(
    sys.platform != "linux" or usable_cores() < 2, reason="needs a second core"
)


def printed_by(script, folder, timeout, **variables):
    variables = {k: value for k, value in os.environ.items() if "NUMBA" not in k} | variables
    run = [sys.executable, "-B", "-c", script]
    printed = subprocess.check_output(run, cwd=folder, env=variables, text=True, timeout=timeout)
    return printed.splitlines()


@needs_two_cores
def test_copies_of_the_process_compile_for_it_and_do_not_outlive_the_run(load, tmp_path):
    """The first copy's kernel calls the one that was being compiled when it was made.

    The second is made when the process has to wait, and `max_seconds` does not count that wait.
    """
    load()
    assert printed_by(REHEARSED, tmp_path, 180) == ["1 24", "2 2 True", "24 1 0", "2 1 0"]


KILLED = """
import multiprocessing, os, time, types
import caller
from dame_nx.engines.runtime.rehearsal import rehearsal

engine = types.SimpleNamespace(rehearsals=lambda: [lambda: time.sleep(100)])
with rehearsal(engine, types.SimpleNamespace(working_bytes=0)):
    caller.outer(1)
    print(len(multiprocessing.active_children()), flush=True)
    os._exit(0)
"""


@needs_two_cores
@pytest.mark.parametrize("writable", [True, False])
def test_a_copy_needs_a_cache_and_ends_with_a_process_that_dies(load, tmp_path, writable):
    """A copy that lived on would keep the output open."""
    load()
    blocked = tmp_path / "__pycache__"
    if not writable:
        blocked.rmdir()
        blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(blocked))
    assert printed_by(KILLED, tmp_path, 90, **homes) == [str(int(writable))]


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
