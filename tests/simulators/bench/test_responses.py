from math import exp

import pytest

from simulators.backtest.record import Record
from simulators.bench.trace import Tick, Trace

RUN = 'start = "10:00"\nduration = "1h"\nstep = "1s"\n'
STEP = 'faults = [{ type = "load-step", series = "load", add = 3, start = "60s", duration = "100s" }]\n'


def verdict(scenario, keys, power):
    """`power` gives the meter by the seconds into the run."""
    chosen = scenario(f'{RUN}{STEP}expect = [{{ signal = "grid.power_kw", {keys} }}]')
    ticks = [Tick(time, None, {"grid.power_kw": power(at)}) for at, time in enumerate(chosen.period.instants)]
    found = chosen.expect[0].judge(Trace(Record(chosen.period.site), ticks))
    return found.passed, found.found


@pytest.mark.parametrize(("within", "passed"), [("9s", True), ("8s", False)])
def test_a_first_order_response_settles_to_five_per_cent_in_three_time_constants(scenario, within, passed):
    def power(at):
        return 3 * exp((60 - at) / 3) if 60 <= at < 160 else -3  # what follows the load's end is not watched

    keys = f'type = "settling", band = 0.15, within = "{within}"'
    assert verdict(scenario, keys, power) == (passed, "after 9 s, with a swing of 0.00 in the second half")


def test_ringing_fails_inside_the_band_too_and_so_does_an_offset(scenario):
    keys = 'type = "settling", to = 0, band = 0.15, within = "15s", max_swing = 0.1'
    assert verdict(scenario, keys, lambda at: 0.1 * (-1) ** at) == (
        False,
        "at once, with a swing of 0.20 in the second half",
    )
    assert verdict(scenario, keys, lambda _: 1) == (False, "it never did: 1.00 to 1.00 in the second half")


def test_means_are_over_the_clocks_whole_windows(scenario):
    def power(at):
        return 92 if at < 20 else 2  # 90 kW for 20 s adds 2 kW to a quarter of an hour

    keys = 'type = "mean", window = "15min", max = 3'
    assert verdict(scenario, keys, power) == (False, "2.00 to 4.00")
    assert verdict(scenario, keys + ', start = "10s"', power) == (True, "2.00 to 2.00")
