import os
import signal
from functools import partial

import psutil
import pytest

from simulators.backtest.pool import open_pool
from tests.controller.daemon.conftest import HOUSE
from tests.servers import dask_cluster, eventually, free_port
from twin.base.arguments import argument, spelled_by
from twin.base.errors import InputError

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def cluster():
    with dask_cluster() as address:
        yield address


def test_results_are_those_of_one_process(cluster, spawn, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE.replace("profile = [2]", "profile = [2, 2, 2, 2], noise = 0.3"))
    ways = {"one": [], "cores": ["--workers", 2], "cluster": ["--cluster", cluster]}
    flags = ["--samples", 5, "--policy", "slopes", "--policy", "hindsight"]
    runs = [
        spawn("backtest", tmp_path / "site.toml", *flags, *way, "--out", tmp_path / name) for name, way in ways.items()
    ]
    assert [run.wait() for run in runs] == [0, 0, 0], [run.output for run in runs]
    for policy in ("slopes", "hindsight"):
        assert len({(tmp_path / name / f"{policy}.csv").read_text() for name in ways}) == 1


def test_slopes_are_those_of_one_core(cluster, spawn, tmp_path):
    # Enough samples that a stage is split over several programs.
    (tmp_path / "site.toml").write_text(HOUSE + '\n[policies.fine]\ntype = "slopes"\nsamples = 600\n')
    ways = {"one": [], "cores": ["--workers", 2], "cluster": ["--cluster", cluster]}
    flags = ["--day", "2025-01-15", "--policy", "fine"]
    runs = [spawn("train", tmp_path / "site.toml", *flags, *way, "--out", tmp_path / n) for n, way in ways.items()]
    assert [run.wait() for run in runs] == [0, 0, 0], [run.output for run in runs]
    assert len({(tmp_path / name).read_text() for name in ways}) == 1


def square_or_die(number, marker):
    if number == 5 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_worker_killed_midway_loses_no_result(cluster, tmp_path, on_cluster):
    with open_pool(cluster=cluster) if on_cluster else open_pool(workers=2) as pool:
        results = list(pool.run(partial(square_or_die, n, tmp_path / "died") for n in range(20)))
    assert (results, (tmp_path / "died").exists()) == ([n**2 for n in range(20)], True)


def test_an_unreachable_cluster_is_named(monkeypatch):
    monkeypatch.setattr("simulators.backtest.pool.CONNECT_SECONDS", 0.5)
    with pytest.raises(InputError, match=r"no scheduler answers at 'tcp://127\.0\.0\.1"):
        open_pool(cluster=f"tcp://127.0.0.1:{free_port()}").__enter__()


def test_a_worker_names_arguments_as_its_caller_does():
    with spelled_by(str.upper), open_pool(2) as pool:
        assert list(pool.run([partial(argument, "policy")])) == ["POLICY"]


@pytest.mark.parametrize("busy_seconds", [0, 3], ids=["as they start", "in mid-job"])
def test_ctrl_c_does_not_wait_for_the_workers_jobs(spawn, tmp_path, busy_seconds):
    """Their jobs would take many minutes."""
    (tmp_path / "site.toml").write_text(HOUSE.replace('"1h"', '"1min"'))
    period = ["--from", "2025-01-01", "--to", "2025-10-01", "--policy", "mpc"]
    command = spawn("backtest", tmp_path / "site.toml", *period, "--workers", 2, start_new_session=True)

    def busy_workers():
        children = psutil.Process(command.process.pid).children()
        workers = [each for each in children if "spawn_main" in " ".join(each.cmdline())]
        return len(workers) == 2 and all(each.cpu_times().user >= busy_seconds for each in workers) and workers

    workers = eventually(busy_workers, 90)
    os.killpg(command.process.pid, signal.SIGINT)
    assert (command.wait(15), "Traceback" in command.output) == (130, False)
    assert psutil.wait_procs(workers, 5)[1] == []
