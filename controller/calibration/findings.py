"""What a calibration says of one device."""

from dataclasses import dataclass, field
from math import floor, isfinite, log10

CLEAR = 1.5
"""A change is proposed once the site file is this many margins off: three standard errors, so seldom by chance."""
MATERIAL = 0.005
"""Nor is one proposed for less than this share of the value."""
FEWEST = 24
"""The fewest samples that are fitted."""


class CannotTell(Exception):
    """The data say nothing of a device. The message says why."""


@dataclass(frozen=True)
class Estimate:
    """A fitted value with its margin of error."""

    value: float
    margin: float
    """Half the width of its 95 % interval."""

    def differs_from(self, stated: float, least: float = 0.0) -> bool:
        return abs(self.value - stated) > max(CLEAR * self.margin, MATERIAL * abs(stated), least)

    @property
    def decimals(self) -> int:
        """Enough for two digits of the margin, but for no more than four of the value."""
        finest = max(self.margin / 10, abs(self.value) / 1000, 1e-5)
        return max(-floor(log10(finest)), 0)

    @property
    def rounded(self) -> float:
        return round(self.value, self.decimals) + 0.0


@dataclass(frozen=True)
class Constant:
    """One key of a device: what the site file states, and what the data say."""

    key: str
    stated: float
    estimate: Estimate | None
    """None where the data cannot tell."""


@dataclass
class Finding:
    """The fitted constants of one device, with the changes that they call for."""

    device: str
    constants: list[Constant] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    changes: dict[str, float] = field(default_factory=dict)
    """The proposal, by key of the device's table. `gains.add` is a key inside a value."""

    def cannot_tell(self, why: str, **stated: float) -> None:
        self.constants += [Constant(key, value, None) for key, value in stated.items()]
        self.remarks.append(f"Cannot tell {', '.join(stated)}: {why}.")

    def tell(self, key: str, stated: float, estimate: Estimate, widest: float, least: float = 0.0) -> bool:
        """Records an estimate whose margin is at most `widest`, and says whether it calls for a change."""
        if not (isfinite(estimate.value) and estimate.margin <= widest):
            self.cannot_tell("there is too little movement for the noise. A longer journal may do", **{key: stated})
            return False
        self.constants.append(Constant(key, stated, estimate))
        return estimate.differs_from(stated, least)

    def propose(self, key: str, stated: float, estimate: Estimate, widest: float, least: float = 0.0) -> None:
        if self.tell(key, stated, estimate, widest, least):
            self.changes[key] = estimate.rounded


def require_samples(count: int, what: str) -> None:
    if count < FEWEST:
        raise CannotTell(f"{count} samples have {what}, and it takes {FEWEST}")
