import numpy as np
import pytest

from simulators.plant.networks import gas_flow
from tests.gases import PIPE_HEADER, burner, squared_drop, table_site
from tests.sites import days, powers, run


def fixed_load(folder, pipes, nodes, series=None, **keys):
    """The first hour, or with series the whole day, of loads that the controller cannot shed."""
    site = table_site(folder, pipes, {}, series, nodes, **keys)
    return run(site, "myopic", days(site)[: 24 if series else 1])


def test_two_paths_share_the_flow_by_the_roots_of_their_resistances(tmp_path):
    """The way round is four times as long, so it carries a third."""
    pipes = ["a,b,2000,0.05,0.02", "c,a,5000,0.05,0.02", "c,b,3000,0.05,0.02"]
    result = fixed_load(tmp_path, pipes, ["a,,,", "b,,,3000", "c,,,"])
    assert result["pipes.min_pressure_bar"][0] == pytest.approx((25 - squared_drop(2000)) ** 0.5, rel=1e-9)
    assert result["pipes.loss_kw"][0] == result["violations"][0] == 0


def test_a_pipe_between_equal_pressures_is_idle(tmp_path):
    pipes = ["a,b,2000,0.05,0.02", "a,c,2000,0.05,0.02", "b,c,10,0.3,0.02"]
    result = fixed_load(tmp_path, pipes, ["a,,,", "b,,,1500", "c,,,1500"])
    assert result["pipes.min_pressure_bar"][0] == pytest.approx((25 - squared_drop(1500)) ** 0.5, rel=1e-9)
    assert result["pipes.diverged"][0] == 0


def test_a_pipe_without_a_friction_factor_follows_weymouths_formula(tmp_path):
    """In field units, standard ft³ a day = 433.5·(520/14.7)·√((p₁² - p₂²)/(gravity·°R·miles))·inches^(8/3)."""
    cubic_feet = 433.5 * 520 / 14.7 * ((500**2 - 400**2) / (0.6 * 520 * 10)) ** 0.5 * 12 ** (8 / 3)
    speed = (8.314 * 520 / 1.8 / (0.6 * 0.028965)) ** 0.5
    kw = cubic_feet * 0.3048**3 / 86400 * 14.7 * 6894.76 / speed**2 * 13.1 * 3600
    keys = {"supply_bar": 500 * 0.0689476, "sound_speed_m_per_s": speed, "header": "from,to,length_m,diameter_m"}
    site = table_site(tmp_path, ["a,b,16093.44,0.3048"], {}, nodes=["a,,," + str(-kw), f"b,,,{kw}"], **keys)
    assert run(site, "myopic", days(site)[:1])["pipes.min_pressure_bar"][0] == pytest.approx(400 * 0.0689476, rel=1e-3)


def test_a_compressor_raises_the_pressure_and_its_fuel_is_bought(tmp_path):
    result = fixed_load(tmp_path, ["a,b,,,,2"], ["a,,,", "b,,,4716"], header=f"{PIPE_HEADER},ratio")
    work_kw = 0.1 * 360**2 * 1.3 / 0.3 * (2 ** (0.3 / 1.3) - 1) / 1000  # 0.1 kg/s, adiabatic
    assert result["pipes.max_pressure_bar"][0] == pytest.approx(10)
    assert result["pipes.loss_kw"][0] == pytest.approx(work_kw / 0.3)
    assert result["cost"][0] == pytest.approx(0.03 * (4716 + work_kw / 0.3))


def test_each_broken_limit_is_a_violation(tmp_path):
    pipes, nodes = ["a,b,2000,0.05,0.02,900", "b,c,10,0.05,0.02,"], ["a,,,", "b,4.9,,", "c,4.9,,1000"]
    assert fixed_load(tmp_path, pipes, nodes, header=f"{PIPE_HEADER},max_kw")["violations"][0] == 3


def test_a_flow_that_the_pipes_cannot_carry_is_reported_and_the_run_goes_on(tmp_path, caplog):
    series = {"season": {"unit": "1", "profile": [1, 9, 1]}}
    result = fixed_load(tmp_path, ["a,b,2000,0.05,0.02"], ["a,,,", "b,,,2000"], series, load_scale="season")
    assert result["pipes.diverged"][::8].tolist() == [0, 1, 0]
    assert caplog.text.count("does not converge at 2024-06-10T06:00:00Z") == 1
    assert result["violations"][::8].tolist() == [0, 2, 0]
    assert result["pipes.min_pressure_bar"][8] == 0 < result["pipes.min_pressure_bar"][16]


def test_running_out_of_iterations_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(gas_flow, "MAX_ITERATIONS", 1)
    site = table_site(tmp_path, ["a,b,2000,0.05,0.02"], {"load": burner("b", "demand")}, {"demand": powers([900])})
    result = run(site, "myopic", days(site)[:2])
    assert result["pipes.diverged"].tolist() == result["violations"].tolist() == [1, 1]
    assert np.isfinite(result["cost"]).all()
