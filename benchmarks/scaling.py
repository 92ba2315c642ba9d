"""Figures from backtests."""

import tomllib
from dataclasses import replace

import numpy as np

from benchmarks.figures import NOISE, SITE_FILE, Figure, days, timed
from dispatchd.workflows.comparison import Backtest, compare
from simulators.backtest.pool import Pool, open_pool
from tests.servers import dask_cluster
from twin.cases import DEFAULT_CASE, case_folder
from twin.site.archive import Archive
from twin.sitefile import load_site, site_from_tables


def backtest_time() -> list[Figure]:
    site = load_site(SITE_FILE)
    archive, options = Archive.load(site), site.policy("slopes")
    short, long = (timed(Backtest(archive, days(site, count), options).run) / count for count in (4, 20))
    return [Figure("backtest time a day, 20 days / 4 days", long / short, f"{long:.2f} / {short:.2f} s", at_most=NOISE)]


def correction() -> list[Figure]:
    """A week of the bundled site, with a load that ramps between its hours and has 8 % noise every five minutes."""
    tables = tomllib.loads((case_folder(DEFAULT_CASE) / "site.toml").read_text())
    load = tables["series"]["load"]
    load["profile"] = np.interp(np.arange(288) / 12, np.arange(24) + 0.5, load["profile"], period=24).tolist()
    tables["policies"] = {"corrected": {"type": "slopes", "correct_every": "5min"}}
    site = site_from_tables(tables)
    plain, corrected = (
        Backtest(Archive.load(site), days(site, 7), site.policy(name), tick=300).run().summary()
        for name in ("slopes", "corrected")
    )
    return [
        Figure(f"{key}, corrected / not", corrected[key] / plain[key], f"{corrected[key]:.2f} / {plain[key]:.2f} EUR")
        for key in ("imbalance_cost", "score")
    ]


def cluster() -> list[Figure]:
    """Sampled days of the bundled site under `mpc`, in one process and on two Dask workers."""
    site = load_site(case_folder(DEFAULT_CASE) / "site.toml")
    job = {"mpc": Backtest(Archive.load(site), days(site, 1), site.policy("mpc"), samples=range(200))}
    records = []
    with dask_cluster() as address, open_pool(cluster=address) as pool:
        compare({"warm-up": replace(job["mpc"], samples=range(8))}, pool)
        times = [timed(lambda way=way: records.append(compare(job, way)["mpc"])) for way in (Pool(), pool)]
    assert records[0].columns == records[1].columns
    # Two cores may be two threads of one, so the most that this computer allows is shown too.
    with open_pool(workers=2) as pool:
        list(pool.run([replace(job["mpc"], samples=range(4)).run] * 2))
        halves = timed(lambda: list(pool.run([replace(job["mpc"], samples=range(100)).run] * 2)))
    return [
        Figure.ratio("one process / two Dask workers, same results", *times, "s", at_least=1.6),
        Figure.ratio("one process / two plain ones, with half each", times[0], halves, "s"),
    ]
