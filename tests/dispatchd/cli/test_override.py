"""`dispatchd override`, with a real daemon and broker."""

import pytest

from dispatchd.workflows.override import Wish
from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT, rig  # noqa: F401
from tests.servers import free_port
from twin.base.calendar import parse_stamp
from twin.base.errors import InputError
from twin.sitefile import parse_site

BERLIN = HOUSE.replace('"UTC"', '"Europe/Berlin"')


@pytest.mark.parametrize(
    ("now", "typed", "span"),
    [
        ("2025-01-15T10:00Z", {"duration": "2h"}, [None, "2025-01-15T12:00:00Z"]),
        ("2025-01-15T10:00Z", {"until": "9:00"}, [None, "2025-01-16T08:00:00Z"]),
        ("2025-01-15T10:00Z", {"start": "22:00", "until": "12:00"}, ["2025-01-15T21:00:00Z", "2025-01-16T11:00:00Z"]),
        ("2025-01-15T10:00Z", {"start": "30min", "duration": "1h"}, ["2025-01-15T10:30:00Z", "2025-01-15T11:30:00Z"]),
        ("2025-03-29T12:00Z", {"until": "06:00"}, [None, "2025-03-30T04:00:00Z"]),
    ],
)
def test_times_are_local_and_the_next_such(tmp_path, now, typed, span):
    found = Wish("battery", **typed).span(parse_site(BERLIN, tmp_path / "site.toml"), parse_stamp(now))
    assert [found.get("from"), found["until"]] == span


def test_a_time_that_comes_twice_needs_its_offset(tmp_path):
    with pytest.raises(InputError, match=r"02:30\+02:00 or 2025-10-26T02:30\+01:00"):
        Wish("battery", until="2025-10-26T02:30").span(parse_site(BERLIN, tmp_path / "site.toml"), MIDNIGHT)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("batery --hold --for 1h", "Did you mean 'battery.power_kw'?"),
        ("battery --hold", "--for 2h or --until 18:00"),
        ("battery --for 1h", "one kind of bound"),
        ("battery --hold --for soon", "--for: 'soon' is not a duration"),
        ("battery --hold --until 25:00", "--until: '25:00' is not a time"),
        ("battery --min 120% --for 1h", "0% to 100%"),
        ("battery --max nan --for 1h", "not a number"),
        ("battery.energy_kwh --hold --for 1h", "is a level"),
        ("--hold --for 1h", "KEY: it is missing"),
        ("battery --cancel storm", "two commands"),
    ],
)
def test_a_slip_is_named_before_any_connection(dispatchd, tmp_path, flags, words):
    (tmp_path / "site.toml").write_text(HOUSE)
    status, _, err = dispatchd(f"override site.toml --broker mqtt://127.0.0.1:{free_port()} {flags}")
    assert (status, words in err) == (2, True), err


@pytest.mark.thorough
def test_an_operator_sets_lists_and_cancels(dispatchd, rig):  # noqa: F811
    def override(flags=""):
        status, out, err = dispatchd(f"override site.toml --broker {rig.broker.url} {flags}")
        return status, " ".join((out + err).split())

    status, said = override("--timeout 1")
    assert (status, "no daemon for site house answered" in said) == (1, True)
    rig.site.write_text(BERLIN)
    rig.start("--policy", "myopic")
    assert "knows no time yet" in override("battery --hold --for 2h")[1]
    rig.ask(MIDNIGHT + 13 * HOUR)
    assert override("battery --hold --for 2h")[0] == 0
    assert rig.ask(MIDNIGHT + 14 * HOUR)["values"]["battery.power_kw"] == 0
    status, said = override("battery --at -2 --for 1h --id charge")
    assert (status, "clashes with override battery-power_kw" in said) == (2, True)
    status, said = override("battery --min 80% --from 20:00 --until 06:00 --id storm --note [b]gale")
    assert "storm battery.energy_kwh at 8 or more 2025-01-15 20:00 2025-01-16 06:00 mqtt: dispatchd override" in said
    assert (status, "[b]gale" in said) == (0, True)
    assert override("--cancel strom")[0] == 2
    assert override("--cancel battery-power_kw")[0] == 0
    assert "battery-power_kw" not in override()[1]
    assert rig.ask(MIDNIGHT + 15 * HOUR)["values"]["battery.power_kw"] == 2
