"""A B matrix's keys, and the checks that it is a loss matrix."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from twin.base.arrays import Floats
from twin.base.calendar import Calendar
from twin.base.errors import KeyProblem, quoted
from twin.base.schema import Number
from twin.devices.base import Node
from twin.networks.base import Network

MOST_BUSES = 100
REFERENCE = "reference"
"""The node against which losses are reckoned: the centre of the load."""
_ROUNDING = 1e-9

Coefficients = Annotated[list[Annotated[float, Field(ge=-1000, le=1000)]], Field(max_length=MOST_BUSES)]


class BMatrixSpec(Network):
    """The loss coefficients of the site file. The program is written from these."""

    buses: Annotated[list[Node], Field(min_length=1, max_length=MOST_BUSES)]
    """The nodes, in the order of the matrix."""
    b_per_mw: Annotated[list[Coefficients], Field(max_length=MOST_BUSES)]
    """The matrix B by rows, in 1/MW: with the buses' powers P in MW, P·B·P MW are lost. Its symmetric part is used.
    Divide a matrix in per unit by its base in MVA."""
    b_linear: Coefficients | None = None
    """For each bus, the share of its power that is lost on top."""
    b_constant_kw: Number = 0.0
    """What is lost on top at all times."""
    tolerance: Annotated[float, Field(ge=1e-5, le=0.1)] = 0.005
    """The most by which the controller overrates the losses, as a share of P·B·P with every bus at its largest power.
    A quarter of it takes twice as many linear pieces."""

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        super().prepare(folder, calendar)
        count = len(self.buses)
        for place, bus in enumerate(self.buses):
            if bus in (REFERENCE, *self.buses[:place]):
                raise KeyProblem("buses", f"the name {quoted(bus)} is taken", "Give each bus a name of its own.")
        lengths = [("b_per_mw", "the number of rows", len(self.b_per_mw))]
        lengths += [("b_per_mw", f"the length of row {n}", len(row)) for n, row in enumerate(self.b_per_mw, 1)]
        for key, what, length in [*lengths, ("b_linear", "its length", len(self.linear))]:
            if length != count:
                raise KeyProblem(key, f"{what} is {length}, but 'buses' lists {count}", "Give one for each bus.")
        weights, directions = np.linalg.eigh(self.per_kw)
        if weights[0] < -_ROUNDING * weights[-1]:
            bus = self.buses[int(abs(directions[:, 0]).argmax())]
            problem = f"the matrix is not positive semi-definite: it has the eigenvalue {1000 * weights[0]:.3g}"
            raise KeyProblem("b_per_mw", problem, f"Check its signs and digits, first those of bus {quoted(bus)}.")
        if abs(self.linear).max() >= 1:
            raise KeyProblem("b_linear", "a share is not between -1 and 1", "Write 2 % as 0.02.")

    @property
    def per_kw(self) -> Floats:
        """The symmetric part of B, for powers in kW."""
        matrix = np.array(self.b_per_mw) / 1000
        return (matrix + matrix.T) / 2

    @property
    def linear(self) -> Floats:
        return np.zeros(len(self.buses)) if self.b_linear is None else np.array(self.b_linear)

    def nodes(self) -> list[str]:
        return [*self.buses, REFERENCE]
