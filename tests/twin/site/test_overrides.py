import pickle

import pytest
import tomlkit

from tests.sites import battery, grid, load, site_of, tables_of
from twin.base.calendar import parse_stamp
from twin.base.errors import InputError
from twin.site.overrides import Clash, Override, check_beside, parse_override
from twin.sitefile import parse_site

DEVICES = {"grid": grid(), "load": load(), "battery": battery()}
SITE, NOW = site_of(DEVICES), parse_stamp("2024-06-10T08:00:00Z")
STORM = {"key": "battery.energy_kwh", "min": 80, "until": "2024-06-10T12:00:00Z"}
END = NOW + 4 * 3600


def parsed(name="storm", **keys):
    return parse_override(SITE, name, {k: v for k, v in (STORM | keys).items() if v != "left out"}, NOW, "http")


def test_it_begins_now_and_is_listed_with_its_source():
    listed = parsed(note="<b>gale</b>", source="forged").encode("storm")
    assert listed == STORM | {"id": "storm", "from": "2024-06-10T08:00:00Z", "note": "<b>gale</b>", "source": "http"}
    del listed["id"]
    assert Override.model_validate(listed).encode("storm") == listed | {"id": "storm"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"name": "a/b"}, "id: 'a/b' is not a name"),
        ({"name": 7}, "id: 7 is not a name"),
        ({"key": "batery.energy_kwh"}, "key: .* Did you mean 'battery.energy_kwh'"),
        ({"key": "load.shed_kw"}, "no power or level"),
        ({"untill": 1}, "untill: unknown key. Did you mean 'until'"),
        ({"start": 1}, "Did you mean 'from'"),
        ({"until": "left out"}, "until: this key is missing"),
        ({"until": "2024-06-10T12:00"}, "until: .* is not a stamp"),
        ({"until": "2024-06-10T08:00:00Z"}, "has passed"),
        ({"until": "2026-06-10T08:00:00Z"}, "over 366 days"),
        ({"from": "2024-06-10T13:00:00Z"}, "until: it is not after the start"),
        ({"min": "left out"}, "bounds nothing"),
        ({"max": 10}, "min: it is above 'max'"),
        ({"min": float("nan")}, "min: nan does not fit"),
        ({"min": True}, "min: True does not fit"),
        ({"note": "a\nb"}, "note: it holds a control character"),
        ({"note": "a" * 201}, "note: "),
    ],
)
def test_a_bad_one_is_refused_with_its_place(keys, words):
    with pytest.raises(InputError, match=words):
        parsed(**keys)


def test_only_bounds_that_exclude_each_other_at_one_time_clash():
    standing = {"storm": parsed()}
    with pytest.raises(Clash, match=r"clashes with override storm, which keeps battery\.energy_kwh at 80 or more"):
        check_beside("empty", parsed(min=0, max=20), standing)
    check_beside("storm", parsed(min=0, max=20), standing)
    check_beside("band", parsed(min=0, max=90), standing)
    check_beside("later", parsed(min=0, max=20, until="2024-06-10T14:00:00Z", **{"from": STORM["until"]}), standing)
    with pytest.raises(Clash, match="100 already stand"):
        check_beside("more", parsed(), {str(number): parsed() for number in range(100)})


def test_a_site_file_is_held_to_the_same_rules():
    text = tomlkit.dumps(tables_of(DEVICES, overrides={"storm": STORM}))
    assert (
        parse_site(text.replace('"2024-06-10T12:00:00Z"', "2024-06-10T14:00:00+02:00")).overrides["storm"].until == END
    )
    with pytest.raises(InputError, match=r"overrides\.storm\.key: 'car.energy_kwh' is no power or level"):
        parse_site(text.replace("battery.energy_kwh", "car.energy_kwh"))
    with pytest.raises(InputError, match=r"overrides\.storm: it clashes with override empty"):
        parse_site(text + tomlkit.dumps({"overrides": {"empty": STORM | {"min": 0, "max": 20}}}))


def test_slopes_fit_a_site_with_them_and_a_worker_gets_them():
    site = pickle.loads(pickle.dumps(SITE.with_overrides({"storm": parsed()})))
    assert (site.fingerprint, list(site.overrides)) == (SITE.fingerprint, ["storm"]) and site != SITE
    assert not SITE.overrides
