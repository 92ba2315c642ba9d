"""A store's capacity, efficiencies and standing loss.

The fit finds how far the level moves for a kWh in, and for a kWh out. If the level is in true kWh, those are the two
efficiencies. If it is a state of charge times some capacity, both carry that scale, and only their ratio is free of it.
"""

from dataclasses import replace
from functools import partial
from math import expm1, hypot, sqrt

import numpy as np

from controller.calibration.ceiling import ceiling, extremes
from controller.calibration.findings import CLEAR, MATERIAL, CannotTell, Constant, Estimate, Finding, require_samples
from controller.calibration.gains import DECAY, IN, OUT, decay_of, fit_gains
from controller.calibration.powers import PowerReadings
from controller.calibration.samples import Flags, Samples, is_share
from controller.calibration.tracking import resolution
from controller.calibration.uncertainty import Parameters
from twin.base.arguments import argument
from twin.base.arrays import Floats
from twin.modeling.capabilities import Store

LEAST_MOVED = 0.2
"""The share of its capacity that must go one way for that way's efficiency to be fitted."""
WIDEST = 0.05
"""The largest margin of an efficiency that is still worth stating."""
LEAST_LOSS = 1e-4
"""The least change of `loss_per_hour` that is proposed."""
NEAR_END = 0.08
LEVELS = ("min_kwh", "initial_kwh", "return_kwh")


