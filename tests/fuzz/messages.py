"""The target that hands spoilt messages to a daemon, on either clock. Its link is never connected."""

import asyncio
import logging
import shutil
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from math import isfinite
from time import process_time
from unittest.mock import patch

from controller.daemon.service import Daemon
from controller.daemon.session import Setup
from tests.fuzz.mutation import TEXTS, Mutator, as_json, garbled
from tests.fuzz.verdicts import Finding, check_quick
from twin.base.calendar import HOUR, stamp
from twin.messaging.broker import Broker
from twin.messaging.messages import Rejected, Setpoints

START = 1_736_935_200  # 2025-01-15T10:00:00Z
SITE = """
format = 1
name = "works"
timezone = "Europe/Berlin"
interval = "1h"
planner = "forecast"

[series]
price = { unit = "EUR/MWh", known = "ahead" }
load = { unit = "kW", profile = [60] }
sun = { unit = "kW" }
up = { unit = "1" }

[devices]
press = { type = "load", carrier = "power", power = "load" }
roof = { type = "renewable", carrier = "power", power = "sun" }
engine = { type = "generator", carrier = "power", max_kw = 20, cost = { power = 0.25 }, available = "up" }
battery = { type = "storage", carrier = "power", capacity_kwh = 100, initial_kwh = 50, charge_kw = 9, discharge_kw = 9 }

[devices.grid]
type = "grid"
carrier = "power"
import_kw = 200
price = "price"
position = "planned"
short_price = { series = "price", add = 0.05 }
long_price = { series = "price", add = -0.05 }
peak_charge = 1

[policies]
slopes = { type = "slopes", segments = 2, samples = 2 }
myopic = { type = "myopic", correct_every = "30min" }
mpc = { type = "mpc", lookahead = 3 }

[signals]
sun = { topic = "roof", path = "phases[0].w", time_path = "Time", unit = "W", max_rate = 50 }
up = { topic = "engine", trust_retained = true, words = { running = 1 } }
battery.energy_kwh = { topic = "soc", unit = "%" }

[outputs]
battery.power_kw = { topic = "inverter", unit = "W", decimals = 0 }
"""


def sound_messages(now):
    """By topic, what a plant would send."""
    own, time, hour = "dispatchd/works", stamp(now), stamp(now // HOUR * HOUR)
    values = {"price": 90, "load": 61, "sun": 5, "up": 1, "battery.energy_kwh": 50, "battery.power_kw": 0}
    values |= {"grid.power_kw": 56, "grid.peak_kw": 70, "engine.power_kw": 0}
    day = {"start": hour, "interval": "1h"}
    return {
        f"{own}/telemetry": {"time": time, "values": values},
        f"{own}/forecast": day | {"values": {"price": [80, 120] * 20, "load": [60] * 40, "sun": [0, 5] * 20}},
        f"{own}/forecast/price": day | {"values": {"price": [80, 120] * 20}},
        f"{own}/settlement": {"time": time, "values": {"cost": 5, "imbalance_cost": -1, "violations": 0}},
        f"{own}/plan": day | {"made_at": time, "planner": "forecast", "values": {"grid.position_kw": [50] * 12}},
        f"{own}/setpoints": {"time": time, "valid_until": time, "mode": "optimal", "values": {}, "notes": ["a"]},
        f"{own}/presence": "asking",
        f"{own}/status": "online",
        "roof": {"Time": time, "phases": [{"w": 5000}]},
        "engine": 1,
        "soc": 50,
    }


@dataclass(frozen=True)
class _LoadedOnce(Setup):
    load = cache(Setup.load)


class _Finished(Exception):
    pass


class _Tracebacks(logging.Handler):
    """The daemon outlives a fault of its own, and logs it."""

    def __init__(self):
        super().__init__()
        self.errors = []

    def emit(self, record):
        self.format(record)
        if record.exc_info:
            self.errors.append(record.exc_info[1])


class _Fed(Daemon):
    """Hears one message whenever its control loop would sleep, and does its worker's jobs itself."""

    def __init__(self, setup, messages):
        self.instant, self._messages = START, iter(messages)
        super().__init__(setup, Broker("127.0.0.1", 1))
        self._loop.jobs.worker.run, self._loop._sleep = self._run_here, self._hear_next

    async def _run_here(self, job):
        return job()

    async def _hear_next(self, seconds):
        await asyncio.sleep(0)
        if (message := next(self._messages, None)) is None:
            raise _Finished
        self.instant, topic, payload, retained = message
        began = process_time()
        self._hear(topic, payload, retained)
        if topic.endswith("setpoints"):  # as the plant and the gateway read it
            with suppress(Rejected):
                Setpoints.decode(payload)
        check_quick(began, len(payload))

    async def publish(self, decision, is_new=True):
        for key, value in decision.setpoints.values.items():
            control = self.session.site.controls[key]
            if not (isfinite(value) and control.lower <= value <= control.upper):
                raise Finding("a setpoint is beyond its limits")
        await super().publish(decision, is_new)

    async def run(self):
        try:
            with suppress(_Finished):
                await self._loop.run()
        finally:
            await self._loop.jobs.stop()
            if self.session.journal:
                await self._loop.jobs.in_thread(self.session.journal.close)


class Messages:
    """A case is a new daemon and 40 messages, of which half are spoilt. It must go on deciding within its limits."""

    inputs_a_case = 40

    def __init__(self, scratch):
        self._site, self._state = scratch / "site.toml", scratch / "state"
        self._site.write_text(SITE)
        self._mutator = Mutator(each for each in sound_messages(START).values() if isinstance(each, dict))
        self.input = b""

    def run(self, rng):
        messages = list(self._messages(rng))
        self.input = "\n".join(map(repr, messages)).encode()
        shutil.rmtree(self._state, ignore_errors=True)
        policy, clock = rng.choice(["myopic"] * 4 + ["mpc"] * 3 + ["slopes"]), rng.choice(["wall", "telemetry"])
        setup = _LoadedOnce(self._site, policy, state=self._state if rng.random() < 0.2 else None, clock=clock)
        daemon, tracebacks = None, _Tracebacks()
        with ExitStack() as stack:
            for name in ("time.time", "controller.daemon.service.time"):
                stack.enter_context(patch(name, lambda: daemon.instant if daemon else START))
            for name in ("wall_clock.TICK", "wall_clock.TELEMETRY_GRACE", "telemetry_clock.TICK"):
                stack.enter_context(patch(f"controller.daemon.{name}", 1e-6))
            stack.enter_context(patch.object(logging.root, "handlers", [tracebacks]))
            daemon = _Fed(setup, messages)
            asyncio.run(daemon.run())
        for error in tracebacks.errors:
            raise error
        return "survived"

    def _messages(self, rng):
        now = START
        for _ in range(self.inputs_a_case):
            now += rng.choice([0, 1, 1, 60, 60, 900, 1800])
            sound = sound_messages(now)
            topic = rng.choice([*sound, *list(sound)[:1] * 5, *list(sound)[1:2] * 2])
            document, roll = sound[topic], rng.random()
            if roll < 0.1:
                payload = garbled(rng, as_json(document))
            elif roll > 0.5:
                payload = as_json(document).encode()
            elif isinstance(document, dict):
                payload = as_json(self._mutator.mutated(rng, document)).encode()
            else:
                payload = rng.choice(
                    [rng.choice(TEXTS), as_json(self._mutator.mutated(rng, [document]))[1:-1]]
                ).encode()
            yield now, topic, payload, rng.random() < 0.3
