import tomllib

from controller.coordination.ownership import owners
from controller.coordination.splitting import site_files
from tests.controller.coordination.systems import case, random_system, with_site
from tests.sites import grid, heater, load, site_of
from twin.sitefile import load_site


def test_each_file_holds_its_own_devices_and_series_alone(tmp_path):
    files = site_files(*with_site(random_system(1)), tmp_path, 1.0)
    power, heat = (tomllib.loads(files[name]) for name in ("test-power", "test-heat_1"))
    assert set(heat["devices"]) == {"homes_1", "chp_1", "boiler_1", "tank_1", "feeder-heat_1"}
    assert set(heat["series"]) == {"heat_1", "feeder-heat_1", "feeder-heat_1-price"}
    feeders = {"feeder-heat_0", "feeder-heat_1"}
    assert set(power["devices"]) == {"demand", "wind", "thermal_0", "thermal_1", "grid", "battery"} | feeders
    assert power["devices"]["feeder-heat_1"]["import_kw"] == heat["devices"]["feeder-heat_1"]["export_kw"]


def test_networks_go_with_their_carrier_and_their_files_are_found_from_the_new_folder(tmp_path):
    networks = {}
    for name, text in site_files(*case("city"), tmp_path, 1.0).items():
        (tmp_path / f"{name}.toml").write_text(text)
        networks[name] = list(load_site(tmp_path / f"{name}.toml").networks)
    assert networks == {"city-power": ["lines"], "city-heat_1": ["pipes_1"], "city-heat_2": ["pipes_2"]}


def test_a_shared_fuel_stays_with_the_power_operator_and_one_name_covers_a_heat_network():
    devices = {"grid": grid(), "gas": grid(carrier="gas")}
    for side in ("east", "west"):
        devices |= {f"{side}_homes": load(carrier=side), f"{side}_burner": heater(input="gas", output=side)}
    devices["east_homes"]["operator"] = "stadtwerk"
    assert list(owners(site_of(devices)).values()) == ["power", "power", "stadtwerk", "stadtwerk", "west", "west"]