class StoreFit:
    """Fits any device that is a store. Its finding is in the device's own keys, as `Store.key` gives them."""

    def __init__(self, samples: Samples, name: str, store: Store, is_scaled: bool = False) -> None:
        """`is_scaled` is set where the user states that the level is a state of charge times some capacity."""
        self._samples, self._store, self._finding = samples, store, Finding(name)
        self._levels, self._hours = samples.reading(f"{name}.energy_kwh"), samples.hours
        self._is_mapped = is_share(samples.site, f"{name}.energy_kwh")
        self._is_share = is_scaled or self._is_mapped
        require_samples(int(np.isfinite(self._levels).sum()), f"{name}.energy_kwh")
        (lowest, highest), order = extremes(self._levels), samples.order(f"{name}.power_kw")
        ends, near = self._levels[1:], NEAR_END * store.capacity_kwh
        near_limit = (order < 0) & ~(ends < highest - near) | (order > 0) & ~(ends > lowest + near)
        self._meter = PowerReadings(samples, f"{name}.power_kw", store.rating_kw, near_limit)
        self._swing = highest - lowest

    def finding(self) -> Finding:
        finding = self._fit()
        own_keys = type(self._samples.site.devices[finding.device]).model_fields
        if fixed := [key for key in finding.changes if key not in own_keys]:
            finding.changes = {key: value for key, value in finding.changes.items() if key not in fixed}
            finding.remarks.append(f"Its type has no key for {', '.join(fixed)}, so that cannot be corrected.")
        return finding

    def _cannot_tell(self, why: str, *constants: str) -> None:
        self._finding.cannot_tell(why, **{self._store.key(each): getattr(self._store, each) for each in constants})

    def _fit(self) -> Finding:
        store, finding, meter = self._store, self._finding, self._meter
        if not meter.known.any():
            return self._without_meter()
        power = np.where(meter.known & (np.abs(meter.ended) > 0.05 * store.rating_kw), meter.ended, 0.0)
        moved = [np.maximum(sign * power, 0) @ self._hours > LEAST_MOVED * store.capacity_kwh for sign in (-1, 1)]
        if any(moved) and self._swing < 0.02 * store.capacity_kwh:
            raise CannotTell("its level stands still while its meter shows power. Check the sensor and its unit")
        fit, remarks = fit_gains(store, self._levels, self._hours, meter, moved)
        finding.remarks += remarks
        found = fit.parameters.with_fixed(DECAY, max(fit.parameters.values[DECAY], 0.0))
        loss = found.estimate(lambda values: -expm1(-values[DECAY] / 100))
        if not loss.differs_from(store.loss_per_hour, LEAST_LOSS):
            # More loss and better efficiencies fit nearly alike, so these must go with the loss that stays in the file.
            # That loss may still be wrong, so the margins grow by the move.
            held = found.with_fixed(DECAY, decay_of(store))
            found = held.with_systematic_error((held.values - found.values) / 1.96)
        # A sensor that counts in steps rounds the full and the empty level the same way in every cycle.
        rounding = resolution(self._levels) / sqrt(6) / max(self._swing, 1e-9)
        found = found.with_systematic_error(rounding * found.values * (np.arange(len(found.values)) < DECAY))
        gains = {way: found.estimate(partial(_gain, way)) for way in (IN, OUT) if moved[way]}
        if any(gain.value + CLEAR * gain.margin < 0 for gain in gains.values()):
            raise CannotTell("its level falls when its meter says that it charges. Check the meter's sign")
        if not all(0.2 < gain.value < 5 for gain in gains.values()):
            raise CannotTell("its level and its meter are far out of proportion. Check their units")
        # No store keeps more than it takes, or gives more than it loses.
        excess = ((g.value - 1 if way == IN else 1 - g.value) - CLEAR * g.margin for way, g in gains.items())
        self._is_share |= max(excess, default=0.0) > MATERIAL
        is_scaled = all(moved) and self._is_share
        if all(moved) and (trip := found.estimate(_round_trip)).value - CLEAR * trip.margin > 1 + MATERIAL:
            raise CannotTell(f"it seems to give back {trip.value:.0%} of what it takes. Check its meter")
        refused = meter.falls_short & (meter.order < 0)
        if is_scaled:
            self._scaled_capacity(found, refused, fit.noise)
        else:
            self._capacity(refused, fit.noise)
        self._efficiencies(found, moved, is_scaled)
        if all(moved) and not is_scaled and store.key("capacity_kwh") not in finding.changes:
            self._remark_on_scale(found)
        widest = max(0.005, loss.value / 2)
        finding.propose(store.key("loss_per_hour"), store.loss_per_hour, loss, widest, LEAST_LOSS)
        return finding

    def _without_meter(self) -> Finding:
        store, finding = self._store, self._finding
        due = -self._meter.order * self._hours * store.charge_efficiency
        refused = (due > 0.05 * store.capacity_kwh) & (np.diff(self._levels) < due / 2)
        # A store on short intervals is told to take little in each, so there it is the sum that must fail to show.
        if (count := round(1 / self._samples.site.calendar.hours)) > 1 and len(due) > count:
            due = np.convolve(due, np.ones(count), "valid")
            rise = self._levels[count:] - self._levels[:-count]
            refused[count - 1 :] |= (due > 0.05 * store.capacity_kwh) & (rise < due / 10)
        self._capacity(refused, noise=0.0)
        why = f"{finding.device}.power_kw is not measured, so a loss looks like a setpoint that was not followed"
        self._cannot_tell(why, "charge_efficiency", "discharge_efficiency", "loss_per_hour")
        return finding

    def _capacity(self, refused: Flags, noise: float) -> None:
        capacity = self._store.capacity_kwh
        try:
            if np.isnan(self._meter.order).all():
                raise CannotTell("a shadow daemon gives no orders, so a full store looks like one that is left alone")
            if self._is_share:
                raise CannotTell("its level is a state of charge, so it takes measured power, both in and out")
            self._resize(ceiling(self._levels, refused, noise, capacity), scale=1.0)
        except CannotTell as why:
            self._cannot_tell(str(why), "capacity_kwh")

    def _scaled_capacity(self, found: Parameters, refused: Flags, noise: float) -> None:
        store, finding = self._store, self._finding
        try:
            top = ceiling(self._levels, refused, noise, store.capacity_kwh)
        except CannotTell:
            top = Estimate(store.capacity_kwh, 0.0)
        scale = found.estimate(self._scale)
        margin = hypot(top.value * scale.margin, top.margin * scale.value)
        self._resize(Estimate(top.value * scale.value, margin), scale.value)
        takes, gives = (Estimate(top.value / found.values[way], margin).rounded for way in (IN, OUT))
        finding.remarks.append(
            f"Its level {'is' if self._is_mapped else 'moves like'} a state of charge, so the efficiencies show only "
            "as their product. The capacity supposes that they share the loss as in the site file. Whatever the "
            f"shares, a full store takes {takes:g} kWh and gives {gives:g}."
        )
        if not self._is_mapped and store.key("capacity_kwh") in finding.changes:
            finding.remarks.append(
                "The new capacity holds only if the level is scaled with it: give its sender the same figure, or send "
                'the state of charge with unit = "%". If the level is in true kWh, the meter is wrong instead.'
            )

    def _remark_on_scale(self, found: Parameters) -> None:
        """A small error of scale looks just like one efficiency that is better, and one that is worse."""
        if (scale := found.estimate(self._scale)).differs_from(1.0, least=0.02):
            self._finding.remarks.append(
                "This supposes that its level is in true kWh. If it is a state of charge times the stated capacity, "
                f"the store holds about {scale.value:.0%} of that: "
                f"give {argument('state_of_charge')} {self._finding.device}."
            )

    def _scale(self, values: Floats) -> float:
        """The true kWh in one of the level's."""
        return float(self._split(_round_trip(values))[IN] / values[IN])

    def _resize(self, capacity: Estimate, scale: float) -> None:
        store, finding = self._store, self._finding
        if capacity.value <= scale * store.min_kwh:
            self._cannot_tell(f"it takes no charge above its '{store.key('min_kwh')}'", "capacity_kwh")
        elif finding.tell(store.key("capacity_kwh"), store.capacity_kwh, capacity, widest=0.1 * capacity.value):
            finding.changes[store.key("capacity_kwh")] = capacity.rounded
            for constant in LEVELS:
                if (level := getattr(store, constant)) and (scale != 1 or level > capacity.rounded):
                    finding.changes[store.key(constant)] = min(Estimate(scale * level, 0.0).rounded, capacity.rounded)

    def _efficiencies(self, found: Parameters, moved: list[bool], is_scaled: bool) -> None:
        store, finding = self._store, self._finding
        charging, discharging = store.key("charge_efficiency"), store.key("discharge_efficiency")
        stated = {charging: store.charge_efficiency, discharging: store.discharge_efficiency}
        product = store.charge_efficiency * store.discharge_efficiency
        trip = _possible(found.estimate(_round_trip))
        differs = all(moved) and finding.tell("round_trip", product, trip, WIDEST)
        if is_scaled:
            finding.constants += [Constant(key, value, None) for key, value in stated.items()]
            if differs:
                shares = (Estimate(share, trip.margin / 2).rounded for share in self._split(trip.value))
                finding.changes |= dict(zip(stated, shares, strict=True))
            return
        if not all(moved):
            lacking = {key: value for (key, value), has in zip(stated.items(), moved, strict=True) if not has}
            why = "it hardly " + ("discharged" if moved[IN] else "charged" if moved[OUT] else "moved")
            unknown = stated if self._is_share else lacking
            finding.cannot_tell(why, round_trip=product, **unknown)
            stated = {key: value for key, value in stated.items() if key not in unknown}
        figures = {charging: lambda at: at[IN], discharging: lambda at: 1 / at[OUT]}
        for key, value in stated.items():
            estimate = _possible(found.estimate(figures[key]))
            # Their product can be clearly wrong while neither is on its own.
            if finding.tell(key, value, estimate, WIDEST) or (differs and estimate.margin <= WIDEST):
                finding.changes[key] = estimate.rounded

    def _split(self, round_trip: float) -> tuple[float, float]:
        """Two efficiencies with this product, in the site file's ratio as far as neither exceeds 1."""
        ratio = self._store.charge_efficiency / self._store.discharge_efficiency
        low, high = sorted((round_trip, 1.0))
        charge = min(max(sqrt(abs(round_trip) * ratio), low), high)
        return charge, round_trip / charge


def _gain(way: int, values: Floats) -> float:
    return float(values[way])


def _round_trip(values: Floats) -> float:
    return float(values[IN] / values[OUT])


def _possible(efficiency: Estimate) -> Estimate:
    return replace(efficiency, value=min(efficiency.value, 1.0))
