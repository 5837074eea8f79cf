import json
import zipfile
from functools import cache
from pathlib import Path

import pytest

collect_ignore = ["record.py"]


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    @cache
    def unpack(release):
        folder = tmp_path_factory.mktemp(release)
        with zipfile.ZipFile(Path(__file__).with_name(f"{release}_release.zip")) as archive:
            archive.extractall(folder)
        return folder

    return unpack


@pytest.fixture
def released(unpacked, release):
    """The folder of a release's files."""
    return unpacked(release)


@pytest.fixture
def expected(released):
    """What that release reported."""
    return json.loads((released / "expected.json").read_text())
