"""The controller's three linear models of power flow, which differ in little.

Give each bus the complex number `level + j·angle`. The conjugate of a line's power is then its admittance times the
difference between its ends: Pan's eq. 19c and 19d in one. For `linear-ac` the level is the voltage. For `lindistflow`
it is half the voltage's square, which on a tree gives Li's equations. For `dc` the admittance is that of the reactance
alone, and reactive power and levels play no part (Peng's eq. 34).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from twin.base.arrays import Floats
from twin.base.errors import InputError
from twin.networks.power.circuit import LEAST_IMPEDANCE, Circuit, Complexes
from twin.networks.power.spec import FlowModel

_MOST_LEVEL, _MOST_ANGLE = 0.2, 1.0


class Response(NamedTuple):
    """Each has a column for each pattern of injections."""

    buses: Complexes
    """`level + j·angle`."""
    lines: Complexes
    """`kW + j·kvar`, from start to end."""

    @property
    def capacity(self) -> Floats:
        """The multiple of each pattern beyond which no network is run."""
        strain = np.maximum(abs(self.buses.real) / _MOST_LEVEL, abs(self.buses.imag) / _MOST_ANGLE)
        return 1 / np.maximum(strain.max(axis=0), 1e-9)


class LinearFlow:
    """A linear power flow, factorised once for any number of injection patterns."""

    def __init__(self, circuit: Circuit, model: FlowModel) -> None:
        self.circuit, self.model = circuit, model
        impedance, count = circuit.impedance, len(circuit.lines)
        if model == "dc":
            reactance = np.where(abs(impedance.imag) < LEAST_IMPEDANCE, abs(impedance), impedance.imag)
            impedance = 1j * reactance * abs(circuit.tap)
        self._admittance = 1 / impedance[:, None]
        places = np.tile(np.arange(count), 2), circuit.ends.ravel()
        self._incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), places), (count, len(circuit.buses)))
        self._factors = factorise(circuit, self._incidence.T @ self._incidence.multiply(self._admittance))

    def level(self, voltage: Any) -> Any:
        return voltage**2 / 2 if self.model == "lindistflow" else voltage

    def voltage(self, level: Any) -> Any:
        return np.sqrt(2 * level) if self.model == "lindistflow" else level

    def response(self, injections: Complexes) -> Response:
        """What patterns of injections, by bus and pattern, add to the network at rest."""
        return self._solve(injections, np.zeros(injections.shape, dtype=complex), 0.0)

    def at_rest(self) -> Response:
        """With no load and no device: what the slack, taps, shunts, charging and the file's generators bring about."""
        circuit = self.circuit
        charging = abs(self._incidence).T @ circuit.charging / 2
        injections = circuit.generation - circuit.shunt.conj() + 1j * charging
        buses, steps = np.zeros((len(circuit.buses), 1), dtype=complex), np.log(circuit.tap)[:, None]
        buses[circuit.slack, 0] = 1.0 if self.model == "dc" else self.level(circuit.held)
        return self._solve(injections[:, None], buses, 1j * steps.imag if self.model == "dc" else steps)

    def _solve(self, injections: Complexes, buses: Complexes, steps: Any) -> Response:
        def conjugate_flows() -> Complexes:
            return self._admittance * (self._incidence @ buses - steps)

        given = injections.real if self.model == "dc" else injections.conj()
        buses[self.circuit.free] = self._factors.solve(
            (given - self._incidence.T @ conjugate_flows())[self.circuit.free]
        )
        return Response(buses, conjugate_flows().conj())


def factorise(circuit: Circuit, admittances: Any) -> Any:
    """Factors of a bus matrix without the slack buses."""
    try:
        return splu(sparse.csr_array(admittances)[circuit.free][:, circuit.free].tocsc())
    except RuntimeError:
        problem, hint = "the impedances cancel, so there is no power flow", "Check the negative reactances."
        raise InputError(circuit.lines[0].row.path, problem, hint) from None
