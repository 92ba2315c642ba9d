"""What every run expects of its real devices: that they answer, and are left safe."""

from collections.abc import Iterator

from simulators.bench.expectations import Verdict
from simulators.bench.scenario import Scenario
from simulators.bench.trace import Trace

_LEFT_SAFE = {True: "its safe setpoints were taken", False: "it may still be running", None: "nothing was sent to it"}


def judge_devices(scenario: Scenario, trace: Trace) -> Iterator[Verdict]:
    allowed = scenario.max_lost_steps
    for name, losses in trace.losses.items():
        asked = f"{name} answers in {f'all but {allowed} steps' if allowed else 'every step'}"
        if losses:
            first = f"first at {scenario.period.local(losses[0][0])}: {losses[0][1]}"
            found = f"lost in {len(losses)} of {len(trace.ticks)}, {first}"
            yield Verdict("device-answers", asked, len(losses) <= allowed, found)
        else:
            yield Verdict(
                "device-answers", asked, *((None, "the run ended early") if trace.failure else (True, "it did"))
            )
        left_safe = trace.left_safe.get(name)
        yield Verdict("device-left-safe", f"{name} is left safe", left_safe, _LEFT_SAFE[left_safe])
