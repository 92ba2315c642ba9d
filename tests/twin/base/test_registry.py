import sys
from numbers import Number

import pytest

from twin.base.errors import InputError
from twin.base.registry import Registry

ENTRY_POINTS = """
[dispatchd.numbers]
dozen = more_numbers:Dozen
whole = more_numbers:Dozen
text = more_numbers:Text
absent = no_such_module:Dozen

[dispatchd.others]
other = more_numbers:Dozen
"""


@pytest.fixture
def registry(tmp_path, monkeypatch):
    """With a package installed as pip leaves it: a module and a dist-info folder on the path."""
    (tmp_path / "more_numbers.py").write_text("class Dozen(int): ...\nclass Text(str): ...\n")
    info = tmp_path / "more_numbers-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: more-numbers\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)
    yield Registry("dispatchd.numbers", Number, {"whole": int, "real": float})
    sys.modules.pop("more_numbers", None)


def test_installed_types_are_listed_after_the_built_in_ones_and_imported_on_demand(registry):
    assert list(registry)[:2] == ["whole", "real"]
    assert (set(registry), len(registry)) == ({"whole", "real", "dozen", "text", "absent"}, 5)
    assert "dozen" in registry
    assert "more_numbers" not in sys.modules
    assert registry["dozen"] is sys.modules["more_numbers"].Dozen


def test_a_package_cannot_replace_a_built_in_type(registry):
    assert registry["whole"] is int


def test_another_groups_name_is_unknown(registry):
    assert "other" not in registry
    assert registry.get("other") is None


@pytest.mark.parametrize(
    ("name", "problem"),
    [("absent", r"cannot be loaded \(ModuleNotFoundError"), ("text", "more_numbers:Text is no subclass of Number")],
)
def test_a_broken_entry_point_names_its_package_and_harms_no_other(registry, name, problem):
    with pytest.raises(InputError, match=rf"'{name}' in dispatchd.numbers: .*{problem}.*package more-numbers"):
        registry[name]
    assert registry["dozen"](12) == 12
