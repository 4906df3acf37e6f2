"""Steps and ramps in the code, the carrier or both."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numba import njit

from ..errors import InputError
from ..signals import Floats
from .signals import Ranging
from .statistics import Innovation

# The share of a fault that goes to the code, and to the carrier.
_SHARES = {"code": (1.0, 0.0), "carrier": (0.0, 1.0), "both": (1.0, 1.0), "ionosphere": (0.5, -0.5)}
_IN_PLACE = "any of these four takes the place of `shape` and `target`, and `fault` multiplies them"


class StepAndRamp(NamedTuple):
    """What a fault of size 1 adds to one signal."""

    step_m: float
    ramp_m_per_s: float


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
    code_step_m: Annotated[float, _IN_PLACE] = 0.0
    code_ramp_m_per_s: Annotated[float, "as `code_step_m`"] = 0.0
    carrier_step_m: Annotated[float, "as `code_step_m`"] = 0.0
    carrier_ramp_m_per_s: Annotated[float, "as `code_step_m`"] = 0.0

    @property
    def _has_four_values(self) -> bool:
        return any((self.code_step_m, self.code_ramp_m_per_s, self.carrier_step_m, self.carrier_ramp_m_per_s))

    def _check_fault(self) -> None:
        for name in ("shape", "target", "step_m"):
            if self._has_four_values and getattr(self, name) != getattr(FaultShape, name):
                raise InputError(
                    f"`{name}` would have no effect, since the steps and ramps of the code and the carrier are given "
                    "one by one. Remove it."
                )

    @property
    def _code_and_carrier(self) -> tuple[StepAndRamp, StepAndRamp]:
        if self._has_four_values:
            code = StepAndRamp(self.code_step_m, self.code_ramp_m_per_s)
            return code, StepAndRamp(self.carrier_step_m, self.carrier_ramp_m_per_s)
        code_share, carrier_share = _SHARES[self.target]
        if self.shape == "ramp":
            return StepAndRamp(0.0, code_share), StepAndRamp(0.0, carrier_share)
        return StepAndRamp(code_share, 0.0), StepAndRamp(carrier_share, 0.0)

    @property
    def _divergence(self) -> StepAndRamp:
        code, carrier = self._code_and_carrier
        return StepAndRamp(code.step_m - carrier.step_m, code.ramp_m_per_s - carrier.ramp_m_per_s)

    @property
    def fault_unit(self) -> str:
        """The unit of `fault`: m/s for a ramp, m for a step, or a multiple of the four values."""
        if self._has_four_values:
            return "times the given steps and ramps"
        return "m/s" if self.shape == "ramp" else "m"

    @property
    def divergence_share(self) -> float:
        """How much of a fault on `target` shows in code minus carrier: 1, −1 or 0."""
        code, carrier = _SHARES[self.target]
        return code - carrier

    def add_fault(self, signals: Ranging, sizes: Floats, onset: int, epochs: int) -> None:
        """Add, in place, a fault of each of `sizes` to the first rows, from epoch `onset` to `onset + epochs`."""
        interval_s = float(signals.interval_s or 1.0)
        stop = signals.values.shape[1] if self.hold_offset else min(onset + epochs + 1, signals.values.shape[1])
        for values, fault, share in (
            (signals.values, self._divergence, self.divergence_share),
            (signals.carrier_m, self._code_and_carrier[1], _SHARES[self.target][1]),
        ):
            if any(fault):
                slope_m, offset_m = fault.ramp_m_per_s * interval_s, share * self.step_m
                _add(values, sizes, float(fault.step_m), slope_m, offset_m, onset, epochs, stop)

    def smoothed_error_m(self, size: float, onset: int, epochs: int, interval_s: float, smoothing_s: float) -> Floats:
        """Compute what a fault adds to the error of the carrier-smoothed range.

        The ionosphere's present delay is no error, since the differential correction removes it. What remains of an
        ionospheric ramp of d m/s is the filter's lag, d·τ·(1 − exp(−t/τ)).

        Args:
            size: Of the fault, in `fault_unit`.
            onset: The epoch at which it starts.
            epochs: How many more it lasts.
            interval_s: The time between epochs.
            smoothing_s: The time constant τ of the Hatch filter.

        Returns:
            (onset + epochs + 1,), in m.
        """
        alone = Ranging(np.zeros((1, onset + epochs + 1)), interval_s, carrier_m=np.zeros((1, onset + epochs + 1)))
        self.add_fault(alone, np.array([size]), onset, epochs)
        lag_m = Innovation(smoothing_s).smoothing_lag_m(alone)[0]
        return -lag_m if self.target == "ionosphere" else alone.code_m[0] - lag_m


@njit(cache=True)
def _add(
    values: Floats, sizes: Floats, step: float, slope: float, offset: float, onset: int, epochs: int, stop: int
) -> None:
    for row in range(len(sizes)):
        for k in range(onset, stop):
            values[row, k] += sizes[row] * (step + slope * min(k - onset, epochs)) + offset
