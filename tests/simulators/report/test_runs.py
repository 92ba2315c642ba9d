"""What a page says, before any browser sees it."""

from copy import deepcopy
from datetime import date

import numpy as np
import pytest

from simulators.backtest.record import Record
from simulators.report import Table, render_report
from simulators.report.runs import Comparison
from tests.sites import battery, days, grid, load, prices, run, site_of

MARKET = grid("price", import_fee=0.01, position=40, short_price=0.5, long_price=0.0, peak_charge=2)
SITE = site_of({"grid": MARKET, "house": load(50)}, {"price": prices([0.1, 0.3])})
STORE = battery(initial_kwh=0, leftover_value=0.05)
STORING = site_of({"grid": grid("price"), "house": load(50), "battery": STORE}, {"price": prices([0.1, 0.3])})


def panel_of(records, baseline=None):
    panel = Comparison(records, baseline).page(900, None, (), None).panels[0]
    return panel.headline, {section.key: section.items for section in panel.sections if section.items}


@pytest.fixture(scope="module")
def pair():
    return run(STORING, "hindsight").record, run(STORING, "myopic").record


def test_the_causes_are_those_of_a_bill_worked_by_hand():
    _, sections = panel_of({"myopic": run(SITE, "myopic").record})
    assert dict(sections["causes"][1].rows) == {
        "grid: imports": "252.00",  # 1,200 kWh at a mean 0.20, and the fee
        "grid: peak charge": "100.00",
        "grid: imbalance": "72.00",  # 240 kWh short, at 0.50 less the mean price
        "score": "424.00",
    }


def test_the_saving_grows_to_the_headline(pair):
    headline, sections = panel_of({"best": pair[0]}, pair[1])
    assert (headline.before, headline.figure) == ("best saved", "20.00 EUR")  # 100 kWh moved from 0.30 to 0.10
    assert sections["saving"][0].traces[0]["y"][-1] == pytest.approx(20)


def test_a_loss_is_called_one(pair):
    headline, _ = panel_of({"worse": pair[1]}, pair[0])
    assert (headline.before, headline.figure, headline.is_loss) == ("worse lost", "20.00 EUR", True)


def test_a_policy_that_can_be_run_leads(pair):
    assert Comparison({"myopic": pair[1], "hindsight": pair[0], "mine": pair[0]}, pair[1]).names[0] == "mine"


def test_shed_load_stands_beside_the_figure():
    headline, _ = panel_of({"short": run(site_of({"grid": grid(import_kw=40), "house": load(50)}), "myopic").record})
    assert headline.before == "short cost" and "240.00 kWh of load was shed." in headline.warnings


def test_a_flow_that_is_not_recorded_still_balances_the_chart(pair):
    record = deepcopy(pair[0])
    del record.columns["house.power_kw"]
    areas = {trace["label"]: trace["y"] for trace in panel_of({"mine": record})[1]["dispatch"][0].traces}
    assert areas["all else"] == pytest.approx([-50] * 25)


@pytest.mark.parametrize("kept", [0, 1, 4, 7])
def test_a_record_may_lack_columns_or_their_ends(pair, kept):
    record = deepcopy(pair[0])
    record.series.clear()
    for key in list(record.columns)[kept:]:
        del record.columns[key]
    for values in list(record.columns.values())[1:]:
        del values[-3:]
    assert "mine" in render_report({"mine": record}, pair[1])
    record.bills.clear()
    assert "causes" not in panel_of({"mine": record})[1]


def test_a_callers_table_needs_no_run():
    table = Table("Expectations", ["what", "met"], [["answers in time", "no"]])
    assert "answers in time" in render_report({"live": Record(SITE)}, table=table)


@pytest.mark.thorough
def test_a_year_of_twenty_policies_and_thirty_devices_stays_under_15_mb():
    stores = {f"store_{n}": battery(carrier=f"c{n % 4}") for n in range(26)}
    site = site_of({f"grid_{n}": grid(carrier=f"c{n}") for n in range(4)} | stores, interval="15min")
    record, noise = Record(site), np.random.default_rng(0)  # noise is the worst case: no digit is spared
    record.times.extend(map(site.calendar.start, days(site, date(2025, 1, 1), 365)))
    for key in ("cost", *site.fields):
        record.columns[key].extend(noise.normal(0, 100, len(record.times)))
    record.end_run()
    page = render_report({f"policy-{n}": record for n in range(20)}, record)
    assert len(page.encode()) < 15e6 and page.count("<figure") >= 20 * 4 * 8
