"""Fuzzes the site file, the messages, the register maps and the scenarios: `python -m tests.fuzz --help`.

A finding is an exception other than a refusal, a slow refusal, or a site that loads and cannot decide. Each case
follows from its target and its number alone, so `TARGET --first NUMBER --inputs 1` runs it again.
"""

import argparse
import random
import resource
import signal
import sys
import traceback
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

from tests.fuzz.files import RegisterMaps, Scenarios, Sites
from tests.fuzz.messages import Messages
from tests.fuzz.verdicts import Finding

TARGETS = {"sites": Sites, "messages": Messages, "registers": RegisterMaps, "scenarios": Scenarios}
MEMORY_MB = 1024
HUNG_SECONDS = 120
TURN_SECONDS = 60


class Hung(BaseException):
    """Not an `Exception`, so that the product cannot swallow it."""


class Campaign:
    """One target's cases, and the count of how they ended."""

    def __init__(self, name, scratch, first, keep):
        scratch.mkdir()
        self.name, self._target, self._first, self._keep = name, TARGETS[name](scratch), first, keep
        self.inputs_a_case = self._target.inputs_a_case
        self.outcomes, self.seconds, self._told = Counter(), 0.0, set()

    def run_case(self):
        number, began = self._first + self.outcomes.total(), process_time()
        signal.setitimer(signal.ITIMER_PROF, HUNG_SECONDS)
        try:
            outcome = self._target.run(random.Random(number))
        except (Exception, Hung) as error:
            outcome = "findings"
            self._tell(number, error)
        signal.setitimer(signal.ITIMER_PROF, 0)
        self.outcomes[outcome] += 1
        self.seconds += process_time() - began

    def _tell(self, number, error):
        """Gives one traceback for each place that raises."""
        print(f"FINDING {self.name} {number}: {type(error).__name__}: {str(error)[:200]}", flush=True)
        place = traceback.extract_tb(error.__traceback__)[-1][:2]
        if place not in self._told and not isinstance(error, Finding):
            self._told.add(place)
            traceback.print_exception(error, limit=-6, file=sys.stdout)
        if self._keep and self.outcomes["findings"] < 100:
            self._keep.mkdir(parents=True, exist_ok=True)
            (self._keep / f"{self.name}-{number}.txt").write_bytes(self._target.input)

    def __str__(self):
        counts = ", ".join(f"{count} {outcome}" for outcome, count in ({"findings": 0} | self.outcomes).items())
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        return f"{self.name}: {self.outcomes.total()} cases in {self.seconds:.0f} CPU s ({counts}), peak {peak} MB"


def _hung(*_):
    raise Hung(f"over {HUNG_SECONDS} CPU seconds")


def main():
    parser = argparse.ArgumentParser("python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"any of {', '.join(TARGETS)}; else all")
    parser.add_argument("--seconds", type=float, default=60, help="CPU seconds for each target")
    parser.add_argument("--inputs", type=int, default=sys.maxsize, help="the most files or messages for each target")
    parser.add_argument("--first", type=int, default=random.randrange(10**12), help="the first case's number")
    parser.add_argument("--keep", type=Path, help="a folder for the input of each finding")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_MB * 2**20,) * 2)
    signal.signal(signal.SIGPROF, _hung)
    print(f"from case {options.first}, within {MEMORY_MB} MB", flush=True)

    def is_due(campaign):
        return (
            campaign.seconds < options.seconds and campaign.outcomes.total() * campaign.inputs_a_case < options.inputs
        )

    with TemporaryDirectory() as scratch:
        names = dict.fromkeys(options.targets or TARGETS)
        campaigns = [Campaign(name, Path(scratch, name), options.first, options.keep) for name in names]
        while due := list(filter(is_due, campaigns)):
            for campaign in due:  # in turns, so that a run that is cut short has tried them all
                until = campaign.seconds + TURN_SECONDS
                while is_due(campaign) and campaign.seconds < until:
                    campaign.run_case()
                print(campaign, flush=True)
    findings = sum(campaign.outcomes["findings"] for campaign in campaigns)
    print(f"done: {findings} findings")
    return min(findings, 1)


if __name__ == "__main__":
    sys.exit(main())
