import json
import shutil
import zipfile
from pathlib import Path

import pytest

from tests.compatibility.product import Product

RELEASE = Path(__file__).parent / "release-0.1.0"


def listed(name):
    """One of the release's JSON files."""
    return json.loads((RELEASE / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def product():
    return Product(Path(__file__).parents[2])


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    """A copy of the release's samples, so that no migration can rewrite the originals."""
    folder = shutil.copytree(RELEASE, tmp_path_factory.mktemp("release") / "samples")
    with zipfile.ZipFile(folder / "shipped.zip") as archive:
        archive.extractall(folder)
    return folder
