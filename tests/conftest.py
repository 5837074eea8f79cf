import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("DAME_NX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real data: set DAME_NX_DATA to the folder that holds it")
    return Path(folder)
