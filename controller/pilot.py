"""The decision core as a backtest drives it: telemetry in, setpoints out, and training in between."""

from time import perf_counter

from controller.core import Controller
from controller.learning.slopes import Slopes
from controller.policies.base import Policy
from controller.screening import Screen
from twin.messages import Readings, Setpoints
from twin.series.archive import Archive
from twin.series.feed import Feed

TRAININGS_KEPT = 16


class Pilot:
    def __init__(self, archive: Archive, policy: Policy, trained: dict[str, Slopes] | None = None) -> None:
        """Pilots that share `trained` run a training once between them, as the days of one set of samples can."""
        self.controller = Controller(archive.site, policy)
        self.training_s = 0.0
        self.without_history = False
        """Whether it has had to train on the forecast alone."""
        self._feed = Feed(archive)
        self._screen = Screen(self.controller.history)
        self._trained = {} if trained is None else trained

    def answer(self, telemetry: Readings) -> Setpoints:
        controller, calendar = self.controller, self.controller.site.calendar
        step = calendar.step_at(telemetry.time)
        controller.history.learn(self._feed.release(step))
        observation = controller.observe(calendar.start(step), self._screen.accept(telemetry))
        self.train(step)
        decision = controller.decide(observation)
        controller.commit(decision)
        return decision.setpoints

    def train(self, step: int) -> None:
        started = perf_counter()
        if training := self.controller.training_due(step):
            slopes = self._trained.get(training.digest) or training.run()
            if len(self._trained) < TRAININGS_KEPT:
                self._trained[training.digest] = slopes
            self.controller.policy.slopes = slopes
            self.without_history |= training.lacks_history
            self.training_s += perf_counter() - started
