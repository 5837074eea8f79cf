import math
import os
import signal
from pathlib import Path

import pytest

from dame_nx.engines.runtime import local

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("DAME_NX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real data: set DAME_NX_DATA to the folder that holds it")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_interrupts():
    """A shell starts background jobs with Ctrl-C ignored, and some tests press it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session", autouse=True)
def _no_worker_processes():
    """They would not see what a test patches. `test_local.py` has them back."""
    local.WORTH_STARTING = math.inf


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("mostly_slow") and any(item.callspec.indices.values()):
            item.add_marker(pytest.mark.slow)
