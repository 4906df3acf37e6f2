"""How far a filter is from the best possible."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ....algorithms.gaussian.kalman_filter import Kalman
from ....campaigns.harness.batch import Batch
from ....campaigns.harness.outcomes import Outcomes
from ....campaigns.metrics.accuracy import Components, chosen_columns, estimation_errors, mean_over
from ....sim.errors import InputError


@dataclass(frozen=True)
class ErrorRatio:
    """The RMS error over that of the optimal Kalman filter, on `gaussian.state_space`: 1 is the best possible.

        ratio² = mean of e² / P

    The mean runs over the states and the evaluation window. P is the optimal filter's variance of that state at that
    epoch with no fault, so the states may have any units. Only a smoother can come out below 1.
    """

    components: Components = None

    kind: ClassVar[str] = "rms"

    def measure(self, batch: Batch) -> Outcomes:
        errors = estimation_errors(batch)
        columns = chosen_columns("gaussian.error_ratio", self.components, errors.shape[2])
        least = np.einsum("eii->ei", Kalman().covariances(batch.signals)[0])[:, columns]
        if not (least > 0).all():
            raise InputError(
                "The optimal filter knows a state exactly, so it has no ratio. Set `components` without it."
            )
        return mean_over(np.mean(errors[:, :, columns] ** 2 / least, axis=2), batch.watched())
