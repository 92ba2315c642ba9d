import sys

import pytest

from tests.simulators.emulation.conftest import CONFIG, battery, depot
from twin.base.errors import InputError
from twin.drivers.device_file import Use, load_devices

BATTERY = battery(5020)
MQTT = (CONFIG / "devices/battery-mqtt.toml").read_text()
PLC = (CONFIG / "devices/plc.toml").read_text()
SETPOINT = 'address = 200\ntype = "int32"\nunit = "W"'
WRONG = [
    (BATTERY, "format = 1", "format = 2", "format", "Upgrade"),
    (BATTERY, '"modbus"', '"modbus-rtu"', "battery.type", "'modbus'"),
    (BATTERY, "devices.battery", "devices.batery", "devices.batery", "Did you mean 'battery'"),
    (BATTERY, "read.energy_kwh", "read.energy", "read.energy", "Did you mean 'energy_kwh'"),
    (BATTERY, "write.power_kw", "write.energy_kwh", "write.energy_kwh", "'power_kw'"),
    (BATTERY.replace('"%"', '"kW"'), "read.energy_kwh", "read.load", "read.load", "Remove it"),
    (BATTERY, "address = 100", "adress = 100", "power_kw.adress", "Did you mean 'address'"),
    (BATTERY, "address = 100", "address = 400101", "power_kw.address", "less than 65536"),
    (BATTERY, "address = 100", "address = 65535", "power_kw.address", "a lower one"),
    (BATTERY, "address = 102", "address = 101", "energy_kwh.address", "takes two registers"),
    (BATTERY, "address = 203", "address = 202", "heartbeat.address", "Check both"),
    (BATTERY, '"uint16"', '"word"', "energy_kwh.type", "'uint16'"),
    (BATTERY, '"big"', '"swapped"', "battery.word_order", "'little'"),
    (BATTERY, "scale = 0.01", "scale = 0", "energy_kwh.scale", "one count is worth"),
    (BATTERY, "scale = 0.01", "scale = -0.01", "energy_kwh.scale", "invert = true"),
    (BATTERY, "scale = 0.01", "scale = 1000", "energy_kwh.scale", "one count is worth"),
    (BATTERY, 'unit = "%"', 'unit = "kW"', "energy_kwh.unit", "like kWh"),
    (BATTERY, 'unit = "%"', 'unit = "kwh"', "energy_kwh.unit", "'kWh'"),
    (BATTERY, "0xFFFF", "-1", "energy_kwh.missing", "0 to 65535"),
    (BATTERY.replace('"uint16"', '"int16"'), "0xFFFF", "0x10000", "energy_kwh.missing", "-32768 to 32767"),
    (BATTERY, SETPOINT, SETPOINT.replace("int32", "int16"), "write.power_kw.type", "'scale'"),
    (BATTERY, SETPOINT, SETPOINT.replace("int32", "uint32"), "write.power_kw.type", "signed"),
    (BATTERY, SETPOINT, f'{SETPOINT}\ntable = "input"', "write.power_kw.table", '"holding"'),
    (BATTERY, f"[devices.battery.write.power_kw]\n{SETPOINT}\ninvert = true", "", "battery.write", "write.power_kw]"),
    (BATTERY, "value = 1", "value = 70000", "constants.0.value", "another 'type'"),
    (BATTERY, "watchdog_s = 600", "watchdog_s = 0.05", "watchdog_s", "at least 0.1"),
    (BATTERY, "address = 210", 'address = 210\ntype = "int16"', "clock.type", "uint32"),
    (BATTERY, '"127.0.0.1"', '"127.0.0.1:502"', "battery.host", "goes in 'port'"),
    (BATTERY, "unit_id = 1", "unit_id = 256", "unit_id", "at most 255"),
    (MQTT, "mqtt://", "http://", "battery.broker", "mqtt://HOST:PORT"),
    (MQTT, "timeout_s = 10", 'ca_file = "ca.pem"', "battery.ca_file", "mqtts://"),
    (MQTT, '"bess/set/power"', '"bess/state"', "write.power_kw.topic", "another"),
    (MQTT, '"bess/set/power"', '"bess/#"', "write.power_kw.topic", "without + or #"),
    (MQTT, 'unit = "%"', 'unit = "degC"', "read.energy_kwh.unit", "like kWh"),
    (MQTT, 'unit = "%"', 'max_age = "1h"', "energy_kwh.max_age", "Remove"),
    (PLC, "", "", "devices.grid", "Remove it"),
]


@pytest.mark.parametrize(("text", "old", "new", "place", "hint"), WRONG, ids=[f"{w[3]} {w[4]}" for w in WRONG])
def test_a_wrong_map_is_refused_with_the_place_and_the_hint(devices, text, old, new, place, hint):
    with pytest.raises(InputError) as error:
        devices(text.replace(old, new))
    assert "devices.toml, line " in error.value.args[0]
    assert error.value.args[0].endswith(place)
    assert hint in error.value.args[2]


@pytest.mark.parametrize(("name", "use"), [("battery", Use.EMULATE), ("battery-mqtt", Use.LOOP), ("plc", Use.SERVE)])
def test_the_shipped_files_fit_the_depot(name, use):
    assert "battery.power_kw" in load_devices(CONFIG / f"devices/{name}.toml", depot(), use)[-1].controls


def test_a_register_takes_the_devices_word_order_unless_it_has_its_own(devices):
    (device,) = devices(BATTERY.replace('"big"', '"little"').replace(SETPOINT, f'{SETPOINT}\nword_order = "big"'))
    assert device.measurements["battery.power_kw"].value([0x86A0, 0x0001]) == -100
    assert device.setpoints["battery.power_kw"].words(-100) == [0x0001, 0x86A0]


def test_a_device_that_cannot_keep_step_is_not_raced_through_a_day(devices):
    with pytest.raises(InputError, match="with speed 1"):
        devices(battery(5020, clock=False), lock_step=True)


def test_a_gateway_takes_a_meter_that_is_no_device_but_nothing_on_mqtt(devices):
    meter = 'format = 1\n[devices.meter]\ntype = "modbus"\nread.load = { address = 0, unit = "W" }'
    assert devices(meter, Use.GATEWAY)[0].measurements["load"].value([1500]) == 1.5
    with pytest.raises(InputError, match="'signals' and 'outputs'"):
        devices(MQTT, Use.GATEWAY)


def test_only_modbus_needs_the_extra(devices, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    assert devices(MQTT)
    with pytest.raises(InputError, match=r"pip install '\.\[modbus\]'"):
        devices(BATTERY)
