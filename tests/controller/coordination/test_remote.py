"""Operators through real Mosquitto."""

import asyncio
import csv
import json
import random
from collections import Counter

import numpy as np
import pytest

from controller.coordination import remote
from controller.coordination.heat_side import HeatSide
from controller.coordination.messages import Offer, Quote
from controller.coordination.operator import Operator
from controller.coordination.power_side import PowerSide, Settings
from controller.coordination.splitting import split
from dispatchd.workflows.coordinate import coordinate_site, split_site
from tests.controller.coordination.systems import coordinated, guo, random_system, with_site, written
from tests.servers import Mosquitto, Peer, eventually
from tests.sites import DAY, days
from twin.messaging.broker import find_broker
from twin.site.archive import Archive
from twin.sitefile import load_site

NAMES = ("test-power", "test-heat_0", "test-heat_1")
SHARED_KEYS = {"version", "session", "round", "status", "power_kw"}
QUOTE_KEYS = {"start", "interval", "currency", "price", "penalty", "commit", "tolerance_kw", "residual_kw"}


def numbers(tree):
    if isinstance(tree, dict | list):
        return [number for branch in (tree.values() if isinstance(tree, dict) else tree) for number in numbers(branch)]
    return [abs(tree)] if isinstance(tree, float) else []


def told(tables, messages):
    """The numbers of a site file that some message holds."""
    said = np.unique(numbers(messages))
    return {number for number in numbers(tables) if number and np.isclose(number, said, rtol=1e-9, atol=0).any()}


