"""The commands' reports in Chromium, with no network."""

import csv
import json
import re
from pathlib import Path

import pytest

from simulators.report import Table, write_report
from tests.controller.coordination.systems import guo, written
from tests.controller.daemon.test_plans import NOISY
from tests.sites import battery, grid, load, run, site_of

PHONE = 360
LEARNING = NOISY + '[policies.batch]\ntype = "slopes"\nlearner = "batch"\npasses = 20\nsegments = 4\nsamples = 4\n'
MARKUP = '</script><img src=x onerror="document.title=1"><a href="#x">&amp;</a><!--'
COMMON = {"dispatch", "levels", "causes"}


@pytest.fixture
def command(dispatchd):
    """Runs one that writes to `out`, and gives the summary."""

    def run(line):
        status, _, err = dispatchd(f"{line} --out out")
        assert status == 0, err
        return json.loads(Path("out/summary.json").read_text())

    return run


def sections_drawn(browser):
    """Goes through every policy and span, and requires each chart to have marks and the page to fit."""
    found = set()
    for policy in browser.options("policy") or [None]:
        for view in browser.options("view") or [None]:
            for choice, text in (("policy", policy), ("view", view)):
                if text:
                    browser.choose(choice, text)
            charts = browser.charts()
            assert charts and [chart for chart in charts if not chart[2]] == []
            assert browser.run("return document.documentElement.scrollWidth") <= browser.width
            found |= {section for section, _, _ in charts}
    assert browser.run("return document.querySelectorAll('figure:not(:has(.main-svg))').length") == 0
    assert browser.complaints() == []
    return found


def figure(text):
    return pytest.approx(float(re.search(r"-?[\d,.]+", text)[0].replace(",", "")), abs=0.00501)


def check_totals(browser, summary):
    table = browser.table("Money")
    headers = {"cost": "Cost", "score": "Score", "imbalance_cost": "Imbalance cost", "cvar95": "CVaR 95 %"}
    for name, figures in summary["policies"].items():
        for key in headers.keys() & figures.keys():
            assert figures[key] == figure(table[name][headers[key]])


def test_a_backtest_leads_with_its_saving_and_draws_all_that_it_has(browser, command):
    Path("site.toml").write_text(LEARNING)
    summary = command("backtest site.toml --from 2025-01-15 --to 2025-01-17 --policy myopic --policy batch")
    myopic, batch = (summary["policies"][name]["score"] for name in ("myopic", "batch"))
    browser.open(Path("out/report.html"), PHONE)
    assert myopic - batch == figure(*browser.texts(".headline strong"))
    assert batch == figure(browser.table("In EUR")["score"]["batch"])
    check_totals(browser, summary)
    assert sections_drawn(browser) == COMMON | {"saving", "position", "spread", "slopes", "curves"}


@pytest.mark.thorough
def test_markup_stays_text(browser, tmp_path):
    record = run(site_of({"grid": grid(), "house": load(), "battery": battery()}), "myopic").record
    table = Table(MARKUP, [MARKUP, MARKUP], [[MARKUP, MARKUP]], MARKUP)
    write_report(
        tmp_path / "r.html", {MARKUP: record, "other": record}, record, title=MARKUP, notes=[MARKUP], table=table
    )
    browser.open(tmp_path / "r.html")
    for place in ("h1", ".note", "h3", "th", "td", ".legend button"):
        assert MARKUP in browser.texts(place)
    browser.run("const plot = document.querySelector('.plot'); Plotly.Fx.hover(plot, {xval: plot.data[0].x[5]})")
    assert "</script><img" in "".join(browser.texts(".plot text"))
    assert browser.driver.title == MARKUP and browser.run("return document.querySelector('img, a')") is None
    assert sections_drawn(browser) == COMMON | {"saving"}


@pytest.mark.thorough
def test_a_plan_shows_its_frontier(browser, command):
    Path("site.toml").write_text(NOISY)
    summary = command("plan site.toml --day 2025-01-15 --frontier")
    browser.open(Path("out/report.html"), PHONE)
    assert summary["expected_cost"] == figure(*browser.texts(".headline strong"))
    for point, row in zip(summary["frontier"], browser.table("In EUR").values(), strict=True):
        assert (point["cost"], point["cvar"]) == (figure(row["Mean cost"]), figure(row["CVaR"]))
    assert sections_drawn(browser) == {"position", "dispatch", "levels", "spread", "frontier"}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("case", "period", "more"),
    [
        ("works", "--samples 5", {"position", "spread"}),
        ("home", "--from 2025-10-22 --to 2025-10-30", {"spread"}),
        ("district", "--from 2025-01-15 --to 2025-01-16", {"networks"}),
        ("gas-hub", "--from 2025-01-15 --to 2025-01-16 --planner forecast", {"networks", "position"}),
    ],
)
def test_the_bundled_cases(browser, command, dispatchd, case, period, more):
    dispatchd(f"init site --case {case}")
    summary = command(f"backtest site/site.toml {period} --policy myopic")
    check_totals(browser.open(Path("out/report.html")), summary)
    assert "all else" not in browser.texts(".legend button")
    assert sections_drawn(browser) == COMMON | more


@pytest.mark.thorough
def test_the_demo(browser, command):
    summary = command("demo")
    check_totals(browser.open(Path("out/report.html")), summary)
    assert sections_drawn(browser) == COMMON | {"saving", "position", "spread", "slopes"}


@pytest.mark.thorough
def test_a_name_in_the_legend_hides_both_sides_of_its_area(browser, command):
    Path("site.toml").write_text(NOISY)
    command("backtest site.toml --from 2025-01-15 --to 2025-01-16 --policy hindsight")
    browser.open(Path("out/report.html"))
    chart = browser.driver.find_element("css selector", "[data-section=dispatch] figure")
    before = len(chart.find_elements("css selector", ".scatterlayer .trace"))
    chart.find_element("xpath", ".//button[.='battery']").click()
    assert len(chart.find_elements("css selector", ".scatterlayer .trace")) == before - 2


@pytest.mark.parametrize("line", ["backtest site.toml --samples 2 --policy myopic", "plan site.toml --day 2025-01-15"])
def test_a_formula_stays_text_in_results_and_plans(command, line):
    Path("site.toml").write_text(NOISY.replace("devices.battery", "devices.-A1"))
    command(line)
    check_cells("'-A1.power_kw")


def test_a_formula_stays_text_in_a_coordinated_dispatch(command, tmp_path):
    tables = guo()
    first = next(name for name, device in tables["devices"].items() if device["type"] == "generator")
    tables["devices"]["-A1"] = tables["devices"].pop(first)
    written(tables, tmp_path)
    command("coordinate site.toml")
    check_cells("'-A1.power_kw")


def check_cells(marked):
    tables = (csv.reader(path.read_text().splitlines()) for path in Path("out").glob("*.csv"))
    cells = {cell for table in tables for row in table for cell in row}
    assert marked in cells
    assert [cell for cell in cells if re.match(r"\s*[-=+@]", cell) and not re.fullmatch(r"-[\d.e-]+", cell)] == []
