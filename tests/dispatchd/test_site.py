import json
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dispatchd import InputError, load_site
from tests.controller.daemon.conftest import GOOD, HOUSE
from tests.controller.daemon.test_plans import NOISY

ELEVEN = datetime(2025, 1, 15, 11, tzinfo=UTC)
DAY = "2025-01-15", "2025-01-16"


def site_from(folder, text, **keys):
    (folder / "site.toml").write_text(text)
    return load_site(folder / "site.toml", **keys)


@pytest.fixture
def house(tmp_path):
    return site_from(tmp_path, HOUSE)


def test_a_backtest_is_the_commands(dispatchd, tmp_path):
    results = site_from(tmp_path, NOISY, seed=3).backtest(date(2025, 1, 15), "2025-01-16", policies=["mpc"])
    results.save("api")
    dispatchd("backtest site.toml --from 2025-01-15 --to 2025-01-16 --policy mpc --seed 3 --out cli")
    assert Path("api/mpc.csv").read_text() == Path("cli/mpc.csv").read_text()
    assert {path.name for path in Path("api").iterdir()} == {path.name for path in Path("cli").iterdir()}
    table = pd.read_csv("cli/mpc.csv", index_col="time", parse_dates=True)
    pd.testing.assert_frame_equal(results.intervals("mpc"), table, check_index_type=False, atol=1e-8)
    assert (
        results.summary()["score"]["mpc"]
        == json.loads(Path("cli/summary.json").read_text())["policies"]["mpc"]["score"]
    )


def test_the_saving_is_that_of_one_full_cycle(house):
    # Myopic spends its 5 kWh at 0.10. Hindsight keeps them, buys 5 more, and spends all 10 at 0.40. Wear is 0.01.
    saving = (10 * 0.4 - 5 * 0.1 - 15 * 0.01) - (5 * 0.1 - 5 * 0.01)
    assert house.backtest(*DAY, policies="hindsight").summary()["saving"]["hindsight"] == pytest.approx(saving)


def test_series_are_in_standard_units_over_local_days(tmp_path):
    text = HOUSE.replace("UTC", "Europe/Berlin").replace('"kW"', '"W"')
    series = site_from(tmp_path, text).series("2025-10-26", "2025-10-27")
    assert len(series) == 25 and series.index[0] == pd.Timestamp("2025-10-25T22:00Z")
    assert series["load"].to_numpy() == pytest.approx(0.002)


def test_slopes_survive_a_file_and_value_energy_at_the_dear_price(house, tmp_path):
    house.train("2025-01-15").save(tmp_path / "new/slopes.json")
    worth = house.load_slopes(tmp_path / "new/slopes.json").worth("battery.energy_kwh")
    assert list(worth.columns) == [1, 3, 5, 7, 9]
    assert worth.loc[ELEVEN].to_numpy() == pytest.approx(0.4 - 0.01, abs=1e-3)


def test_it_charges_before_the_price_rises_and_answers_once(house):
    controller = house.controller()
    decision = controller.decide(ELEVEN, {"load": np.int64(2), "battery.energy_kwh": np.float32(5)})
    assert (decision.mode, decision.setpoints["battery.power_kw"]) == ("optimal", -3)
    assert (decision.time, decision.valid_until) == (ELEVEN, ELEVEN + house.interval)
    assert controller.decide(ELEVEN + timedelta(minutes=5), GOOD) == decision
    with pytest.raises(InputError, match="before the last decision"):
        controller.decide(ELEVEN - house.interval, GOOD)


@pytest.mark.parametrize(("level", "words"), [(None, "holds no number"), (5000, "1000 times smaller")])
def test_a_bad_reading_degrades_the_decision(house, level, words):
    decision = house.controller(policy="myopic").decide(ELEVEN, GOOD | {"battery.energy_kwh": level})
    assert decision.mode == "degraded" and words in decision.notes[0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda site: site.backtest("2025-01-16", "2025-01-15"), "^end: .* end is the day after"),
        (lambda site: site.series("15.1.2025", "2025-01-16"), "^start: .* is not a day"),
        (lambda site: site.backtest(*DAY, policies=["slope"]), "^policy: .* Did you mean 'slopes'"),
        (lambda site: site.backtest(*DAY, policies=[]).intervals("mpc"), "'mpc' was not run"),
        (lambda site: site.backtest(*DAY, slopes="slopes.json"), "not slopes of this site"),
        (lambda site: site.train(DAY[0], policy="mpc"), "learns nothing"),
        (lambda site: site.train(DAY[0]).worth("battery"), "not a state"),
        (lambda site: site.controller(policy="hindsight"), "needs to know the future"),
        (lambda site: site.controller().decide(ELEVEN.replace(tzinfo=None), GOOD), "with a tzinfo"),
        (lambda site: site.controller().decide(ELEVEN, {"laod": 2}), "Did you mean 'load'"),
        (lambda _: load_site("nowhere.toml"), "no such file"),
        (lambda _: load_site("site.toml", seed=-1), "not a seed"),
    ],
)
def test_bad_input_names_the_argument(house, call, words):
    with pytest.raises(InputError, match=words):
        call(house)


def test_slopes_of_another_site_are_refused(house, tmp_path):
    larger = site_from(tmp_path, HOUSE.replace("capacity_kwh = 10", "capacity_kwh = 20"))
    with pytest.raises(InputError, match="not slopes of this site"):
        larger.controller(slopes=house.train(DAY[0]))


@pytest.mark.thorough
def test_no_library_brings_pandas_into_the_daemon():
    probe = "import sys, dispatchd.cli.run, controller.daemon.service; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe]).returncode == 0
