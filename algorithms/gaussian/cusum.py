from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from ...sim.parameters import NonNegative, Positive
from ...sim.signals import Signals
from ..outputs import Detection
from ..recursions import cusum


@dataclass(frozen=True)
class Cusum:
    """Page's CUSUM from a zero start: C = max(0, C ± x - k), with an alarm at h."""

    k: Annotated[NonNegative, "allowance: half the shift of interest, in sigmas"] = 0.5
    h: Annotated[Positive, "threshold, in sigmas"] = 4.0
    sides: Annotated[Literal[1, 2], "1 watches for a rise only"] = 2

    def score(self, signals: Signals) -> Detection:
        sums = cusum(signals.values, self.k)
        if self.sides == 2:
            np.maximum(sums, cusum(-signals.values, self.k), out=sums)
        return Detection(sums / self.h, statistic=sums)
