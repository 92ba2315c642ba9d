import subprocess
import sys
from statistics import NormalDist

import numpy as np
import pytest

from controller.planning.neural.networkfile import save_network
from controller.planning.neural.planner import plan_by
from dispatchd.cli.train_planner import run_planner_training
from dispatchd.workflows.train_planner import network_for, train_planner
from tests.controller.planning.sites import KEY, arbitrage, kiosk, market, request_of
from tests.sites import DAY, archive_of, load, powers, site_of, stored
from twin.base.errors import InputError
from twin.cases import case_folder
from twin.site.archive import Archive
from twin.site.planner_options import NeuralOptions

HUB = case_folder("hub") / "site.toml"


def trained(archive, batches):
    options = NeuralOptions(type="neural", batches=batches, width=16)
    return network_for(archive, archive.site.calendar.midnight(DAY), options, seed=0)


def test_with_no_store_it_learns_the_newsvendors_quantile():
    site = kiosk(import_kw=200)
    plan = plan_by(trained(Archive.load(site), 300), request_of(site, "neural"))
    assert plan.values[KEY] == pytest.approx(NormalDist(100, 10).inv_cdf(0.03 / (0.03 + 0.01)), abs=1)


@pytest.mark.thorough
def test_it_learns_to_fill_a_battery_while_power_is_cheap():
    site = arbitrage(noise=0.02)
    levels = plan_by(trained(Archive.load(site), 500), request_of(site, "neural")).values["battery.energy_kwh"]
    assert levels[11] > 95 and levels[23] < 10


@pytest.mark.thorough
def test_the_file_follows_from_the_seed_and_the_past_alone(tmp_path):
    site = site_of({"grid": market(), "load": load("load")}, {"load": stored(powers(forecast="expected"))})
    first = site.calendar.midnight(DAY) - 10 * 24
    actual, forecast = np.random.default_rng(0).uniform(50, 150, (2, 13 * 24))

    def file(later):
        known, published = np.arange(13 * 24) < 9 * 24 + 14, np.arange(13 * 24) < 11 * 24
        series = {"load": np.where(known, actual, later)}, {"load": np.where(published, forecast, later)}
        save_network(trained(archive_of(site, first, *series), 5), tmp_path / "planner.json")
        return (tmp_path / "planner.json").read_bytes()

    assert file(later=10) == file(later=900)


@pytest.mark.thorough
def test_the_command_saves_a_network_and_prints_its_curve(tmp_path, capsys):
    tables = [
        'format = 1\nname = "s"\ntimezone = "UTC"\ninterval = "1h"',
        '[planners.small]\ntype = "neural"\nbatches = 8',
    ]
    tables += [
        '[devices.load]\ntype = "load"\ncarrier = "e"\npower = 5',
        '[devices.grid]\ntype = "grid"\ncarrier = "e"',
    ]
    tables += ['import_kw = 9\nprice = 2\nposition = "planned"\nshort_price = 3\nlong_price = 1']
    (tmp_path / "site.toml").write_text("\n".join(tables))
    run_planner_training(tmp_path / "site.toml", "2024-03-31", "small", 0, tmp_path / "planner.json")
    assert "mean cost, EUR" in capsys.readouterr().out
    assert (tmp_path / "planner.json").is_file()


def test_without_the_extra_it_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(InputError, match=r"pip install '\.\[neural\]'"):
        train_planner(HUB, str(DAY), "neural", 0, tmp_path / "planner.json")


def test_another_planner_has_nothing_to_train(tmp_path):
    with pytest.raises(InputError, match="nothing to train"):
        train_planner(HUB, str(DAY), "stochastic", 0, tmp_path / "planner.json")


@pytest.mark.thorough
def test_jax_is_not_imported_until_training():
    code = "import sys, dispatchd.workflows.train_planner, controller.planning.planners; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
