"""The renewables' day-ahead schedule, and what it costs to adjust their output from it (Peng's eq. 5 and 6)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from controller.planning.scenarios import Scenarios
from twin.base.arrays import Floats, Ints
from twin.base.keys import Key
from twin.lp.extensions import with_targets
from twin.modeling.solver import Arrays


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Arrays have a last axis by renewable. Where adjusting is free, there are none."""

    names: list[str]
    price: float
    """Of each kWh above or below the schedule."""
    outputs: Floats
    """Renewables by the stage's columns: what each gives."""
    forecast: Floats
    """By stage, what is expected to be available."""
    curtail_costs: Floats

    @classmethod
    def of(cls, scenarios: Scenarios) -> "Adjustment":
        stage, price = scenarios.stage, scenarios.request.options.renewable_adjustment_cost
        sources = stage.site.sources if price else {}
        outputs = stage.reports[[stage.reported.index(Key.of(name, "power_kw")) for name in sources]].toarray()
        forecast = scenarios.expected[:, [stage.input_names.index(f"{name}.available") for name in sources]]
        return cls(list(sources), price, outputs, forecast, np.array([each.curtail_cost for each in sources.values()]))

    @property
    def keys(self) -> list[str]:
        return [Key.of(name, "scheduled_kw") for name in self.names]

    def choosing(self, arrays: Arrays, nodes: Ints) -> tuple[Arrays, Ints, Ints]:
        """Makes the schedule a decision that all branches share: the forecast, less what is withheld from it.

        `nodes` is branches by stages. It also gives the new columns of each branch, and those of what is withheld.
        """
        count, size, first = len(nodes), self.forecast.size, len(arrays.cost)
        own = first + np.hstack(list(np.arange(2 * count * size).reshape(2, count, size)))
        withheld = first + own.size + np.arange(size).reshape(self.forecast.shape)
        if not self.names:
            return arrays, own, withheld
        arrays = with_targets(arrays, nodes.ravel(), self.outputs, np.tile(self.forecast, (count, 1)), self.price)
        earlier_rows = sparse.csr_array((arrays.matrix.shape[0] - count * size, size))
        columns = sparse.vstack([earlier_rows, *[sparse.eye_array(size)] * count])
        extended = replace(
            arrays,
            cost=np.append(arrays.cost, np.tile(self.curtail_costs, len(self.forecast))),
            lower=np.append(arrays.lower, np.zeros(size)),
            upper=np.append(arrays.upper, self.forecast),
            matrix=sparse.hstack([arrays.matrix, columns], format="csr"),
        )
        return extended, own, withheld

    def schedule_in(self, chosen: Mapping[str, Floats]) -> Floats:
        """A plan that schedules no renewable is taken to schedule its forecast."""
        schedule = self.forecast.copy()
        for place, key in enumerate(self.keys):
            schedule[:, place] = chosen.get(key, schedule[:, place])
        return schedule

    def following(self, arrays: Arrays, first: int, schedule: Floats) -> Arrays:
        """Prices a chain's distance from a given schedule, from its node `first` on."""
        nodes = first + np.arange(len(schedule))
        return with_targets(arrays, nodes, self.outputs, schedule, self.price) if self.names else arrays

    def hourly_cost(self, schedule: Floats, answer: Floats) -> float:
        """Summed over a day whose `answer` is stages by columns."""
        withheld = np.maximum(self.forecast - schedule, 0.0) @ self.curtail_costs
        return float(withheld.sum() + self.price * np.abs(answer @ self.outputs.T - schedule).sum())
