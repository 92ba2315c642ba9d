import csv
import json

import pytest

# A stored kWh saves 0.9 * (0.40 - 0.01) = 0.351 after noon. So charging pays below 0.8 * 0.351 - 0.01 = 0.2708, and
# discharging above 0.40. The load after noon is more than the battery can ever serve.
SHOP = """
format = 1
name = "shop"
timezone = "Europe/Berlin"
interval = "1h"

[series]
price = { unit = "EUR/MWh", known = "ahead", profile = PRICES }
load = { unit = "kW", profile = [20] }

[devices]
grid = { type = "grid", carrier = "power", import_kw = 100, price = "price" }
lights = { type = "load", carrier = "power", power = "load" }

[devices.battery]
type = "storage"
carrier = "power"
capacity_kwh = 40
initial_kwh = 0
charge_kw = 2
discharge_kw = 5
charge_efficiency = 0.8
discharge_efficiency = 0.9
wear_cost = 0.01
"""
DAY = "--from 2025-01-15 --to 2025-01-16"


@pytest.fixture
def backtest(dispatchd, tmp_path):
    def run(policy="slopes", at_eleven=100, text=SHOP, days=DAY):
        (tmp_path / "site.toml").write_text(text.replace("PRICES", str([100] * 11 + [at_eleven] + [400] * 12)))
        assert dispatchd(f"backtest site.toml {days} --policy {policy} --out out")[0] == 0
        with (tmp_path / f"out/{policy}.csv").open() as file:
            return [float(row["battery.power_kw"]) for row in csv.DictReader(file)]

    return run


@pytest.fixture
def explained(dispatchd):
    def run(flags="--at 11:00"):
        status, out, err = dispatchd(f"explain out --json {flags}")
        assert status == 0, err
        return json.loads(out)

    return run


@pytest.mark.parametrize("policy", ["slopes", "mpc", "hindsight", "schedule"])
def test_worth_and_limits_are_those_worked_by_hand(backtest, explained, policy):
    backtest(policy)
    found = explained()
    assert found["time"] == "2025-01-15T10:00:00Z"
    assert found["seen"] == pytest.approx({"price": 0.1, "load": 20, "battery.energy_kwh": 11 * 1.6})
    assert found["prices"] == pytest.approx({"power": 0.1}, abs=1e-4)
    assert found["worth"] == pytest.approx({"battery.energy_kwh": 0.351}, abs=1e-4)
    (limit,) = found["limits"]
    assert (limit["owner"], limit["words"]) == ("battery", "charges at full power")
    assert limit["saving"] == pytest.approx(0.2708 - 0.1, abs=1e-4)


@pytest.mark.parametrize("policy", ["slopes", "mpc"])
def test_a_price_just_past_the_threshold_changes_the_decision(backtest, explained, policy):
    backtest(policy)
    rise, fall = explained()["thresholds"]
    assert rise["price"] == pytest.approx(0.2708, abs=2e-5)
    assert rise["changes"] == {"battery.power_kw": [-2, 0]}
    assert not fall["changes"]
    named = 1000 * rise["price"]
    assert explained(f"--at 11:00 --set price={named}")["setpoints"]["battery.power_kw"] == 0
    assert explained(f"--at 11:00 --set price={named - 0.02}")["changes"] == {}
    # The same in a whole new run, in which the slopes are trained on that price.
    assert backtest(policy, at_eleven=named + 0.02)[11] == 0
    assert backtest(policy, at_eleven=named - 0.02)[11] == -2


def test_it_speaks_plainly(backtest, dispatchd):
    backtest()
    words = " ".join(dispatchd("explain out --at 2025-01-15T11:30")[1].split())
    assert "shop, Wed 2025-01-15 11:00 CET" in words
    assert "price 100 EUR/MWh published" in words
    assert "battery.power_kw -2 kW charge" in words
    assert "a stored kWh is worth 0.3510 EUR later" in words
    assert "charging pays while power costs under 0.2708 EUR, and discharging while it costs over 0.4000 EUR" in words
    assert "battery charges at full power. One kW more room would have saved 0.1708 EUR." in words
    assert "EUR/MWh or more, battery.power_kw goes from -2 to 0 kW." in words


