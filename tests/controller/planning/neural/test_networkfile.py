import json

import pytest

from controller.planning.neural import check_network
from controller.planning.neural.networkfile import LIMIT_MB, load_network, save_network
from controller.planning.planners import make_plan
from tests.controller.planning.neural.sites import case, wild_network
from tests.controller.planning.sites import KEY, market, request_of
from tests.sites import battery, grid, heater, load, site_of
from twin.base.errors import InputError
from twin.site.planner_options import NeuralOptions


def shop(name="test", **more):
    return site_of({"grid": market(), "load": load(), "battery": battery()} | more, name=name)


@pytest.fixture
def file(tmp_path):
    save_network(wild_network(shop()), tmp_path / "planner.json")
    return tmp_path / "planner.json"


def refusal(site, file):
    with pytest.raises(InputError) as caught:
        check_network(site, NeuralOptions(type="neural", file=str(file)))
    return str(caught.value)


def test_the_weights_come_back(file):
    for saved, read in zip(wild_network(shop()).layers, load_network(file, shop()).layers, strict=True):
        assert read[0] == pytest.approx(saved[0], rel=1e-6)


def test_the_papers_network_comes_back_as_such(file):
    save_network(wild_network(shop(), is_plain=True), file)
    assert json.loads(file.read_text())["format"] == 2
    assert load_network(file, shop()).is_plain


def test_the_hint_trains_the_planner_that_lacks_its_file(tmp_path):
    paper = {"type": "neural", "preset": "you", "file": str(tmp_path / "paper.json")}
    site = site_of({"grid": market(), "load": load()}, planners={"small": {"type": "neural"}, "paper": paper})
    with pytest.raises(InputError, match="--planner paper --out"):
        check_network(site, site.planners["paper"])


def test_a_new_file_is_taken_up(file):
    request = request_of(shop(), "neural", file=str(file))
    before = make_plan(request).values[KEY]
    save_network(wild_network(shop(), seed=1), file)
    assert (make_plan(request).values[KEY] != before).any()


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (lambda text: text[:500], "cut short"),
        (lambda text: "[" * 100_000, "not a network file"),
        (lambda text: json.dumps({"kind": "dispatchd-slopes"}), "not a network file"),
        (lambda text: text.replace('"format": 1', '"format": 3'), "its format is 3"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "wrong form"),
        (lambda text: text.replace("nothing", "much"), "checksum"),
    ],
)
def test_a_damaged_file_is_refused(file, damage, problem):
    file.write_text(damage(file.read_text()))
    message = refusal(shop(), file)
    assert problem in message and "--planner neural --out" in message


def test_weights_that_are_not_numbers_are_refused(file):
    network = wild_network(shop())
    network.layers[2][0][0, 0] = float("nan")
    save_network(network, file)
    assert "wrong form" in refusal(shop(), file)


def test_a_missing_huge_or_foreign_file_is_refused(file):
    assert "no such file" in refusal(shop(), file.with_name("other.json"))
    assert "trained for site 'test'" in refusal(shop("other"), file)
    assert "devices or interval changed" in refusal(shop(battery=battery(capacity_kwh=200)), file)
    with file.open("r+b") as grown:
        grown.truncate(LIMIT_MB * 2**20 + 1)
    assert "larger than the limit" in refusal(shop(), file)


@pytest.mark.parametrize(
    ("device", "what"),
    [
        (battery(ramp_kw_per_hour=10), "'ramp_kw_per_hour'"),
        (battery(ramp_down_kw_per_hour=10), "'ramp_down_kw_per_hour'"),
        (battery(balances=True), "a store that balances"),
        (battery(available=0.5), "'available'"),
        (heater(on_off=True), "'on_off'"),
        (grid(), "a second grid"),
        ({"type": "chp", "corners": [[0, 0], [9, 0], [9, 9]]}, "the type 'chp'"),
    ],
)
def test_a_device_that_it_cannot_model_is_named(file, device, what):
    message = refusal(shop(odd=device, radiators=load(0, carrier="heat"), pump=heater()), file)
    assert "devices.odd" in message and what in message and "'stochastic'" in message


def test_a_network_is_named(file):
    assert "networks." in refusal(case("gas-hub"), file)
