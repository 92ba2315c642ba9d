"""Runs independent jobs here, on several cores, or on a Dask cluster. Results come back in order."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from twin.base.arguments import Spelling, argument, current_spelling, spelled_by
from twin.base.errors import InputError, RunError, quoted

Result = TypeVar("Result")

RESTARTS = 3
CONNECT_SECONDS = 5


class Pool:
    """Runs up to `width` jobs at once on the executor that `start` makes, or one by one without it."""

    def __init__(self, width: int = 1, start: Callable[[], Executor] | None = None) -> None:
        self.width = width
        self._start = start
        self._executor = start() if start else None

    @property
    def is_parallel(self) -> bool:
        return self._executor is not None

    def run(self, jobs: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """Takes jobs only a little ahead of their results. If a worker dies, what was lost is run again."""
        if self._executor is None:
            yield from (job() for job in jobs)
            return
        waiting: deque[tuple[Callable[[], Result], Future[Result]]] = deque()
        for job in jobs:
            waiting.append((job, self._submit(job)))
            if len(waiting) > 4 * self.width:
                yield self._first(waiting)
        while waiting:
            yield self._first(waiting)

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(wait=False, **{"cancel_futures": True} if self._is_local else {})

    def abort(self) -> None:
        """Ends the local workers in mid-job. Python would otherwise wait for them before it exits."""
        if isinstance(self._executor, ProcessPoolExecutor):
            for process in list((self._executor._processes or {}).values()):  # no public way before Python 3.14
                process.kill()
            self._executor.shutdown(cancel_futures=True)

    @property
    def _is_local(self) -> bool:
        return isinstance(self._executor, ProcessPoolExecutor)

    def _submit(self, job: Callable[[], Result]) -> Future[Result]:
        assert self._executor is not None
        # Ctrl-C goes to every process of the terminal, and is for this one to act on. A new worker inherits the mask.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return self._executor.submit(_run_spelled, current_spelling(), job)
        except BrokenExecutor as error:
            failed: Future[Result] = Future()
            failed.set_exception(error)
            return failed
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _first(self, waiting: deque[tuple[Callable[[], Result], Future[Result]]]) -> Result:
        assert self._start is not None
        for _ in range(RESTARTS):
            try:
                result = waiting[0][1].result()
            except BrokenExecutor:  # Dask moves a dead worker's jobs itself, and a process pool does not
                self._executor = self._start()
                for place, (job, future) in enumerate(list(waiting)):
                    if future.exception() is not None:
                        waiting[place] = job, self._submit(job)
            except CancelledError:
                raise RunError("the cluster dropped a job. Is its scheduler still running?") from None
            else:
                waiting.popleft()
                return result
        raise RunError(f"workers died {RESTARTS} times on one job. They may be short of memory: use fewer.")


@contextmanager
def open_pool(workers: int = 1, cluster: str | None = None) -> Iterator[Pool]:
    if cluster is not None:
        if workers > 1:
            raise InputError(
                argument("workers"), "a cluster has its own workers", f"Give either this or {argument('cluster')}."
            )
        with _cluster(cluster) as pool:
            yield pool
        return
    context = multiprocessing.get_context("spawn")  # HiGHS's threads do not survive a fork
    pool = Pool(workers, lambda: ProcessPoolExecutor(workers, context, _die_with_parent)) if workers > 1 else Pool()
    try:
        yield pool
    except BaseException:
        pool.abort()
        raise
    finally:
        pool.close()


def _run_spelled(spelling: Spelling, job: Callable[[], Result]) -> Result:
    """A worker's messages name arguments as the caller spells them."""
    with spelled_by(spelling):
        return job()


def _die_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        hint = "Install the extra: pip install '.[cluster]'"
        raise InputError(argument("cluster"), "Dask is not installed", hint) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        hint = "Start one with 'dask scheduler', and give its address as tcp://HOST:PORT."
        raise InputError(argument("cluster"), f"no scheduler answers at {quoted(address)}", hint) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_SECONDS)
        except TimeoutError:
            raise RunError(f"the scheduler has no workers. Start some with 'dask worker {address}'.") from None
        yield Pool(sum(client.nthreads().values()), lambda: client.get_executor(pure=False))