def test_a_bound_import_limit_raises_the_price_of_energy(backtest, explained):
    backtest(text=SHOP.replace("import_kw = 100", "import_kw = 21"))
    found = explained()
    assert found["prices"]["power"] == pytest.approx(0.2708, abs=1e-4)
    assert [(limit["owner"], limit["words"]) for limit in found["limits"]] == [("grid", "is at its import limit")]


def test_at_a_negative_price_the_duals_are_those_of_charging_alone(backtest, explained):
    backtest("myopic", at_eleven=-1000, text=SHOP.replace("wear_cost = 0.01", "").replace("= 40", "= 1"))
    found = explained()
    assert found["setpoints"]["battery.power_kw"] == pytest.approx(-1.25)
    (limit,) = found["limits"]
    assert (limit["words"], limit["saving"]) == ("ends the interval full", pytest.approx(1.25, abs=1e-4))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("out --at teatime", "Write 17:00"),
        ("out --at 25:00", "not a time"),
        ("out --at 2020-01-01T00:00", "The journal runs from 2025-10-25T22:00:00Z to 2025-10-26T23:00:00Z"),
        ("out --at 02:30", "2025-10-26T02:30+02:00 or 2025-10-26T02:30+01:00"),
        ("out --at 11:00 --set prise=1", "'price'"),
        ("out --at 11:00 --set price=nan", "not a usable number"),
        ("out --at 11:00 --run mpc", "no run called 'mpc'"),
        ("site.toml --at 11:00", "not a whole journal"),
        (". --at 11:00", "holds no journal"),
    ],
)
def test_bad_input_names_its_fix(backtest, dispatchd, flags, words):
    backtest("myopic", days="--from 2025-10-26 --to 2025-10-27")
    status, _, err = dispatchd(f"explain {flags}")
    assert status == 2
    assert words in " ".join(err.split())


def test_it_says_what_is_held_back_for_a_peak(backtest, dispatchd):
    """The battery can take 5 kW off the evening's 30, and needs 2 h * 5 kW / 0.9 = 11.1 kWh for that."""
    text = SHOP.replace("profile = [20]", f"profile = {[20] * 18 + [30] * 2 + [20] * 4}")
    backtest(text=text.replace('price = "price" }', 'price = "price", peak_charge = 12, peak_period = "day" }'))
    shown = " ".join(dispatchd("explain out --at 17:00")[1].split())
    assert "is likely to end the billing period at about 25 kW" in shown
    assert 10 <= float(shown.split("battery holds back up to ")[1].split()[0]) <= 14


def test_it_names_the_rules_of_engines_inverters_and_appliances(backtest, explained, tmp_path):
    more = """
[devices]
pv = { type = "renewable", carrier = "dc", power = 9 }
inverter = { type = "inverter", input = "dc", output = "power", efficiency = 0.96, max_kw = 5 }
engine = { type = "generator", carrier = "power", max_kw = 3, cost = { power = 0.3 }, on_off = true, min_on = "4h" }
oven = { type = "appliance", carrier = "power", profile_kw = [2, 1], window = { start = "12:00", end = "14:00" } }
"""
    backtest("myopic", text=SHOP.replace("\n[devices]\n", more))
    at_noon, later = (
        {(each["owner"], each["words"]) for each in explained(f"--at {at}")["limits"]} for at in ("12:00", "13:00")
    )
    assert {("oven", "must start now to finish in its window"), ("inverter", "feeds power at full power")} <= at_noon
    held = {("oven", "is in a run, which cannot be interrupted"), ("engine", "has not yet run for its minimum time")}
    assert held <= later and not held & at_noon
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert '"oven"' in page and '"inverter"' in page and '"all else"' not in page
