from simulators.backtest.loop import close_loop
from simulators.backtest.record import Record
from tests.simulators.plant.plants import plant_of
from tests.sites import battery, grid
from twin.messaging.messages import Mode, Setpoints


class Filler:
    """Charges at half of what is missing from 100 kWh."""

    new_plans = list
    training_s = planning_s = 0.0

    def step(self, telemetry):
        power = (telemetry.values["b.energy_kwh"] - 100) / 2
        return Setpoints(telemetry.time, telemetry.time + 3600, Mode.DEGRADED, {"b.power_kw": power})


def test_each_answer_acts_on_the_interval_that_it_was_asked_for():
    plant, ticks = plant_of({"grid": grid(), "b": battery()}), []
    record = Record(plant.site)
    close_loop(plant, Filler(), record, lambda: ticks.append(plant.time))
    assert list(record.columns["b.energy_kwh"][:3]) == [75, 87.5, 93.75]
    assert record.summary()["modes"] == {"degraded": 24}
    assert len(ticks) == len(record.decision_s) == 24
