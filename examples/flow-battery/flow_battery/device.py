from dispatchd.extensions import Block, Control, Device, Efficiency, Name, NonNegative, Positive, State, Store


class FlowBattery(Device):
    """A battery whose tanks set its energy, and whose stack sets its power."""

    carrier: Name = "electricity"
    """What it stores."""
    tank_kwh: Positive
    """What its tanks hold."""
    stack_kw: Positive
    """The most that it takes or gives."""
    initial_kwh: NonNegative = 0.0
    """Its level at the start."""
    efficiency_in: Efficiency = 0.9
    """The share kept in charging."""
    efficiency_out: Efficiency = 0.9
    """The share kept in discharging."""

    def as_store(self) -> Store:
        return Store(
            carrier=self.carrier,
            capacity_kwh=self.tank_kwh,
            initial_kwh=self.initial_kwh,
            charge_kw=self.stack_kw,
            discharge_kw=self.stack_kw,
            charge_efficiency=self.efficiency_in,
            discharge_efficiency=self.efficiency_out,
            keys={
                "capacity_kwh": "tank_kwh",
                "charge_efficiency": "efficiency_in",
                "discharge_efficiency": "efficiency_out",
            },
        )

    def rating_kw(self) -> float:
        return self.stack_kw

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: 1.0}}

    def controls(self) -> dict[str, Control]:
        return {"power_kw": Control(-self.stack_kw, self.stack_kw)}

    def states(self) -> dict[str, State]:
        plausible = (-0.1 * self.tank_kwh, 1.5 * self.tank_kwh)
        fastest = self.stack_kw / self.efficiency_out
        return {"energy_kwh": State(0, self.tank_kwh, self.initial_kwh, plausible, fastest, is_storage=True)}

    def build(self, block: Block) -> None:
        charge = block.variable("charge", 0, self.stack_kw)
        discharge = block.variable("discharge", 0, self.stack_kw)
        block.complementarity(charge, discharge)
        block.feed(self.carrier, discharge - charge)
        block.report("power_kw", discharge - charge)

        before, after = block.state("energy_kwh")
        stored = self.efficiency_in * charge - discharge / self.efficiency_out
        block.require(after == before + block.hours * stored)

        # A reading outside the tanks' range must not make the program infeasible.
        key = block.key("energy_kwh")
        under = block.allowance("under", lambda now: max(-now.levels[key], 0.0), unless=discharge)
        over = block.allowance("over", lambda now: max(now.levels[key] - self.tank_kwh, 0.0), unless=charge)
        block.require((0, after + under - over, self.tank_kwh))
