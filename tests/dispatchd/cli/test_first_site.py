import json
import tomllib
from datetime import datetime, timedelta

import pytest

START = datetime(2024, 6, 13)
INIT = "init shop --prices prices.csv --load meter.csv --timezone Europe/Berlin"


def write(path, header, minutes, cell, days=4, start=START):
    moments = (start + timedelta(minutes=minutes * n) for n in range(days * 1440 // minutes + 1))
    rows = (f"{moment:%d.%m.%Y %H:%M};{cell(n, moment)}\r\n" for n, moment in enumerate(moments))
    path.write_text(f"{header}\r\n{''.join(rows)}", "cp1252", newline="")


@pytest.fixture(autouse=True)
def downloads(tmp_path):
    """Power costs 50 EUR/MWh until noon and then 150, and the meter counts up at 10 kW."""
    write(
        tmp_path / "prices.csv",
        "Datum;Menge [MWh];Preis [€/MWh]",
        60,
        lambda n, t: f"7;{150 if t.hour > 11 else 50},00",
    )
    write(tmp_path / "meter.csv", "Zeit;Zählerstand [kWh]", 30, lambda n, t: f"{4000 + 5 * n},0")


def test_two_downloads_lead_to_the_saving_that_arithmetic_gives(dispatchd, tmp_path):
    status, out, _ = dispatchd(f"{INIT} --battery-kwh 19")
    assert status == 0 and "likeliest of 2 columns" in out and "counter" in out
    check, backtest = (line.split(maxsplit=1)[1] for line in out.splitlines()[-2:])
    shown = " ".join(dispatchd(check)[1].split())
    assert (
        "meter.csv, every 30min" in shown and "10 to 10 kW" in shown and "no gaps" in shown and "Warning" not in shown
    )
    assert "--from 2024-06-14 --to 2024-06-17" in backtest
    assert dispatchd(f"{backtest} --policy myopic --policy slopes")[0] == 0
    policies = json.loads((tmp_path / "shop/results/summary.json").read_text())["policies"]
    assert policies["myopic"]["cost"] == pytest.approx(3 * 240 * 0.10)
    saving = 3 * (19 * 0.95 * 0.15 - 19 / 0.95 * 0.05)
    assert policies["myopic"]["cost"] - policies["slopes"]["cost"] == pytest.approx(saving, rel=0.02)
    assert (tmp_path / "shop/results/report.html").exists()
    assert "already exists" in dispatchd(INIT)[2]


def test_what_a_file_does_not_say_is_asked_for(dispatchd, tmp_path):
    write(tmp_path / "meter.csv", 'Zeit;"Wert ""A+"""', 15, lambda n, t: -3)
    status, _, err = dispatchd(INIT)
    assert status == 2 and "--set load.unit=kW or --set load.unit=kWh" in err
    assert "Did you mean 'load.unit'" in dispatchd(f"{INIT} --set load.units=kwh")[2]
    assert not (tmp_path / "shop").exists()
    assert "the sign is turned" in dispatchd(f"{INIT} --set load.unit=kwh")[1]
    load = tomllib.loads((tmp_path / "shop/site.toml").read_text())["series"]["load"]
    assert (load["column"], load["unit"], load["scale"]) == ('Wert "A+"', "kWh", -1)


def test_check_lists_a_long_gap_and_the_suggested_days_miss_it(dispatchd, tmp_path):
    write(tmp_path / "meter.csv", "Zeit;kW", 60, lambda n, t: "" if n == 5 or 30 <= n < 40 else 4)
    assert "--from 2024-06-15 --to 2024-06-17" in dispatchd(INIT)[1]
    shown = " ".join(dispatchd("check shop/site.toml")[1].split())
    assert "1 short gaps held, 1 long gaps: 2024-06-14T04:00:00Z to 2024-06-14T14:00:00Z" in shown


def test_files_that_do_not_fit_together_are_refused(dispatchd, tmp_path):
    assert "--prices needs a price" in dispatchd("init shop --prices meter.csv --load prices.csv --timezone UTC")[2]
    assert "--load: this option is missing" in dispatchd("init shop --prices prices.csv")[2]
    write(tmp_path / "meter.csv", "Zeit;kW", 60, lambda n, t: 4, start=datetime(2024, 8, 13))
    assert "share no whole day" in dispatchd(INIT)[2]
