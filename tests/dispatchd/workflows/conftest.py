import pytest

from tests.controller.daemon.conftest import HOUSE
from twin.site.archive import Archive
from twin.sitefile import load_site


@pytest.fixture
def house(tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE)
    return Archive.load(load_site(tmp_path / "site.toml"))


@pytest.fixture(autouse=True)
def nothing_is_printed(capsys):
    yield
    assert tuple(capsys.readouterr()) == ("", "")
