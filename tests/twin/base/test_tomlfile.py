import tomllib
from pathlib import Path

import pytest

from simulators.bench.scenario import load_scenario
from tests.controller.daemon.conftest import HOUSE
from twin.base.errors import InputError
from twin.drivers.device_file import Use, load_devices
from twin.sitefile import load_site, parse_site

SITE = parse_site(HOUSE)
LOADERS = [load_site, load_scenario, lambda path: load_devices(path, SITE, Use.PROBE)]
TOO_MUCH = {
    "key": ("a." * 20_000 + "a = 1", "over 16 dotted parts"),
    "quoted key": ('"a\\"" . \'b\' . ' * 10_000 + "a = 1", "over 16 dotted parts"),
    "header": ("[" + "a." * 20_000 + "a]", "over 16 dotted parts"),
    "inline key": ("x = { " + "a." * 20_000 + "a = 1 }", "over 16 dotted parts"),
    "lists": ("x = " + "[" * 20_000, "nested over 16 deep"),
    "tables": ("x = " + "{ a = " * 20_000, "nested over 16 deep"),
    "number": ("x = 0." + "1" * 1_000_000, "over 1,000 characters"),
}


@pytest.mark.parametrize("load", LOADERS)
@pytest.mark.parametrize("kind", TOO_MUCH)
def test_what_would_exhaust_the_parser_never_reaches_it(tmp_path, monkeypatch, load, kind):
    line, problem = TOO_MUCH[kind]
    (tmp_path / "file.toml").write_text(f'format = 1\nnote = """\nit\'s \\\\"""\n{line}\n')
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match=rf"file\.toml, line 4: .*{problem}"):
        load(tmp_path / "file.toml")


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_dots_and_brackets_in_text_and_comments_are_not_counted(quotes):
    text = "a." * 40 + "[" * 40
    site = parse_site(f"# {text}\n{HOUSE}[signals.load]\ntopic = {quotes}{text}{quotes}\n", Path("site.toml"))
    assert site.signals["load"].topic == text


def test_of_thousands_of_faults_only_the_first_are_looked_into(monkeypatch):
    searches = []
    monkeypatch.setattr("twin.base.errors.get_close_matches", lambda *_, n: searches.append(n) or ["topic"])
    with pytest.raises(InputError, match="Did you mean 'topic'"):
        parse_site(HOUSE + "".join(f"[signals.s{n}]\ntopik = 1\n" for n in range(2000)))
    assert len(searches) == 50
