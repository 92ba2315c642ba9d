"""The plant's power flows: AC by Newton-Raphson on power-grid-model, and DC."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.base.arrays import Floats
from twin.networks.power.circuit import Circuit, Complexes

# The circuit is per unit, so any one rated voltage will do for all of it.
_VOLTS = 1e4
_BASE_OHM = _VOLTS**2 / 1e3


@dataclass(frozen=True, slots=True)
class Flow:
    """The result of one power flow."""

    loss_kw: float
    voltages_pu: Floats
    lines_kva: Floats
    """At whichever end of each line carries more."""
    angles_rad: Floats
    converged: bool = True


class AcFlow:
    """The AC power flow of a circuit, by power-grid-model."""

    def __init__(self, circuit: Circuit) -> None:
        import power_grid_model as pgm

        self._circuit, self._pgm, self._ids = circuit, pgm, 0
        count, impedance, shunt = len(circuit.buses), circuit.impedance * _BASE_OHM, circuit.shunt / _BASE_OHM
        buses, (start, end) = np.arange(count), circuit.ends
        branches = {"from_node": start, "to_node": end, "from_status": 1, "to_status": 1}
        branches |= {"r1": impedance.real, "x1": impedance.imag, "g1": 0, "b1": circuit.charging / _BASE_OHM}
        branches |= {"k": abs(circuit.tap), "theta": np.angle(circuit.tap), "sn": 0}
        stiff = {"node": circuit.slack, "status": 1, "u_ref": circuit.held, "u_ref_angle": 0, "sk": 1e40}
        constant_power = {"node": buses, "status": 1, "type": 0, "p_specified": 0, "q_specified": 0}
        tables = {
            "node": self._table("node", count, u_rated=_VOLTS),
            "generic_branch": self._table("generic_branch", len(start), **branches),
            "source": self._table("source", len(circuit.slack), **stiff),
            "shunt": self._table("shunt", count, node=buses, status=1, g1=shunt.real, b1=shunt.imag, g0=0, b0=0),
            "sym_gen": self._table("sym_gen", count, **constant_power),
        }
        self._model = pgm.PowerGridModel(tables)
        self._update = pgm.initialize_array("update", "sym_gen", count)
        self._update["id"] = tables["sym_gen"]["id"]

    def solve(self, injections: Complexes) -> Flow:
        """Where there is no solution, the figures are those with each load as a constant impedance."""
        from power_grid_model.errors import PowerGridError

        self._update["p_specified"], self._update["q_specified"] = 1e3 * injections.real, 1e3 * injections.imag
        self._model.update(update_data={"sym_gen": self._update})
        for method in ("newton_raphson", "linear"):
            try:
                result = self._model.calculate_power_flow(
                    calculation_method=method, max_iterations=30, output_component_types=["node", "generic_branch"]
                )
            except PowerGridError:
                continue
            voltages, lines = result["node"]["u_pu"], result["generic_branch"]
            loss = (lines["p_from"] + lines["p_to"]).sum() / 1e3 + self._circuit.shunt.real @ voltages**2
            if np.isfinite(loss):
                carried = np.maximum(lines["s_from"], lines["s_to"]) / 1e3
                return Flow(
                    float(loss), voltages, carried, result["node"]["u_angle"], converged=method == "newton_raphson"
                )
        dead = np.zeros(len(injections))
        return Flow(0.0, dead, np.zeros(len(self._circuit.lines)), dead, converged=False)

    def _table(self, component: str, count: int, **columns: Any) -> Any:
        table = self._pgm.initialize_array("input", component, count)
        table["id"] = self._ids + np.arange(count)
        self._ids += count
        for name, values in columns.items():
            table[name] = values
        return table


class DcFlow:
    """Active power alone, at 1 pu everywhere. Only shunts lose any."""

    def __init__(self, circuit: Circuit) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._circuit = circuit
        start, end = circuit.ends
        # Only a radial network may have a line without reactance, and there the flows do not depend on it.
        reactance = np.where(circuit.impedance.imag == 0, abs(circuit.impedance), circuit.impedance.imag)
        self._susceptance = 1 / (reactance * abs(circuit.tap))
        buses = sparse.eye_array(len(circuit.buses), format="csr")[:, circuit.free]
        self._across = buses[start] - buses[end]
        self._angles = splu((self._across.T @ sparse.diags_array(self._susceptance) @ self._across).tocsc()).solve

    def solve(self, injections: Complexes) -> Flow:
        circuit = self._circuit
        shifted = self._susceptance * np.angle(circuit.tap)
        angles = self._angles((injections - circuit.shunt).real[circuit.free] + self._across.T @ shifted)
        carried = abs(self._susceptance * (self._across @ angles) - shifted)
        by_bus = np.zeros(len(injections))
        by_bus[circuit.free] = angles
        return Flow(float(circuit.shunt.real.sum()), np.ones(len(injections)), carried, by_bus)
