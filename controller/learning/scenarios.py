"""Turns an outlook into the inputs of a training's stages, as often as a learner asks."""

from dataclasses import dataclass, replace

import numpy as np

from controller.forecasting.forecaster import Outlook
from twin.base.arrays import Floats
from twin.base.calendar import HOUR
from twin.base.schema import Conditions
from twin.lp.stage import compile_stage


@dataclass(frozen=True, eq=False)
class ScenarioSource:
    """Inputs are scenarios by stages by inputs, for every stage after the present one."""

    outlook: Outlook
    group: int
    """The intervals in a stage."""

    def usual(self, seed: int) -> Floats:
        """The scenarios that every policy works with: the past paths of error, or a few from stated noise."""
        return self._inputs(*self.outlook.scenarios(self._levels, seed))

    def fresh(self, count: int, seed: int, lookahead: int = 0) -> tuple[Floats, Floats]:
        """New scenarios from stated noise, rare values included. With them comes what a look-ahead would expect, by
        scenario, the stage that is expected, and how many stages before it, less one."""
        conditions, _ = self.outlook.scenarios(self._levels, seed, count, tails=True)
        inputs = self._inputs(conditions, count)
        foreseen = np.empty((*inputs.shape[:2], lookahead, inputs.shape[2]))
        for ahead in range(lookahead):
            foreseen[:, :, ahead] = self._inputs(self.outlook.foreseen(conditions, (ahead + 1) * self.group), count)
        return inputs, foreseen

    @property
    def _levels(self) -> dict[str, float]:
        return {key: state.lower for key, state in self.outlook.site.states.items()}

    def _inputs(self, conditions: Conditions, count: int) -> Floats:
        site, steps, group = self.outlook.site, self.outlook.steps, self.group
        conditions = replace(conditions, are_apart=True)
        inputs = compile_stage(site, group * site.interval / HOUR).expected_inputs(conditions, (count, len(steps)))
        later = inputs[:, group - int(steps[0]) % group :]
        stages = later.shape[1] // group
        return later[:, : stages * group].reshape(count, stages, group, inputs.shape[2]).mean(axis=2)
