"""One setpoint in the form that one of its outputs asks for: a number in the device's unit, or a mode word."""

from math import ceil, floor

from twin.base.keys import Key
from twin.site.model import Site
from twin.site.signals import AMPERES, Output

NO_POWER = 1e-6
"""A smaller setpoint is the solver's rounding, and has no direction."""


class OutputFormat:
    """Turns values of the setpoint `key` into payloads."""

    def __init__(self, site: Site, key: str, output: Output) -> None:
        self.key, self.output = key, output
        self._conversion = site.wiring.scaling("outputs", key, output)
        self._control = site.controls[key]
        self._min_kw: float = getattr(site.parts[Key(key).part], "min_kw", 0.0) if key.endswith(".power_kw") else 0.0

    def payload(self, setpoint: float) -> str | float:
        output = self.output
        sign = "zero" if abs(setpoint) < NO_POWER else "positive" if setpoint > 0 else "negative"
        if output.words:
            word: str | int = getattr(output.words, sign)
            return word
        if output.only not in (None, sign):
            setpoint = 0.0
        value = self._conversion.outward(self._in_whole_steps(setpoint) if output.unit == AMPERES else setpoint)
        value = round(abs(value) if output.unsigned or output.only else value, output.decimals) + 0.0
        return value if output.decimals else int(value)

    def _in_whole_steps(self, kw: float) -> float:
        """A step of current is coarse, 0.69 kW on three phases. More than the setpoint could blow the fuse that it was
        chosen to keep, and less than its minimum would stop a wallbox."""
        step = abs(self._conversion.factor) / 10**self.output.decimals
        steps = floor((abs(kw) + NO_POWER) / step)
        if kw > max(self._min_kw - NO_POWER, NO_POWER):
            least, most = ceil((self._min_kw - NO_POWER) / step), floor((self._control.upper + NO_POWER) / step)
            steps = min(max(steps, least), most)
        return steps * step if kw > 0 else -steps * step
