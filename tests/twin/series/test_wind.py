import sys
from datetime import date, timedelta

import numpy as np
import pytest

from dispatchd.cli.check import run_check
from tests.sites import DAY, days, run
from twin.base.calendar import stamp
from twin.base.errors import InputError
from twin.series.wind import WindForecaster
from twin.site.archive import Archive
from twin.sitefile import load_site

SITE = """
format = 1
name = "farm"
timezone = "Europe/Berlin"
interval = "{interval}"
day_ahead = "13:00"
[devices]
grid = {{ type = "grid", carrier = "electricity", import_kw = 9000, price = 0.1 }}
farm = {{ type = "renewable", carrier = "electricity", power = "wind" }}
works = {{ type = "load", carrier = "electricity", power = 900 }}
[devices.battery]
type = "storage"
carrier = "electricity"
capacity_kwh = 3000
initial_kwh = 0
charge_kw = 900
discharge_kw = 900
loss_per_hour = 0.01
[series.wind]
unit = "MW"
file = "farm.csv"
column = "power"
{keys}
"""
MODEL = 'forecast = { model = "wind", speed = "speed", direction = "from", similar_days = 6, history_days = 20 }'
HISTORY = 12


def curve_mw(speed):
    return 2 / (1 + np.exp(8 - speed))


def write_farm(folder, day=DAY, keys=MODEL, interval="1h", edit=lambda columns: None):
    """Hourly rows from `HISTORY` times 24 hours before `day` until 3 days after, with power on a known curve."""
    folder.mkdir(exist_ok=True)
    (folder / "site.toml").write_text(SITE.format(interval=interval, keys=keys))
    calendar = load_site(folder / "site.toml").calendar
    hours, rng = np.arange(-24 * HISTORY, 72), np.random.default_rng(1)
    speed = 8 + 3 * np.sin(hours / 5) + 2 * np.sin(hours / 17)
    columns = {"power": curve_mw(speed), "speed": speed, "from": rng.normal(0, 20, len(hours)) % 360}
    edit(columns)
    midnight = calendar.start(calendar.midnight(day))
    rows = zip((stamp(midnight + 3600 * int(hour)) for hour in hours), *columns.values(), strict=True)
    (folder / "farm.csv").write_text("\n".join(",".join(map(str, row)) for row in [("time", *columns), *rows]))
    return folder / "site.toml"


def farm(folder, **options):
    return Archive.load(load_site(write_farm(folder, **options)))


def forecast(archive, day=DAY):
    steps = days(archive.site, day)
    return archive.forecast("wind", steps.start, len(steps))


@pytest.mark.parametrize(
    ("day", "interval", "count"), [(DAY, "1h", 24), (date(2024, 3, 31), "15min", 92), (date(2024, 10, 27), "1h", 25)]
)
def test_it_learns_a_power_curve_that_it_was_never_told(tmp_path, day, interval, count):
    archive = farm(tmp_path, day=day, interval=interval)
    actual = archive.actual("wind", days(archive.site, day).start, count)
    assert abs(forecast(archive, day) - actual).mean() < 0.2 * abs(actual - actual.mean()).mean()


def test_only_power_from_before_day_ahead_is_used(tmp_path):
    def spoil_from(hour):
        def edit(columns):
            columns["power"][24 * HISTORY + hour :] = 50
            columns["speed"][24 * HISTORY + 24 :] = 99  # and the weather of later days

        return forecast(farm(tmp_path, edit=edit))

    honest = forecast(farm(tmp_path))
    assert spoil_from(13 - 24).tolist() == honest.tolist()
    assert spoil_from(-48).tolist() != honest.tolist()


def test_it_needs_no_power_for_the_days_to_come(tmp_path):
    def unmeasured(columns):
        columns["power"][24 * HISTORY - 11 :] = np.nan

    assert forecast(farm(tmp_path, edit=unmeasured)).tolist() == forecast(farm(tmp_path)).tolist()


def test_directions_count_around_the_circle(tmp_path):
    def signed(columns):
        columns["from"] = (columns["from"] + 180) % 360 - 180

    assert forecast(farm(tmp_path, edit=signed)) == pytest.approx(forecast(farm(tmp_path)), abs=5)


