import pytest

from controller.core.runner import run_now
from controller.notes import Code
from tests.sites import CAUSAL, ask, battery, controller_of, days, grid, load, prices, renewable, site_of
from twin.messaging.messages import Mode

LEVEL = {"b.energy_kwh": 50}
CAR = {"type": "ev", "capacity_kwh": 60, "arrival_kwh": 50, "target_kwh": 20, "charge_kw": 11, "discharge_kw": 11}


def home(series=None, **devices):
    devices = {"grid": grid("price", export_kw=100), "house": load(10), "b": battery()} | devices
    return site_of(devices, {"price": series or prices([0.4, 0.1])})


def codes(controller):
    return {note.code for note in controller.last.notes}


def untrained(site, levels):
    controller, start = controller_of(site, "slopes"), site.calendar.start(days(site).start)
    controller.catch_up(start)
    controller.commit(controller.dispatcher.decide(controller.observe(start, levels)))
    return controller


@pytest.mark.parametrize(("sun", "discharge", "meter"), [(0, 10, 0), (4, 6, 0), (30, 0, -20)])
def test_without_slopes_a_battery_covers_the_load_and_sells_nothing(sun, discharge, meter):
    controller = untrained(home(pv=renewable(sun)), LEVEL)
    decision = controller.last
    assert (decision.setpoints.values["b.power_kw"], decision.expected["grid.power_kw"]) == pytest.approx(
        (discharge, meter)
    )
    assert (decision.setpoints.mode, codes(controller)) == (Mode.DEGRADED, {Code.NO_SLOPES, Code.CAUTIOUS})


def test_nor_does_a_car():
    site = home(car=CAR | {"arrival": "18:00", "departure": "07:00"})
    assert untrained(site, LEVEL | {"car.energy_kwh": 50}).last.expected["grid.power_kw"] >= -1e-6


def test_it_knows_more_once_the_slopes_are_there():
    controller = untrained(home(), LEVEL)
    now = controller.last.setpoints.time + 1800
    assert not controller.knows_more(now)
    controller.prepare_now(days(controller.site).start)
    assert controller.knows_more(now)
    decision = run_now(controller.cycle(now, {"b.energy_kwh": 45}, controller.runner))
    assert decision.setpoints.mode == Mode.OPTIMAL and not controller.knows_more(now + 1)
    assert decision.expected["b.energy_kwh"] == pytest.approx(45 - 0.5 * decision.setpoints.values["b.power_kw"])


@pytest.mark.parametrize("policy", [*CAUSAL, "schedule", "block", "cuts"])
def test_without_any_price_every_policy_holds_and_nothing_is_trained(policy):
    controller = controller_of(site := home(prices(known="now")), policy)
    first = ask(controller, days(site).start, LEVEL)
    assert (first.mode, first.values["b.power_kw"], first.values["house.shed_kw"]) == (Mode.DEGRADED, 0, 0)
    assert {Code.NO_PRICE, Code.CAUTIOUS} <= codes(controller) and controller.policy.slopes is None
    ask(controller, days(site).start + 1, LEVEL | {"price": 0.2})
    assert Code.CAUTIOUS not in codes(controller)


@pytest.mark.parametrize("policy", ["myopic", "mpc", "schedule"])
def test_a_store_whose_level_is_unknown_for_hours_stops_selling_also_after_a_restart(policy):
    big = {"capacity_kwh": 600, "initial_kwh": 600}
    site = home(prices([0.4, 0.1, 0.1, 0.1]), b=battery(**big), other=battery(**big))
    controller, first = controller_of(site, policy), days(site).start
    selling = [ask(controller, first + hour, {"other.energy_kwh": 600 - 50 * hour}) for hour in range(3)]
    assert all(setpoints.values["b.power_kw"] > 10 for setpoints in selling)
    restarted = controller_of(site, policy)
    restarted.restore(controller.snapshot())
    values = ask(restarted, first + 3, {"other.energy_kwh": 450}).values
    assert Code.UNKNOWN_LEVEL in codes(restarted)
    assert (values["b.power_kw"], values["other.power_kw"]) == pytest.approx((0, 10 if policy == "schedule" else 50))
    ask(restarted, first + 4, {"b.energy_kwh": 450, "other.energy_kwh": 400})
    assert Code.UNKNOWN_LEVEL not in codes(restarted)
