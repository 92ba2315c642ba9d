import sys

from benchmarks import (
    bench,
    calibration,
    coordination,
    daemon,
    decision,
    every_second,
    learning,
    neural,
    pages,
    planning,
    reading,
    real_sites,
    rivals,
    scaling,
)
from benchmarks.figures import Figure
from dispatchd.cli.display import print_table

QUICK = {
    "decision": decision.campus,
    "district": decision.district,
    "learners": learning.learners,
    "rivals": rivals.against_mpc,
    "month": real_sites.month_against_mpc,
    "real-site": decision.real_site,
    "cars": learning.cars,
    "training": learning.growth,
    "planning": planning.growth,
    "neural": neural.speed,
    "coordination": coordination.rounds,
    "latency": daemon.latency,
    "wall-clock": every_second.wall_clock,
    "hours": every_second.hours,
    "pages": pages.decisions,
    "pages-memory": pages.memory,
    "backtest": scaling.backtest_time,
    "correction": scaling.correction,
    "flood": daemon.flood,
    "bench": bench.pace,
    "calibration": calibration.correction,
    "reading": reading.growth,
}
ON_REQUEST = {"day": every_second.day, "year": daemon.year, "emhass": rivals.against_emhass, "cluster": scaling.cluster}


def main(names: list[str]) -> int:
    every = QUICK | ON_REQUEST
    if unknown := set(names) - set(every):
        print(f"No benchmark is called {unknown.pop()}. Choose from: {', '.join(every)}.", file=sys.stderr)
        return 2
    figures: list[Figure] = []
    for name in names or QUICK:
        print(f"{name} ...", file=sys.stderr)
        figures += every[name]()
    print_table(["figure", "measured", "target", "", "from"], [figure.row() for figure in figures])
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
