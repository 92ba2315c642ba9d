"""Trains the network without labels, on the settled cost of its own plans (You's eq. 27 to 30)."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from controller.forecasting.history import History
from controller.forecasting.known_prices import KnownPrices
from controller.planning.neural.balancing import Balance
from controller.planning.neural.day import Array, Day, Readings
from controller.planning.neural.equipment import Equipment, equipment_of
from controller.planning.neural.examples import Examples
from controller.planning.neural.network import Inputs, Layers, Network, forward, inputs_of, shapes, untrained
from controller.planning.neural.schedule import enforce, repair
from controller.planning.neural.settlement import positions_of, settle, store_orders
from twin.base.arguments import argument
from twin.base.errors import InputError, RunError
from twin.base.keys import Key
from twin.site.planner_options import NeuralOptions

HELD_OUT_DAYS, CURVE_POINTS, SURVEYED_DAYS = 128, 8, 64
SATURATION = 1e-5
"""The price of an output's square, against a day's cost of about 1. It keeps outputs where they still have a slope."""

Batch = tuple[Inputs, Day, Readings, Array]


def import_jax() -> tuple[Any, Any]:
    # On one thread the sums have one order, so a seed gives one file whatever the machine's cores.
    os.environ.setdefault("PJRT_NPROC", "1")
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    try:
        import jax
        import optax
    except ImportError:
        hint = "Install it with: pip install '.[neural]'"
        raise InputError(argument("planner"), "training a neural planner needs the extra 'neural'", hint) from None
    return jax, optax


def train_network(
    history: History, first: int, options: NeuralOptions, seed: int, advance: Callable[[], None] = lambda: None
) -> Network:
    """For the days from step `first` on."""
    equipment = equipment_of(history.site, KnownPrices(history).scale(history.site.calendar.day_ahead_of(first)))
    jax, optax = import_jax()
    examples = Examples(equipment, history, first, options, seed)
    network, price, size = _survey(equipment, examples, history.site.calendar.day_of(first))
    slots, is_plain = np.arange(history.site.calendar.per_day), options.preset is not None
    network = replace(network, is_plain=is_plain)

    def draw() -> Batch:
        day, actual = examples.batch(options.batch_days, 1 + options.batch_outcomes)
        inputs = inputs_of(equipment, network.scales, day, slots)
        return inputs, day, actual, inputs.means @ network.worth

    sizes = shapes(equipment, len(network.scales), options.width, is_plain)
    layers = jax.tree.map(jax.numpy.asarray, untrained(sizes, np.random.default_rng(seed)))
    if is_plain:
        optimiser, penalty = optax.adam(options.learning_rate), options.penalty
    else:
        rate = optax.cosine_decay_schedule(options.learning_rate, options.batches, alpha=0.003)
        # A rare outcome that sheds load costs hundreds of times the usual, and must not throw the weights far.
        optimiser, penalty = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate)), options.penalty * price
    slope = jax.grad(partial(_loss, jax, equipment, is_plain, penalty, size), has_aux=True)

    def improve(layers: Layers, state: Any, batch: Batch) -> tuple[Layers, Any, tuple[Array, Array]]:
        gradient, figures = slope(layers, batch)
        updates, state = optimiser.update(gradient, state)
        return optax.apply_updates(layers, updates), state, figures

    step, state, curve = jax.jit(improve), optimiser.init(layers), []
    held_out = [draw() for _ in range(-(-HELD_OUT_DAYS // options.batch_days))]
    marks = {options.batches * point // CURVE_POINTS for point in range(CURVE_POINTS + 1)}
    for done in range(options.batches + 1):
        if done:
            layers, state, _ = step(layers, state, draw())
            advance()
        if done in marks:
            cost, cut = np.mean([step(layers, state, batch)[2] for batch in held_out], axis=0).tolist()
            if not np.isfinite(cost):
                raise RunError("the training diverged, so nothing was saved")
            curve.append((done, cost, cut))
    return replace(network, layers=jax.tree.map(lambda values: np.array(values, float), layers), curve=tuple(curve))


def _survey(equipment: Equipment, examples: Examples, day: object) -> tuple[Network, float, float]:
    """A network without layers, the site's mean price, and the rough size of a day's cost."""
    site, (days, worth) = equipment.site, examples.terminal_value(SURVEYED_DAYS)
    varying = {key: values for key, values in sorted(days.readings.items()) if values.std() > 1e-9}
    scales = {key: (float(values.mean()), float(values.std())) for key, values in varying.items()}
    means = inputs_of(equipment, scales, days, np.arange(site.calendar.per_day)).means[:, 0]
    # A ridge regression, because several readings may follow one series.
    fit = np.linalg.solve(means.T @ means + 0.01 * np.eye(means.shape[1]), means.T @ worth)
    errors = f"the errors of {examples.past_errors} days" if examples.past_errors else "the stated noise"
    forecasts = f"{count} days' forecasts" if (count := examples.forecasts.shape[1]) > 1 else "one day's forecast"
    basis = f"{forecasts} and {errors if examples.has_errors else 'no errors'}, as known before {day}"

    def mean_sizes(field: str) -> list[float]:
        return [float(np.abs(values).mean()) for key, values in days.readings.items() if Key(key).field == field]

    price = max(
        [
            *mean_sizes("price"),
            *(device.dearest_kwh() for device in site.devices.values()),
            1e-3 * equipment.price_scale,
        ]
    )
    size = 24 * price * (sum(mean_sizes("demand")) or site.rating_kw or 1.0)
    return Network(site.name, site.fingerprint, basis, equipment.outputs, scales, fit, []), price, size


def _loss(
    jax: Any, equipment: Equipment, is_plain: bool, penalty: float, size: float, layers: Layers, batch: Batch
) -> tuple[Array, tuple[Array, Array]]:
    """Eq. 28. The cost is that of the repaired schedule, so the network gains nothing by energy that is not there."""
    xp, stores, site, (inputs, day, actual, worth) = jax.numpy, equipment.stores, equipment.site, batch
    raw = forward(xp, layers, inputs, site.calendar.per_day)
    proposal = enforce(xp, equipment, day, raw, is_plain)
    flows, levels = repair(xp, stores, day, proposal.flows, jax.lax.scan)
    readings = day.readings | actual
    orders = {name: value * readings.get(f"{name}.available", 1.0) for name, value in proposal.setpoints.items()}
    balance = Balance(xp, equipment, readings, orders | store_orders(xp, stores, flows))
    meters = {grid: (day.active * balance.powers[grid])[:, :1] for grid in proposal.margins}
    day = day._replace(readings=readings | positions_of(xp, equipment, meters, proposal))
    costs, after = settle(xp, equipment, day, balance, flows, levels, worth)
    unbalanced = site.calendar.hours * sum(xp.abs(surplus) for surplus in balance.surplus.values())
    outcomes = (costs + site.hold_cost(equipment.price_scale) * day.active * unbalanced).sum(axis=-1) + after
    cost = (outcomes[:, 1:] if outcomes.shape[1] > 1 else outcomes).mean()  # the first is the forecast
    cut = xp.abs(proposal.flows - flows).sum() / len(raw)  # eq. 27
    saturation = 0.0 if is_plain else SATURATION * (raw**2).sum(axis=-1).mean()
    return (cost + penalty * cut) / size + saturation, (cost, cut)
