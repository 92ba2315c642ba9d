"""Backtests as jobs for a pool: the trainings first, and then each policy's period or share of the sampled days."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from time import perf_counter

from controller.core.cycle import Controller
from controller.core.runner import InProcess
from controller.journal.recorder import Recorder
from controller.journal.tables import Start
from controller.learning.closed_form_training import has_closed_form
from controller.learning.job import TrainingJob
from controller.learning.slopes import Slopes
from controller.learning.training import Training
from controller.policies import make_policy
from dispatchd.workflows.callbacks import Progress, no_progress
from simulators.backtest.loop import close_loop
from simulators.backtest.pool import Pool
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from simulators.report.results import write_results
from twin.messaging.plan import Plan
from twin.site.archive import Archive
from twin.site.policy_options import MyopicOptions, PolicyOptions, TrainedOptions

SAMPLES_IN_A_JOB = 25


@dataclass(frozen=True)
class Backtest:
    """One policy over a period, or over the same day drawn `samples` times. Every policy meets the same draws."""

    archive: Archive
    steps: range
    options: PolicyOptions = field(default_factory=lambda: MyopicOptions(type="myopic"))
    samples: range | None = None
    slopes: Slopes | None = None
    tick: int | None = None
    trained: dict[str, Slopes] = field(default_factory=dict)
    """Trainings that are already done, by digest."""
    journal: Start | None = None
    """The opening record of a journal, if one is to be kept. Of sampled days, only the first gets a journal."""

    @property
    def intervals(self) -> int:
        return len(self.steps) * len(self.samples or [0])

    @property
    def _is_piecewise_constant(self) -> bool:
        return self.tick in (None, self.archive.site.interval)

    def run(self, advance: Callable[[], None] = lambda: None) -> Record:
        record, trained = Record(self.archive.site, sampled=self.samples is not None), dict(self.trained)
        planned: dict[str, Plan] = {}
        for world in self._worlds():
            started = perf_counter()
            controller = self._controller(world, trained)
            controller.runner.planned = planned
            policy = controller.policy
            record.training_s += (perf_counter() - started) * policy.knows_future
            record.gap += policy.gap
            plant, settled = Plant(world, self.steps, self.tick), partial(_settled, record, controller, advance)
            if self.journal is None or record.ends or (self.samples and self.samples[0]):
                close_loop(plant, controller, record, settled)
            else:
                period = [self.steps.start, self.steps.stop]
                start = replace(
                    self.journal,
                    piecewise_constant=self._is_piecewise_constant,
                    period=period,
                    draw=world.seed,
                    step=plant.seconds,
                )
                recorder = Recorder(controller, start, self.options)
                close_loop(plant, controller, record, settled, recorder.note)
                record.journal = recorder.close()
            record.without_history |= controller.runner.without_history
        return record

    def trainings(self) -> Iterator[Training]:
        """The trainings that a run will ask for, found by a run on blank slopes.

        Most depend on forecasts alone. One that turns out to depend on earlier decisions has another digest in the
        real run, which then trains for itself, so the guess never changes a result.
        """
        if not isinstance(self.options, TrainedOptions) or (self.archive.site.planned and self.samples is None):
            return  # each training depends on a plan, which depends on the levels that the run reaches
        if has_closed_form(self.archive.site, self.options):
            return  # they take less time than finding them would
        world = next(self._worlds())
        controller, plant, due = self._controller(world, {}), Plant(world, self.steps, self.tick), list[Training]()

        def note(training: TrainingJob) -> Slopes:
            assert isinstance(training, Training)
            due.append(training)
            return training.blank()

        controller.runner.run_training = note
        while not plant.is_done:
            plant.advance(controller.step(plant.telemetry()))
            while due:
                if (training := due.pop()).is_foreseeable:
                    yield training

    def shares(self, count: int) -> list["Backtest"]:
        """Splits the sampled days into jobs for `count` workers. A period cannot be split."""
        if self.samples is None:
            return [self]
        size = min(-(-len(self.samples) // count), SAMPLES_IN_A_JOB)
        return [replace(self, samples=self.samples[at : at + size]) for at in range(0, len(self.samples), size)]

    def _worlds(self) -> Iterator[Archive]:
        """The data of each run."""
        if self.samples is None:
            yield self.archive
        for sample in self.samples or ():
            yield replace(self.archive, seed=sample_seed(sample, self.archive.seed))

    def _controller(self, world: Archive, trained: dict[str, Slopes]) -> Controller:
        policy = make_policy(self.options, world, self.archive.seed, self.slopes, self.steps)
        if policy.planning and self.samples is not None:  # a sampled day has no tomorrow to buy for
            policy.planning = replace(policy.planning, until=self.steps.stop)
        return Controller(
            world,
            policy,
            InProcess(trained),
            piecewise_constant=self._is_piecewise_constant,
            correct_every=self.options.correction,
        )


@dataclass(frozen=True)
class Comparison:
    """What happened under each policy, and under the baseline that savings are measured against."""

    records: dict[str, Record]
    baseline: Record
    notes: Sequence[str] = ()
    """What a reader of the figures should know."""
    source: Path | None = None
    """The journal that they were made from, if any."""
    step: int | None = None
    """The plant's, in seconds."""

    def write(self, folder: Path) -> None:
        """Writes the summary, each policy's table and journal, and the report."""
        write_results(folder, self.records, self.baseline, notes=self.notes, source=self.source, step=self.step)


def compare(backtests: Mapping[str, Backtest], pool: Pool, progress: Progress = no_progress) -> dict[str, Record]:
    """Runs each backtest. The results are the same for any number of workers."""
    records: dict[str, Record] = {}
    if not pool.is_parallel:
        for name, backtest in backtests.items():
            with progress(name, backtest.intervals) as advance:
                records[name] = backtest.run(advance)
        return records

    records = {name: Record(each.archive.site, sampled=each.samples is not None) for name, each in backtests.items()}
    trained: dict[str, dict[str, Slopes]] = {name: {} for name in backtests}
    jobs = (partial(_train, name, training) for name, each in backtests.items() for training in each.trainings())
    with progress("training", None, "trainings") as advance:
        for name, digest, slopes, seconds in pool.run(jobs):
            trained[name][digest] = slopes
            records[name].training_s += seconds
            advance()
    shares = [
        (name, share)
        for name, each in backtests.items()
        for share in replace(each, trained=trained[name]).shares(pool.width)
    ]
    with progress("backtests", len(shares), "jobs") as advance:
        for (name, _), record in zip(shares, pool.run(share.run for _, share in shares), strict=True):
            records[name].extend(record)
            advance()
    return records


def sample_seed(sample: int, seed: int) -> int:
    """It lies above every seed that a user may give, which end at 2**32."""
    return (sample + 1) * 2**33 + seed


def _settled(record: Record, controller: Controller, advance: Callable[[], None]) -> None:
    record.note_slopes(controller.policy.slopes)
    advance()


def _train(name: str, training: Training) -> tuple[str, str, Slopes, float]:
    started = perf_counter()
    return name, training.digest, training.run(), perf_counter() - started
