"""Which cases of a test `make test` runs. `make test-all` runs the rest too."""

import pytest


def slow_but(quick, cases):
    """One argument's cases for `parametrize`, all marked slow but for those in `quick`."""
    assert all(case in cases for case in quick)
    return [pytest.param(case, marks=[] if case in quick else pytest.mark.slow) for case in cases]
