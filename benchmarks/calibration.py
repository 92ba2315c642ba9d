"""What a wrong site file costs, and how much of that `calibrate` wins back from one week's journal."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figures import SITE_FILE, Figure, days
from controller.calibration.corrections import corrected
from controller.calibration.devices import calibrate
from controller.calibration.findings import Finding
from controller.calibration.samples import gather
from controller.core.cycle import Controller
from controller.journal.reader import open_journal
from controller.journal.recorder import Recorder
from controller.journal.tables import Start
from controller.policies import make_policy
from simulators.backtest.loop import close_loop
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from twin.devices.storage import Storage
from twin.messaging.messages import Readings
from twin.site.archive import Archive
from twin.site.model import Site
from twin.sitefile import load_site, parse_site

CAPACITY, EFFICIENCY = 0.8, 0.9
"""The aged battery: its share of the stated capacity, and its efficiency each way."""
NOISE = 0.01
"""Of the stated capacity on its level, and of its rating on its meter."""


class NoisyPlant(Plant):
    def __init__(self, archive: Archive, steps: range, noise: Mapping[str, float], seed: int, tick: int | None) -> None:
        super().__init__(archive, steps, tick)
        self._noise, self._draws = noise, np.random.default_rng(seed)

    def telemetry(self) -> Readings:
        values = dict(super().telemetry().values)
        for key, deviation in self._noise.items():
            if key in values:
                values[key] += self._draws.normal(0, deviation)
        return Readings(self.time, values)


def operate(
    believed: Site,
    true: Site,
    steps: range,
    noise: Mapping[str, float],
    *,
    policy: str = "slopes",
    seed: int = 0,
    tick: int | None = None,
) -> tuple[float, bytes]:
    """The score and the journal of a controller with one site file, on a plant with another."""
    archive, options = Archive.load(believed), believed.policy(policy, None)
    controller, record = Controller(archive, make_policy(options, archive, 0)), Record(true)
    recorder = Recorder(controller, Start(str(believed.path), believed.text, policy), options)
    close_loop(
        NoisyPlant(replace(archive, site=true), steps, noise, seed, tick), controller, record, answered=recorder.note
    )
    return record.scores()[0], recorder.close()


def changed(site: Site, device: str, **keys: float) -> Site:
    return parse_site(corrected(site, [Finding(device, changes={k: float(v) for k, v in keys.items()})]), site.path)


def correction() -> list[Figure]:
    stated = load_site(SITE_FILE)
    battery = stated.devices["battery"]
    assert isinstance(battery, Storage)
    capacity = CAPACITY * battery.capacity_kwh
    true = changed(
        stated, "battery", capacity_kwh=capacity, charge_efficiency=EFFICIENCY, discharge_efficiency=EFFICIENCY
    )
    noise = {"battery.energy_kwh": NOISE * battery.capacity_kwh, "battery.power_kw": NOISE * battery.rating_kw()}
    with TemporaryDirectory() as folder:
        (path := Path(folder, "journal.sqlite")).write_bytes(operate(stated, true, days(stated, 7), noise)[1])
        with open_journal(path) as journal:
            findings = list(calibrate(gather(journal, journal.ids, stated)))
    found = {each.key: each.estimate for f in findings if f.device == "battery" for each in f.constants}
    figures = [
        Figure.ratio(
            f"fitted {key} / true", fit.value if (fit := found[key]) else 0, truth, at_least=0.98, at_most=1.02
        )
        for key, truth in (("capacity_kwh", capacity), ("round_trip", EFFICIENCY**2))
    ]
    later, sites = (
        days(stated, 14, date(2024, 3, 18)),
        (stated, parse_site(corrected(stated, findings), stated.path), true),
    )
    before, after, best = (operate(site, true, later, noise, seed=1)[0] for site in sites)
    basis = f"scores: stated {before:,.2f}, mended {after:,.2f}, true {best:,.2f} {stated.currency}"
    return [
        *figures,
        Figure("share of a wrong file's cost won back", (before - after) / (before - best), basis),
    ]
