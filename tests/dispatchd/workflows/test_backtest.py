from collections import Counter
from contextlib import contextmanager
from datetime import date

import pytest

from dispatchd.cli.flags import flag
from dispatchd.workflows.backtest import Experiment, backtest
from twin.base.arguments import spelled_by
from twin.base.errors import InputError

DAY = date(2025, 1, 15), date(2025, 1, 16)


def test_it_runs_the_baseline_too_and_reports_each_interval(house):
    totals, done = {}, Counter()

    @contextmanager
    def progress(title, total, unit="intervals"):
        totals[title] = total
        yield lambda: done.update([title])

    results = backtest(house, Experiment.of(house.site, ["hindsight"], *DAY), progress=progress)
    assert totals == done == {"myopic": 24, "hindsight": 24}
    # Myopic spends its 5 kWh at 0.10. Hindsight keeps them, buys 5 more, and spends all 10 at 0.40. Wear is 0.01.
    saving = (10 * 0.4 - 5 * 0.1 - 15 * 0.01) - (5 * 0.1 - 5 * 0.01)
    assert results.baseline.summary()["score"] - results.records["hindsight"].summary()["score"] == pytest.approx(
        saving
    )


def test_a_refusal_spells_arguments_as_the_caller_does(house):
    with pytest.raises(InputError, match=r"^samples: .* takes no end\."):
        Experiment.of(house.site, ["mpc"], *DAY, samples=2)
    with spelled_by(flag), pytest.raises(InputError, match=r"^--samples: .* takes no --to\."):
        Experiment.of(house.site, ["mpc"], *DAY, samples=2)
