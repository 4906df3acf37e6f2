"""What the engine is asked to find out, and what it hands back."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Goal:
    """The limits that a measurement should clear or break. With neither, it is made once, at a fixed size.

    risk: the probability with which each end of the final interval may be wrong, all looks at the data together.
    """

    minimum: float | None = None
    maximum: float | None = None
    risk: float = 0.05
    method: str = "auto"
    min_trials: int | None = None
    max_trials: int | None = None
    quantile: float | None = None
    miss_probability: float = 1e-3
    plan: dict[str, float] = field(default_factory=dict)

    @property
    def limits(self) -> list[float]:
        return [limit for limit in (self.minimum, self.maximum) if limit is not None]

    def is_met(self, lower: float, upper: float) -> bool:
        # Written so that a NaN bound meets nothing.
        return (self.maximum is None or upper <= self.maximum) and (self.minimum is None or lower >= self.minimum)

    def is_broken(self, lower: float, upper: float) -> bool:
        return (self.maximum is not None and lower > self.maximum) or (
            self.minimum is not None and upper < self.minimum
        )

    def is_settled(self, lower: float, upper: float) -> bool:
        return self.is_met(lower, upper) or self.is_broken(lower, upper)


@dataclass(frozen=True)
class Evidence:
    """An estimate with its bounds, and how they were reached.

    reason: why this method, in words.
    accepted: an acceptance plan's decision, which takes the place of the bounds; None if it reached none.
    details: numbers for plots, `compare` and `replay`; docs/results.md lists them.
    """

    estimate: float | None
    lower: float = -math.inf
    upper: float = math.inf
    trials: int = 0
    method: str = "monte_carlo"
    reason: str = ""
    notes: tuple[str, ...] = ()
    trials_needed: int | None = None
    accepted: bool | None = None
    details: dict[str, Any] = field(default_factory=dict)
