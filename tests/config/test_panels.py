"""The panels' values, by promtool, on what Prometheus would scrape from the daemon's gauges in a closed loop."""

import json
from itertools import groupby
from math import isnan
from string import Template

import pytest
import yaml

from controller.daemon.gauges import Gauges, count_settlement
from controller.daemon.journal import Journal
from controller.daemon.metrics import Metrics
from controller.daemon.session import Session, Setup
from simulators.plant.plant import Plant
from tests.config.test_monitoring import DASHBOARDS, QUERIES, promtool
from tests.controller.daemon.conftest import HOUR, MIDNIGHT, decide_at

SCRAPE, MINUTE, DAY = 15, 60, 24 * HOUR

# The load is 10 kW in even hours and 12 kW in odd ones. So is the position, but from 06:00 to 08:00 it is 2 kW short.
LOAD = [10, 12] * 12
SITE = f"""
format = 1
name = "mill"
timezone = "UTC"
interval = "$interval"

[series]
price = {{ unit = "EUR/kWh", known = "ahead", profile = {[1, 1, 1, -0.5] + [1] * 20} }}
bought = {{ unit = "kW", known = "ahead", profile = {[*LOAD[:6], 8, 10, *LOAD[8:]]} }}
load = {{ unit = "kW", profile = {LOAD} }}

[devices]
motors = {{ type = "load", carrier = "power", power = "load" }}

[devices.grid]
type = "grid"
carrier = "power"
import_kw = 50
price = "price"
position = "bought"
short_price = {{ series = "price", add = 2 }}
long_price = {{ series = "price", add = -2 }}
$more

[policies.myopic]
type = "myopic"
$policy
"""
# Hour 3 earns 12 * 0.5. Hours 6 and 7 pay 2 more for each of the 2 kWh that are short.
COST = [10, 12, 10, -6, 10, 12, 14, 16, *LOAD[8:]]
IMBALANCE = [0] * 6 + [4, 4] + [0] * 16


