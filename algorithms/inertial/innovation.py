"""The chi-square test of a GNSS/INS filter's innovations."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from scipy import special

from ...sim.parameters import Count, Probability
from ...sim.signals import Signals
from ..outputs import Detection
from .error_state_filter import forward_passes
from .mechanisation import ROW, inertial, states_from_rows


@dataclass(frozen=True)
class InnovationTest:
    """Alarms when GPS disagrees with what the INS predicts.

    For the innovations y of a loose or tight filter, with covariances S and m components in all over the window:

        score = sqrt(Σ yᵀ·S⁻¹·y / limit),   P(χ²(m) > limit) = false_alarm_per_epoch

    The filter takes in every measurement, so it follows a fault that grows slowly enough.

    References:
        Lee JaeWon, "Direct Georeferencing with Integrated GPS/INS for Aerial Surveys".
    """

    coupling: Annotated[Literal["loose", "tight"], "test fixes, or pseudoranges and their rates"] = "loose"
    false_alarm_per_epoch: Annotated[Probability, "sets the limit"] = 1e-6
    window_epochs: Annotated[Count, "innovations in the sum"] = 1

    def score(self, signals: Signals) -> Detection:
        """Test each epoch that has a measurement.

        Args:
            signals: `InertialSignals`, with ranges for tight coupling.

        Returns:
            Scores (trials, epochs), with the window's sum of normalised squares as the `statistic`, and the filter's
            navigation states (trials, epochs, 9) as the `estimate`.
        """
        signals = inertial(signals)
        rows, tests = np.empty((*signals.values.shape[:2], ROW)), np.empty((*signals.values.shape[:2], 2))
        for trial, record in enumerate(forward_passes(signals, self.coupling == "tight")):
            rows[trial], tests[trial] = record.rows, record.tests[:, :2]
        judged = tests[..., 1] > 0
        sums = np.cumsum(tests, axis=1)
        sums[:, self.window_epochs :] = sums[:, self.window_epochs :] - sums[:, : -self.window_epochs]
        square, freedom = np.maximum(sums[..., 0], 0), np.maximum(np.rint(sums[..., 1]).astype(int), 1)
        limits = special.chdtri(np.arange(1, freedom.max() + 1), self.false_alarm_per_epoch)
        states = states_from_rows(rows, signals.origin)
        return Detection(np.sqrt(square / limits[freedom - 1]), judged, statistic=square, estimate=states)
