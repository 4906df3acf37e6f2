"""The Kalman filter of a known linear model: the best that any filter can do on it."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy import special

from ...sim.errors import InputError
from ...sim.gaussian.state_space import StateSpaceSignals
from ...sim.parameters import NonNegative, Positive, Probability
from ...sim.signals import Floats, Signals
from .. import kalman
from ..outputs import Detection, Estimate


@dataclass(frozen=True)
class Kalman:
    """The Kalman filter on the scenario's own model. With no fault, no filter has a smaller mean square error.

    It starts at zero with the initial covariance, and at each epoch predicts and then updates. As a detector it tests
    the m innovations y of each epoch, whose covariance is S, and takes them in whatever the result:

        score = sqrt(yᵀ·S⁻¹·y / limit),   P(χ²(m) > limit) = false_alarm_per_epoch
    """

    process_factor: Annotated[NonNegative, "multiplies Q, to try a wrong tuning"] = 1.0
    measurement_factor: Annotated[Positive, "multiplies R"] = 1.0
    false_alarm_per_epoch: Annotated[Probability, "sets the limit of the score"] = 1e-6

    def estimate(self, signals: Signals) -> Estimate:
        """Filter each trial.

        Args:
            signals: `StateSpaceSignals`.

        Returns:
            The states (trials, epochs, n), with their covariance, the innovations and theirs.
        """
        states, innovations, _ = self._filter(signals)
        P, S = (np.broadcast_to(each, (len(states), *each.shape)) for each in self.covariances(signals))
        return Estimate(states, covariance=P, innovation=innovations, innovation_covariance=S)

    def score(self, signals: Signals) -> Detection:
        """Test each epoch's innovations.

        Args:
            signals: `StateSpaceSignals`.

        Returns:
            Scores (trials, epochs), with yᵀ·S⁻¹·y as the `statistic`, and the states as the `estimate`.
        """
        states, innovations, squares = self._filter(signals)
        limit = special.chdtri(innovations.shape[2], self.false_alarm_per_epoch)
        return Detection(np.sqrt(squares / limit), statistic=squares, estimate=states)

    def covariances(self, signals: Signals) -> tuple[Floats, Floats]:
        """What the filter claims. That does not depend on the measurements.

        Args:
            signals: `StateSpaceSignals`.

        Returns:
            The covariance of the states after each update, (epochs, n, n), and of the innovations, (epochs, m, m).
        """
        F, Q, H, R, P = self._model(signals)
        (m, n), epochs = H.shape, signals.values.shape[1]
        x, z, y, work = np.zeros(n), np.zeros(m), np.zeros(m), kalman.workspace(n, m)
        updated, predicted = np.empty((epochs, n, n)), np.empty((epochs, n, n))
        for epoch in range(epochs):
            kalman.predict(x, P, F, Q, work)
            predicted[epoch] = P
            kalman.update(x, P, z, H, R, y, work, math.inf)
            updated[epoch] = P
        return updated, H @ predicted @ H.T + R

    def _model(self, signals: Signals) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        if not isinstance(signals, StateSpaceSignals):
            raise InputError(
                "The Kalman filter takes its model from the signals. Use the scenario gaussian.state_space."
            )
        Q = self.process_factor * signals.process_covariance
        R = self.measurement_factor * signals.measurement_covariance
        return signals.transition, Q, signals.observation, R, signals.initial_covariance.copy()

    def _filter(self, signals: Signals) -> tuple[Floats, Floats, Floats]:
        F, Q, H, R, P = self._model(signals)
        trials, epochs = signals.values.shape[:2]
        each_F, each_Q = (np.broadcast_to(matrix, (epochs, *F.shape)) for matrix in (F, Q))
        try:
            return kalman.filter_batch(signals.values, np.zeros((trials, len(F))), P, each_F, each_Q, H, R)
        except np.linalg.LinAlgError:
            raise InputError(
                "The model predicts a measurement exactly, so the Kalman gain is not defined. Give "
                "measurement_covariance a variance above 0 in every direction."
            ) from None
