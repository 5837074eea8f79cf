"""Kernels read records, and index arrays, as Python does."""

import gc
import pickle

import numba
import numpy as np
import pytest
from numba.core.itanium_mangler import mangle_type

from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.numerics.linking import Compiler
from dame_nx.engines.numerics.records import Record


class Inner(Record):
    values: np.ndarray
    flag: bool


class Outer(Record):
    nothing: None
    mixed: tuple
    strided: np.ndarray
    parts: tuple


@kernel
def read(outer):
    last = outer.parts[1]
    last.values[0, 1] = 7
    return outer.mixed, outer.strided[2], outer.strided.size, last.values.sum(), last.flag


def make():
    parts = [Inner(np.full((2, 3), k, np.float32), bool(k)) for k in range(2)]
    return Outer(None, (-3, 0.25, False), np.arange(9)[::-2], tuple(parts))


def test_a_kernel_reads_every_kind_of_field_and_writes_to_the_arrays():
    outer = make()
    gc.collect()
    assert read(outer) == ((-3, 0.25, False), 4, 5, 12.0, True)
    assert outer.parts[1].values[0, 1] == 7


def test_a_copy_of_a_packed_record_points_at_its_own_arrays():
    outer = make()
    read(outer)
    copy, changed = pickle.loads(pickle.dumps(outer)), outer._replace(mixed=(1, 2.0, True))
    outer.parts[1].values[:] = 0
    assert (read(copy)[3], read(changed)[3], read(changed)[0]) == (12, 7, (1, 2.0, True))
    with pytest.raises(AttributeError):
        outer.strided = np.zeros(3)


def test_records_of_one_class_with_other_types_give_kernels_other_symbols():
    kinds = [numba.typeof(Inner(np.zeros(1, dtype), True)) for dtype in (float, int)]
    assert len({mangle_type(kind) for kind in kinds}) == 2


def pick(x, i, j):
    x[i, j, 1] = 100
    plane = x[i]
    return x[i, j, 0], x[-1, j, -2], x[i, -1][j], plane.sum(), plane.T[1, j], x[i][j][1:].size


def test_indexing_is_numpys():
    x = np.arange(60.0).reshape(3, 4, 5)
    for array in (x, x.astype(np.uint8), x[:, ::2], x > 20):
        assert kernel(pick)(array.copy(order="K"), 1, 1) == pick(array.copy(), 1, 1)


def test_a_variable_negative_index_is_an_error_when_bounds_are_checked():
    checked = numba.njit(pick, boundscheck=True, pipeline_class=Compiler)
    with pytest.raises(IndexError):
        checked(np.zeros((3, 4, 5)), -1, 1)