class Run:
    """A plant and the daemon's session and gauges, from midnight on, which is promtool's time 0."""

    def __init__(self, folder, interval="1h", more="", policy="", saves_late=True):
        """On the wall clock the journal is written after the gauges are set, and on the telemetry clock before."""
        (folder / "site.toml").write_text(Template(SITE).substitute(interval=interval, more=more, policy=policy))
        self.folder, self.setup, self.saves_late = folder, Setup(folder / "site.toml", "myopic"), saves_late
        self.scrapes, self.checks = [], []
        self.start()

    def start(self):
        self.metrics, self.session = Metrics(), Session(self.setup, self.setup.load(), lambda _: None)
        self.session.resume(Journal(self.folder / "state", self.session.site, lambda: pytest.fail("journal error")))
        self.gauges = Gauges(self.metrics, self.setup)
        self.gauges.introduce(self.session)

    def scrape_until(self, time, is_up=True):
        """A scrape on a boundary comes before the decision for it."""
        samples = (sample for family in self.metrics.registry.collect() for sample in family.samples if is_up)
        page = {(each.name, *each.labels.items()): each.value for each in samples}
        self.scrapes += [page] * (time // SCRAPE + 1 - len(self.scrapes))

    def play(self, hours, tick=None, restarts=(), down=2 * MINUTE):
        """At each of the `restarts` the daemon is killed, and is `down` for some seconds."""
        first = self.session.site.calendar.step_at(MIDNIGHT)
        plant = Plant(self.session.archive, range(first, first + hours * HOUR // self.session.site.interval), tick)
        self.scrape_until(0)
        while not plant.is_done:
            measured = self.session.controller.ingest(plant.telemetry())
            decision = decide_at(self.session, plant.time, measured)
            self.gauges.show(self.session, decision, measured)
            if self.saves_late:
                self.session.record(self.session.controller.input_states())
            for time in (time for time in restarts if 0 < MIDNIGHT + time - plant.time < plant.seconds):
                self.scrape_until(time)
                self.scrape_until(time + down, is_up=False)
                self.session.journal.close()
                self.start()
            self.scrape_until(plant.time + plant.seconds - MIDNIGHT)
            if settlement := plant.advance(decision.setpoints):
                count_settlement(self.metrics, settlement.values)
        self.session.journal.close()
        return self

    def expect(self, title, legend, time, value, window=HOUR):
        """`value` is that of the one series which the panel's query gives at `time`, or None if it gives none."""
        (query,) = (each for name, each in QUERIES if name.split(" ($")[0] == title and each["legendFormat"] == legend)
        filled = Template(query["expr"]).substitute(site="mill", __interval=f"{window}s", __range=f"{window}s")
        samples = [] if value is None else [{"labels": "{}", "value": value}]
        # promtool compares exactly, so both sides are in thousandths.
        samples = [each | {"value": round(1000 * each["value"])} for each in samples]
        self.checks.append({"expr": f"round(1000 * sum({filled}))", "eval_time": f"{time}s", "exp_samples": samples})

    def check(self):
        asked, series = " ".join(check["expr"] for check in self.checks), []
        for key in {key for page in {id(page): page for page in self.scrapes}.values() for key in page}:
            name, *labels = key
            if f"{name}{{" in asked:
                selector = ",".join(f"{label}={json.dumps(value)}" for label, value in [("site", "mill"), *labels])
                series.append({"series": f"{name}{{{selector}}}", "values": notation(p.get(key) for p in self.scrapes)})
        # promtool loads samples only up to its last query, and the panels look a little past their own time.
        end = {"expr": "nothing", "eval_time": f"{(len(self.scrapes) * SCRAPE // HOUR + 1) * HOUR}s"}
        case = {"interval": f"{SCRAPE}s", "input_series": series, "promql_expr_test": [*self.checks, end]}
        (path := self.folder / "test.yml").write_text(yaml.safe_dump({"evaluation_interval": "1h", "tests": [case]}))
        promtool("test", "rules", str(path))


def notation(values):
    words = ("stale" if value is None else "NaN" if isnan(value) else f"{value:.9f}" for value in values)
    runs = ((word, len(list(same))) for word, same in groupby(words))
    return " ".join(f"{word}+0x{n - 1}" if word[-1].isdigit() else " ".join([word] * n) for word, n in runs)


# While off position, just after an hour's money was counted, and in the hour that earns.
RESTARTS = (6 * HOUR + 35 * MINUTE, 8 * HOUR + 30, 3 * HOUR + 50 * MINUTE)


@pytest.mark.parametrize(
    ("options", "tick", "restarts"),
    [
        ({"interval": "1h"}, None, RESTARTS),
        pytest.param({"interval": "1h"}, None, (), marks=pytest.mark.thorough),
        pytest.param({"interval": "1h", "saves_late": False}, None, RESTARTS, marks=pytest.mark.thorough),
        pytest.param({"interval": "15min"}, None, (), marks=pytest.mark.thorough),
        pytest.param({"interval": "15min"}, None, RESTARTS, marks=pytest.mark.thorough),
        pytest.param({"policy": 'correct_every = "15min"'}, 900, RESTARTS, marks=pytest.mark.thorough),
    ],
)
def test_money_and_position_are_true(tmp_path, options, tick, restarts):
    run = Run(tmp_path, **options).play(27, tick, restarts)
    share = run.session.site.interval / HOUR
    for name, by_hour in {"Cost": COST, "Imbalance cost": IMBALANCE}.items():
        for source in ("expected", "settled"):
            for hour in range(10):
                run.expect(f"{name} by hour", source, (hour + 1) * HOUR, by_hour[hour])
                run.expect(f"{name} of the last interval", source, (hour + 1) * HOUR, share * by_hour[hour])
            run.expect(f"{name} by day", source, DAY, sum(by_hour), window=DAY)
            # A dashboard set to UTC-2 has its midnight here. The two hours after the day are like its first two.
            run.expect(f"{name} by day", source, DAY + 2 * HOUR, sum(by_hour), window=DAY)
            # The totals are not aligned: from 02:05:07 to 08:05:07, and over more than the whole run.
            run.expect(f"{name}, {source}", "", 8 * HOUR + 307, sum(by_hour[2:8]), window=6 * HOUR)
            run.expect(f"{name}, {source}", "", DAY + 307, sum(by_hour), window=30 * HOUR)
    for hour in range(10):
        end, short = (hour + 1) * HOUR, 2 * (hour in (6, 7))
        run.expect("Off position", "", end + 5 * MINUTE, 1000 * short)
        run.expect("Position against meter", "{{device}} meter", end, 1000 * LOAD[hour])
        run.expect("Position against meter", "{{device}} position", end, 1000 * (LOAD[hour] - short))
        run.expect("Price", "{{device}}", hour * HOUR, -0.5 if hour == 3 else 1)
    run.check()


def test_a_restart_between_two_scrapes_loses_nothing(tmp_path):
    run = Run(tmp_path).play(4, restarts=[2 * HOUR + 20], down=5)
    for hour in range(3):
        run.expect("Cost by hour", "expected", (hour + 1) * HOUR, COST[hour])
    run.check()


def test_the_peak_and_its_charge(tmp_path):
    run = Run(tmp_path, more="peak_charge = 5\npeak_free_kw = 9\npeak_target_kw = 20").play(4, restarts=[9000])
    for hour, peak in enumerate([9, 10, 12, 12]):
        run.expect("Peak", "{{device}} peak", hour * HOUR + MINUTE, 1000 * peak)
    run.expect("Peak", "{{device}} peak", 9300, 12_000)
    run.expect("Peak", "{{device}} target", HOUR, 20_000)
    for source in ("expected", "settled"):
        for hour, cost in enumerate([10 + 5 * 1, 12 + 5 * 2, 10]):
            run.expect("Cost by hour", source, (hour + 1) * HOUR, cost)
    run.check()


def test_overrides_in_force_and_not_met(tmp_path):
    # Nothing can raise the import to 30 kW.
    end = MIDNIGHT + 3 * HOUR
    more = "".join(
        f'[overrides.{name}]\nkey = "grid.power_kw"\n{bound}\nfrom = {MIDNIGHT + start}\nuntil = {end}\n'
        for name, bound, start in [("limit", "max = 40", HOUR), ("floor", "min = 30", 2 * HOUR)]
    )
    run = Run(tmp_path, more=more).play(4)
    for hour, (in_force, missed, colour) in enumerate([(0, 0, None), (1, 0, 1), (2, 1, 2), (0, 0, None)]):
        run.expect("Overrides", "", hour * HOUR + MINUTE, in_force)
        run.expect("Overrides not met", "", hour * HOUR + MINUTE, missed)
        run.expect("Overrides over time", "{{device}}.{{field}}", hour * HOUR + MINUTE, colour)
    run.check()


def test_the_forecasts_error_is_that_of_the_interval_that_ended(tmp_path):
    run = Run(tmp_path)
    for hour, load in enumerate([10, 12, 13, 12]):  # the profile says 10 for hour 2
        run.scrape_until(hour * HOUR)
        run.gauges.show(run.session, decide_at(run.session, MIDNIGHT + hour * HOUR, {"load": load}), {})
    run.scrape_until(4 * HOUR)
    run.session.journal.close()
    run.expect("Forecast error", "{{series}}", 2 * HOUR, 0)
    run.expect("Forecast error", "{{series}}", 3 * HOUR, 3000)
    run.check()


def test_events_just_after_a_boundary_are_counted_once(tmp_path):
    run = Run(tmp_path)
    for hour in range(3):
        run.scrape_until(hour * HOUR)
        run.metrics.trainings.labels("done").inc(hour)
        run.metrics.corrections.labels("due").inc(100)
    run.scrape_until(3 * HOUR)
    run.session.journal.close()
    for hour in range(3):
        run.expect("Trainings", "{{result}}", (hour + 1) * HOUR, hour)
        run.expect("Corrections", "{{cause}}", (hour + 1) * HOUR, 100)
    run.check()


def test_the_bars_of_money_keep_their_width_and_their_zone():
    (page,) = (page for page in DASHBOARDS if page["uid"] == "dispatchd-money")
    assert page["timezone"] == "utc"
    bars = [panel for panel in page["panels"] if " by " in panel["title"]]
    assert [panel["interval"] for panel in bars] == ["1h", "1h", "1d", "1d"]
    assert all(panel["maxDataPoints"] > 366 * 24 for panel in bars)
