"""A scenario file: a site, a period, timed faults and expectations."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from simulators.bench import expectations, responses
from simulators.bench.expectations import Expectation
from simulators.bench.faults import TYPES as FAULTS
from simulators.bench.faults.base import Fault
from simulators.bench.faults.registers import MissingRegister
from simulators.bench.faults.sensors import Words, check_in_telemetry
from simulators.bench.overrides import ScenarioOverride, Scheduled
from simulators.bench.timing import Day, Period
from twin.base.calendar import HOUR, format_duration
from twin.base.errors import InputError, KeyProblem
from twin.base.files import read_text
from twin.base.schema import Clock, Duration, Name, Table, by_type
from twin.base.tomlfile import LIMIT_MB, parse_tables
from twin.drivers.device_file import Use, load_devices, modbus_only
from twin.drivers.devices import ExternalDevice
from twin.site.model import Site
from twin.site.overrides import MOST_OVERRIDES, Clash, Override, check_beside
from twin.site.policy_options import HindsightOptions
from twin.sitefile import load_site

EXPECTATIONS = expectations.TYPES | responses.TYPES
MAX_TICKS = 200_000
NOTICE_SECONDS = 15
"""On the wall clock, the least time before the first interval, in which a controller can start and connect."""


class Scenario(Table):
    """docs/reference/scenarios.md describes each key."""

    format: Literal[1]
    description: Annotated[str, Field(max_length=2000)] = ""
    site: str
    day: Day | None = None
    start: Clock | None = None
    duration: Duration = 86400
    speed: Annotated[float, Field(ge=1e-3, le=1e9)] | None = None
    step: Duration | None = None
    policy: Name = "slopes"
    seed: Annotated[int, Field(ge=0, le=2**32)] = 0
    external: str | None = None
    serve: str | None = None
    emulate: str | None = None
    controller_site: str | None = None
    unmeasured: Annotated[list[str], Field(max_length=1000)] = Field(default_factory=list)
    forecast_by_series: bool = False
    max_lost_steps: Annotated[int, Field(ge=0, le=MAX_TICKS)] = 0
    faults: Annotated[list[Annotated[Fault, by_type(FAULTS)]], Field(max_length=1000)] = Field(default_factory=list)
    expect: Annotated[list[Annotated[Expectation, by_type(EXPECTATIONS)]], Field(max_length=1000)] = Field(
        default_factory=list
    )
    overrides: Annotated[dict[Name, ScenarioOverride], Field(max_length=MOST_OVERRIDES)] = Field(default_factory=dict)

    _scheduled: list[Scheduled] = PrivateAttr(default_factory=list)
    _period: Period = PrivateAttr()
    _controller_site: Path = PrivateAttr()
    _devices: dict[Use, list[ExternalDevice]] = PrivateAttr(default_factory=dict)

    def devices(self, use: Use) -> list[ExternalDevice]:
        """Those of `external`, `serve` or `emulate`."""
        return self._devices.get(use, [])

    @property
    def period(self) -> Period:
        return self._period

    @property
    def scheduled_overrides(self) -> list[Scheduled]:
        return self._scheduled

    @property
    def controller_site_file(self) -> Path:
        """What the controller is told about the site."""
        return self._controller_site

    @property
    def unmeasured_signals(self) -> set[str]:
        """With a load's series goes that load's own power, which would give it away."""
        site = self._period.site
        loads = [name for name, demand in site.demands.items() if demand.power.series in self.unmeasured]
        return {*self.unmeasured, *(f"{name}.{field}" for name in loads for field in site.devices[name].flows())}

    @property
    def on_wall_clock(self) -> bool:
        return self.day is None

    @model_validator(mode="after")
    def _fits_its_site(self, info: ValidationInfo) -> Self:
        assert info.context is not None
        folder = info.context["path"].parent
        site = load_site(_file("site", folder, self.site))
        told = self._site_as_told(folder, site)
        self._controller_site = told.path
        try:
            options = site.policy(self.policy)
            told.policy(self.policy)
        except InputError as error:
            raise KeyProblem("policy", *error.args[1:]) from None
        if isinstance(options, HindsightOptions):
            raise KeyProblem("policy", "no daemon knows the future", "Choose another policy.")
        self._period = period = Period(site, self._steps(site), self._tick(site, options.correction))
        if len(period.instants) > MAX_TICKS:
            raise KeyProblem("duration", f"that is over {MAX_TICKS:,} steps", "Shorten it, or lengthen 'step'.")
        self._load_devices(folder, site)
        for signal in self.unmeasured:
            check_in_telemetry("unmeasured", signal, site)
        for place, fault in enumerate(self.faults):
            with _within("faults", place):
                self._check_can_be_caused(fault)
                fault.prepared(period, self.seed, place)
        for place, expectation in enumerate(self.expect):
            with _within("expect", place):
                expectation.prepared(period, self.faults)
        for name, override in self.overrides.items():
            with _within("overrides", name):
                self._schedule(override.scheduled(name, period), told)
        return self

    def _schedule(self, new: Scheduled, site: Site) -> None:
        if self.serve:
            raise KeyProblem("key", "a PLC's registers cannot hold an override", "Remove it, or 'serve'.")
        if new.name in site.overrides:
            raise KeyProblem("key", "the site file has an override of this name", "Rename one of them.")
        for other in self._scheduled:
            first, second = sorted((other, new), key=lambda each: each.sent)
            if first.cancelled is None or first.cancelled > second.sent:
                _check_no_clash(new, {other.name: other.override})
        _check_no_clash(new, site.overrides)
        self._scheduled.append(new)

    def _site_as_told(self, folder: Path, site: Site) -> Site:
        if self.controller_site is None:
            return site
        told = load_site(_file("controller_site", folder, self.controller_site))
        for key in ("name", "timezone", "interval"):
            if getattr(told, key) != getattr(site, key):
                raise KeyProblem("controller_site", f"its '{key}' is not that of 'site'", "Make them the same.")
        return told

    def _load_devices(self, folder: Path, site: Site) -> None:
        if self.external is not None and self.emulate is not None:
            raise KeyProblem(
                "emulate", "a run has real devices or emulated ones", "Remove it, or leave out 'external'."
            )
        for key, use in ("external", Use.LOOP), ("serve", Use.SERVE), ("emulate", Use.EMULATE):
            if (name := getattr(self, key)) is not None:
                self._devices[use] = load_devices(_file(key, folder, name), site, use, lock_step=self.speed is None)

    def _check_can_be_caused(self, fault: Fault) -> None:
        name, emulated = getattr(fault, "device", None), modbus_only(self.devices(Use.EMULATE))
        if name in [device.name for device in self.devices(Use.LOOP)]:
            raise KeyProblem("device", f"{name} is external", "Remove this fault, and cause it at the device.")
        if name in [device.name for device in emulated]:
            raise KeyProblem("device", f"{name} is emulated", "Remove this fault, or 'emulate'.")
        if isinstance(fault, MissingRegister):
            fault.check_among(emulated)
        if isinstance(fault, Words) and self.serve:
            raise KeyProblem("type", "a PLC's registers cannot hold words", "Remove this fault, or 'serve'.")

    def _steps(self, site: Site) -> range:
        if self.duration % site.interval:
            hint = f"Use a multiple of {format_duration(site.interval)}."
            raise KeyProblem("duration", "it is not a whole number of the site's intervals", hint)
        if self.day is not None:
            first = self._first_step(site, self.day)
        elif self.start is not None:
            raise KeyProblem("start", "it is a time on 'day', which is missing", "Give 'day', or leave out 'start'.")
        elif self.speed == 1:
            first = site.calendar.step_at(time.time() + NOTICE_SECONDS) + 1
        else:
            raise KeyProblem("day", "this key is missing", "Give the first day, or 'speed = 1' to run from now.")
        return range(first, first + self.duration // site.interval)

    def _first_step(self, site: Site, day: date) -> int:
        calendar = site.calendar
        if self.start is None:
            return calendar.midnight(day)
        instant = int(datetime.combine(day, self.start, calendar.zone).timestamp())
        if calendar.start(first := calendar.step_at(instant)) != instant:
            hint = f"Use a multiple of {format_duration(site.interval)} from midnight."
            raise KeyProblem("start", "no interval of the site starts then", hint)
        return first

    def _tick(self, site: Site, correction: int | None) -> int:
        if self.step is None:
            if correction and site.interval > 60 * correction and self.duration > HOUR:
                return 60  # a day of seconds takes many minutes, so it must be asked for
            inside = (seconds for seconds in (300, 60, 10) if not site.interval % seconds and seconds < site.interval)
            return correction or (site.interval if self.speed is None else next(inside))
        if site.interval % self.step:
            raise KeyProblem("step", f"it does not divide {format_duration(site.interval)}", "Choose one that does.")
        return self.step


def _file(key: str, folder: Path, name: str) -> Path:
    if not os.path.isfile(folder / name):
        hint = "Give its path from the scenario's folder."
        raise KeyProblem(key, f"there is no file {str(folder / name)[:500]}", hint)
    return folder / name


def _check_no_clash(new: Scheduled, others: dict[str, Override]) -> None:
    try:
        check_beside(new.name, new.override, others)
    except Clash as clash:
        raise KeyProblem("key", *clash.args[1:]) from None


@contextmanager
def _within(table: str, place: int | str) -> Iterator[None]:
    try:
        yield
    except KeyProblem as problem:
        raise KeyProblem((table, str(place), *problem.keys), problem.problem, problem.hint) from None


def load_scenario(path: Path, **replaced: object) -> Scenario:
    """Checks all of it, and its site. Any of `replaced` that is not None takes the place of that key."""
    keys = {key: value for key, value in replaced.items() if value is not None}
    return parse_tables(Scenario, read_text(path, LIMIT_MB), path, "docs/reference/scenarios.md", keys)
