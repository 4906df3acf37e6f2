"""Steps and ramps in the code, the carrier or both."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from ..signals import Floats
from .signals import Ranging

# The share of a fault that goes to the code, and to the carrier.
_SHARES = {"code": (1.0, 0.0), "carrier": (0.0, 1.0), "both": (1.0, 1.0), "ionosphere": (0.5, -0.5)}


@dataclass(frozen=True, kw_only=True)
class FaultShape:
    """What a fault looks like. Its size comes from the requirement."""

    shape: Annotated[Literal["ramp", "step"], "`fault` is a rate in m/s, or a step in m"] = "ramp"
    step_m: Annotated[float, "a further step at the onset of every fault"] = 0.0
    target: Annotated[
        Literal["code", "carrier", "both", "ionosphere"],
        "where the fault goes; the ionosphere adds half to the code and takes half from the carrier",
    ] = "code"
    hold_offset: Annotated[bool, "when the fault ends, the error that it has built up stays"] = False

    @property
    def fault_unit(self) -> str:
        return "m/s" if self.shape == "ramp" else "m"

    @property
    def divergence_share(self) -> float:
        """How much of the fault shows in code minus carrier: 1, −1 or 0."""
        code, carrier = _SHARES[self.target]
        return code - carrier

    def add_fault(self, signals: Ranging, sizes: Floats, onset: int, epochs: int, rows: slice = slice(None)) -> None:
        """Add, in place, faults of `sizes` (rows,) from epoch `onset` to `onset + epochs`, both included."""
        left = signals.values.shape[1] - onset
        n = np.minimum(np.arange(left if self.hold_offset else min(epochs + 1, left)), epochs)
        profile = n * signals.interval_s if self.shape == "ramp" else np.ones(len(n))
        error_m, span = np.outer(sizes, profile) + self.step_m, np.s_[rows, onset : onset + len(n)]
        signals.values[span] += self.divergence_share * error_m
        if share := _SHARES[self.target][1]:
            signals.carrier_m[span] += share * error_m