def columns(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {key: [row[key] for row in rows] for key in rows[0]}


@pytest.fixture
def start(tmp_path, mosquitto, spawn):
    """Starts one operator of a random system, with a file of its own."""
    split_site(written(random_system(2), tmp_path), tmp_path)

    def operator(name, *flags):
        where = ["--broker", mosquitto.url, "--day", DAY, "--out", tmp_path / name]
        return spawn("coordinate", tmp_path / f"{name}.toml", *where, *["--lead"] * (name == NAMES[0]), *flags)

    return operator


@pytest.mark.thorough
def test_three_processes_give_the_result_of_one_and_tell_no_secret(tmp_path, mosquitto, start):
    with Peer(mosquitto.port) as recorder:
        commands = [start(name) for name in NAMES]
        coordinate_site(tmp_path / "site.toml", str(DAY), Settings(), tmp_path / "one")
        assert [command.wait() for command in commands] == [0, 0, 0], commands[0].output
    one, together = json.loads((tmp_path / "one/summary.json").read_text()), columns(tmp_path / "one/dispatch.csv")
    for name in NAMES:
        own = json.loads((tmp_path / name / "summary.json").read_text())
        assert (own["iterations"], own["operators"]) == (one["iterations"], {name: one["operators"][name]})
        assert columns(tmp_path / name / f"{name}-position.csv") == columns(tmp_path / f"one/{name}-position.csv")
        for key, values in columns(tmp_path / name / "dispatch.csv").items():
            assert key.startswith(("cost", "feeder")) or values == together[key]

    messages = [json.loads(message.payload) for message, _ in recorder.heard]
    assert len(messages) >= 4 * one["iterations"]
    kinds = {frozenset(SHARED_KEYS | QUOTE_KEYS), frozenset(SHARED_KEYS | {"runnable", "balanced"})}
    assert set(map(frozenset, messages)) == kinds
    tables = random_system(2)
    record = b"".join(message.payload for message, _ in recorder.heard).decode()
    assert not [name for name in tables["devices"] if name in record]
    costs = [device.get("cost") for device in tables["devices"].values()]
    assert len(numbers(costs)) == 14 and not told([costs, tables["series"]], messages)
    assert not told(tables, [message | {"power_kw": None} for message in messages])
    # A unit that runs alone at a corner puts just that power on its feeder, which no exchange of power can hide.
    corners = [power for device in tables["devices"].values() for power, _ in device.get("corners", ())]
    assert told(tables, messages) <= set(corners)


@pytest.mark.thorough
def test_when_an_operator_is_killed_the_rest_keep_the_last_dispatch_and_say_so(tmp_path, mosquitto, start):
    for name in NAMES:
        (tmp_path / name).mkdir()
        (tmp_path / name / "summary.json").write_text("agreed earlier")
    with Peer(mosquitto.port) as recorder:
        other, victim = start(NAMES[1]), start(NAMES[2])
        eventually(lambda: "connected" in other.output and "connected" in victim.output, 60)
        power = start(NAMES[0], "--timeout", 3, "--publish")
        eventually(lambda: len(recorder.payloads("dispatchd/test-heat_1/coordination/test-power")) > 3, 60)
        victim.kill()
        assert (power.wait(), other.wait()) == (1, 1)
    assert "test-heat_1 did not answer for 3 s" in power.output and "test-power gave up" in other.output
    for name, command in zip(NAMES, (power, other), strict=False):
        assert "The last agreed dispatch" in command.output and "Residuals" in command.output
        assert (tmp_path / name / "summary.json").read_text() == "agreed earlier"
        assert {path.name for path in (tmp_path / name).iterdir()} == {"summary.json", "failure.json"}
    assert not recorder.payloads("dispatchd/test-power/forecast")


@pytest.mark.thorough
def test_a_restarted_operator_rejoins_and_each_daemon_follows_the_agreement(tmp_path, mosquitto, start, spawn):
    with Peer(mosquitto.port) as recorder:
        *commands, victim = (start(name, "--publish") for name in NAMES)
        eventually(lambda: len(recorder.payloads("dispatchd/test-heat_1/coordination/test-power")) > 3, 60)
        victim.kill()
        commands.append(start(NAMES[2], "--publish"))
        assert [command.wait() for command in commands] == [0, 0, 0], commands[0].output

        # The daemons get their files as they were split, so the position can only come from the broker.
        flags = ["--broker", mosquitto.url, "--clock", "telemetry", "--metrics", "off", "--policy", "mpc"]
        for name in NAMES[:2]:
            spawn("run", tmp_path / f"{name}.toml", *flags)
        for name in NAMES[:2]:
            site, agreed = load_site(tmp_path / f"{name}.toml"), columns(tmp_path / name / "dispatch.csv")
            eventually(lambda name=name: "online" in recorder.payloads(f"dispatchd/{name}/status"), 60)
            profiles = {
                key: table["profile"][0] for key, table in random_system(2)["series"].items() if key in site.series
            }
            values = profiles | {key: state.initial for key, state in site.states.items()}
            recorder.send(f"dispatchd/{name}/telemetry", json.dumps({"time": agreed["time"][0], "values": values}))
            answer = eventually(lambda name=name: recorder.payloads(f"dispatchd/{name}/setpoints"))[0]
            setpoints = json.loads(answer)["values"]
            position = columns(tmp_path / name / f"{name}-position.csv")
            if name == NAMES[0]:
                made = sum(setpoints[f"{unit}.power_kw"] for unit in ("thermal_0", "thermal_1", "battery"))
                needed = values["demand"] - made - min(values["wind"], setpoints["wind.power_kw"])
            else:
                efficiency = random_system(2)["devices"]["boiler_0"]["efficiency"]
                needed = setpoints["boiler_0.power_kw"] / efficiency - setpoints["chp_0.power_kw"]
            expected = sum(float(row[0]) for key, row in position.items() if key in site.devices)
            assert abs(expected) > 100 and needed == pytest.approx(expected, abs=0.1)


def test_lost_repeated_late_and_garbled_messages_change_no_number(tmp_path, mosquitto, monkeypatch):
    """Each operator has a broker of its own, and a faulty relay joins the two."""
    monkeypatch.setattr(remote, "REPEAT_SECONDS", 0.05)
    monkeypatch.setattr(remote, "_LINGER", 30)
    first, other = (Operator(Archive.load(site), days(site)) for site in split(*with_site(guo()), 200.0))
    power, heat, faults = PowerSide(first, Settings(), session=1), HeatSide(other), Counter()

    def relay(source, target):
        draw, earlier = random.Random(0), []

        def forward(_, __, message):
            faults[fault := draw.choice(["lost", "repeated", "late", "garbled"])] += 1
            earlier.append(payload := message.payload)
            sent = {"lost": [], "repeated": [payload] * 2, "late": earlier[::-1][:6], "garbled": [payload[:-9]]}
            for each in sent[fault]:
                target.client.publish(message.topic, each, qos=1)

        source.client.on_message = forward

    async def both(near, far):
        leading = remote.Channel(find_broker(near.url, None), "test-power", ["test-heat"], Offer)
        following = remote.Channel(find_broker(far.url, None), "test-heat", ["test-power"], Quote)
        async with leading.open(10), following.open(10):
            ends = remote.lead(power, leading, 10, lambda: None), remote.follow(heat, following, 10, lambda: None)
            return await asyncio.gather(*ends)

    with (
        Mosquitto(tmp_path) as far,
        Peer(mosquitto.port, "dispatchd/test-power/#") as here,
        Peer(far.port, "dispatchd/test-heat/#") as there,
    ):
        relay(here, there)
        relay(there, here)
        assert asyncio.run(both(mosquitto, far)) == [[], ""]
    calm, shares, _ = coordinated(*with_site(guo()))
    assert len(faults) == 4 and power.history == calm.history
    assert [side.agreement.dispatch.cost for side in (power, heat)] == [share.dispatch.cost for share in shares]


@pytest.mark.thorough
@pytest.mark.parametrize("flags", [[], pytest.param(["--situation", "--step-heat-prices"], marks=pytest.mark.slow)])
def test_double_lambda_in_three_processes_gives_the_result_of_one(tmp_path, start, flags):
    commands = [start(NAMES[0], "--method", "double-lambda", *flags), *map(start, NAMES[1:])]
    settings = Settings("double-lambda", heat_prices="stepped" if flags else "solved", situation=bool(flags))
    one = coordinate_site(tmp_path / "site.toml", str(DAY), settings, None).summary
    assert [command.wait() for command in commands] == [0, 0, 0], commands[0].output
    for name in NAMES:
        own = json.loads((tmp_path / name / "summary.json").read_text())
        assert (own["iterations"], own["operators"]) == (one["iterations"], {name: one["operators"][name]})
