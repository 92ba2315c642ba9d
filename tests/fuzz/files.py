"""The targets that read a TOML file. Devices and scenarios are only parsed: nothing is ever connected to."""

import shutil
import tomllib
from contextlib import suppress
from datetime import date
from math import isfinite
from pathlib import Path
from time import process_time

from controller.core.cycle import Controller
from controller.policies import make_policy
from simulators.bench import expectations, faults
from simulators.bench.scenario import load_scenario
from simulators.plant.plant import Plant
from tests.fuzz.mutation import Mutator, as_toml, garbled
from tests.fuzz.verdicts import Finding, check_quick
from twin import devices, networks
from twin.base.errors import InputError
from twin.drivers import device_file
from twin.drivers.registers import Measurement
from twin.messaging.mapping import SignalMapping
from twin.messaging.messages import Mode, Readings
from twin.site import planner_options, policy_options
from twin.site.archive import Archive
from twin.sitefile import load_site

ROOT = Path(__file__).parents[2]


class FileTarget:
    """Writes a spoilt copy of a sample among copies of its neighbours, and hands it to `load`, then to `use`."""

    inputs_a_case = 1
    folders = ()
    pattern = "**/*.toml"
    kinds = ()
    """Registries of the tables with a `type`, so that a key is tried even if no sample has it."""

    def __init__(self, scratch):
        self.samples = []
        for folder in self.folders:
            copied = shutil.copytree(ROOT / folder, scratch / folder)
            self.samples += [(path, tomllib.loads(path.read_text())) for path in sorted(copied.glob(self.pattern))]
        keys = {name: list(kinds[name].model_fields) for kinds in self.kinds for name in kinds}
        self.mutator = Mutator([tables for _, tables in self.samples], keys | self.more_keys())
        self.input = b""

    def more_keys(self):
        return {}

    def run(self, rng):
        sample, tables = rng.choice(self.samples)
        if rng.random() < 0.2:
            self.input = garbled(rng, sample.read_text())
        else:
            self.input = as_toml(self.mutator.mutated(rng, tables)).encode()
        (path := sample.with_name("spoilt.txt")).write_bytes(self.input)
        began = process_time()
        try:
            loaded = self.load(rng, path)
        except InputError as error:
            check_quick(began, len(self.input))
            if len(str(error)) > 20_000:
                raise Finding(f"a refusal of {len(str(error)):,} characters") from None
            return "refused"
        self.use(rng, loaded)
        return "accepted"

    def use(self, rng, loaded):
        pass


class Sites(FileTarget):
    """A site that loads must compile, decide, and have its setpoints carried out by the plant."""

    folders = ("twin/cases", "tests/compatibility/release-0.1.0/sites", "config/scenarios/sites")
    kinds = (devices.TYPES, networks.TYPES, policy_options.TYPES, planner_options.TYPES)

    def load(self, rng, path):
        return Archive.load(load_site(path))

    def use(self, rng, archive):
        site = archive.site
        step = site.calendar.midnight(date(2025, 1, 15)) + rng.randrange(site.calendar.per_day)
        options = policy_options.MyopicOptions(type="myopic", planner="forecast")
        policy = make_policy(options, archive)
        policy.planning = None  # a day's plan would take most of the time
        controller, plant = Controller(archive, policy), None
        readings = Readings(site.calendar.start(step), {key: state.initial for key, state in site.states.items()})
        with suppress(InputError):  # its files do not cover that day
            plant = Plant(archive, range(step, step + 1))
            readings = plant.telemetry()
        setpoints = controller.step(readings)
        if setpoints.mode == Mode.FALLBACK:
            raise Finding(f"no decision: {setpoints.notes[0]}")
        SignalMapping(site).write(setpoints.values)
        with suppress(InputError):  # nor may its charging log
            if plant and not isfinite(plant.advance(setpoints).values["cost"]):
                raise Finding("the plant's cost is no number")


class RegisterMaps(FileTarget):
    """A map that loads must read any words, and write any setpoint."""

    folders = ("config/devices",)
    kinds = (device_file.TYPES,)

    def __init__(self, scratch):
        super().__init__(scratch)
        self.site = load_site(ROOT / "config/scenarios/sites/depot.toml")

    def more_keys(self):
        types = ("None", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64")
        return dict.fromkeys(types, tuple(Measurement.model_fields))

    def load(self, rng, path):
        return device_file.load_devices(path, self.site, rng.choice(list(device_file.Use)), rng.random() < 0.1)

    def use(self, rng, loaded):
        for device in loaded:
            orders = device.orders({key: rng.uniform(-1e4, 1e4) for key in device.controls})
            if not device_file.modbus_only([device]):
                device.topics.write(orders)
                continue
            for point in device.measurements.values():
                count = len(point.register.addresses)
                for word in (0, 0x7FF0, 0x7F80, 0x8000, 0xFFFF, rng.randrange(0x10000)):
                    point.words(point.value([word] * count))
            for key, point in device.setpoints.items():
                if not all(0 <= word <= 0xFFFF for word in point.words(orders[key])):
                    raise Finding("a word does not fit its register")


class Scenarios(FileTarget):
    folders = ("config",)
    pattern = "scenarios/*.toml"
    kinds = (faults.TYPES, expectations.TYPES)

    def load(self, rng, path):
        return load_scenario(path)
