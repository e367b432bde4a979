"""Every test here is run against each release that record.py has recorded."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.release.archive import unpack
from tests.release.home import Home

_RECORDED = sorted(path.parent for path in Path(__file__).parent.glob("*/stored.tar.xz"))


@dataclass(frozen=True)
class Release:
    folder: Path

    def read(self, name):
        return json.loads((self.folder / name).read_text())

    def unpacked(self, path):
        unpack(self.folder / "stored.tar.xz", path.resolve())
        return Home(path.resolve())


@pytest.fixture(scope="session", params=_RECORDED, ids=lambda folder: folder.name)
def release(request):
    return Release(request.param)


@pytest.fixture
def home(release, tmp_path):
    """A copy of what the release stored, which the test may change."""
    return release.unpacked(tmp_path / "home")