def test_a_day_is_fitted_once_when_asked_for_and_in_any_order(tmp_path, monkeypatch):
    fitted, lesson = [], WindForecaster.lesson
    monkeypatch.setattr(WindForecaster, "lesson", lambda self, day: fitted.append(day) or lesson(self, day))
    archive = farm(tmp_path)
    assert not fitted
    first = forecast(archive)
    halves = archive.every(1800)
    assert halves.forecast("wind", halves.calendar.midnight(DAY), 48).tolist() == np.repeat(first, 2).tolist()
    assert fitted == [days(archive.site)]
    other = farm(tmp_path)
    forecast(other, DAY + timedelta(1))
    assert forecast(other).tolist() == first.tolist()


def test_the_controller_plans_on_it(tmp_path):
    archive = farm(tmp_path)
    today = days(archive.site)
    result = run(archive, "mpc", today[:2])
    assert result.modes == {"optimal"}
    outlook = result.controller.forecaster.outlook(today.start + 1, today.stop)
    assert outlook.uncorrected[0] == pytest.approx(forecast(archive)[1:])


def test_with_too_little_history_the_forecast_is_the_ordinary_one(tmp_path):
    outlooks = []
    for keys in (MODEL, ""):
        archive = farm(tmp_path, keys=keys)
        early = days(archive.site, DAY - timedelta(HISTORY - 4))
        archive.require_forecasts(early)
        result = run(archive, "mpc", early[:1])
        assert result.modes == {"optimal"}
        outlooks.append(result.controller.forecaster.outlook(early.start, early.stop).mean.tolist())
    assert outlooks[0] == outlooks[1]


def test_a_day_without_weather_has_no_forecast_and_is_not_learnt_from(tmp_path):
    def hole(columns):
        columns["speed"][24 * HISTORY + 5 : 24 * HISTORY + 12] = np.nan

    archive = farm(tmp_path, edit=hole)
    assert np.isnan(forecast(archive)).all()
    assert np.isfinite(forecast(archive, DAY + timedelta(2))).all()


@pytest.mark.parametrize("column", ["power", "speed"])
def test_a_column_that_never_changes_does_no_harm(tmp_path, column):
    values = forecast(farm(tmp_path, edit=lambda columns: columns[column].fill(0)))
    assert ((values >= 0) & (values <= (0 if column == "power" else 2000))).all()


def test_the_weather_may_have_a_file_of_its_own(tmp_path, capsys):
    expected = forecast(farm(tmp_path / "other"))
    keys = MODEL.replace(" }", ', file = "other/farm.csv" }')
    path = write_farm(tmp_path, keys=keys, edit=lambda columns: columns.pop("speed"))
    assert forecast(Archive.load(load_site(path))).tolist() == expected.tolist()
    run_check(path)
    assert "forecast from speed, direction" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('forecast = { model = "wind" }', r"forecast\.speed.*missing"),
        ('forecast = { model = "sun", speed = "speed" }', r"forecast\.model"),
        ('forecast = { model = "wind", speed = "sped" }', "Did you mean 'speed'"),
        ('forecast = { model = "wind", speed = "power" }', "the column to be forecast"),
        ('forecast = { model = "wind", speed = "speed", history_days = 9 }', "more than 20"),
        ("forecast = 3", "neither a column nor a model"),
        (f'{MODEL}\nknown = "ahead"', "needs no forecast"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        farm(tmp_path, keys=keys)


def test_without_scikit_learn_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.svm", None)
    with pytest.raises(InputError, match=r"series\.wind.*pip install '\.\[wind\]'"):
        farm(tmp_path)


@pytest.mark.thorough
def test_the_daemon_decides_as_the_backtest_does(tmp_path, mosquitto, spawn):
    site = write_farm(tmp_path)
    period = ["--from", "2024-06-10", "--to", "2024-06-11", "--out", tmp_path]
    spawn("run", site, "--broker", mosquitto.url, "--clock", "telemetry", "--metrics", "off")
    assert spawn("plant", site, "--broker", mosquitto.url, *period).wait() == 0
    assert spawn("backtest", site, *period).wait() == 0
    assert (tmp_path / "live.csv").read_text() == (tmp_path / "slopes.csv").read_text()
