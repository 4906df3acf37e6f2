"""A receiver's own Kalman filter: the first of the two in a cascade with a loosely coupled filter."""

import numpy as np

from ..signals import Floats

# Position and velocity over a second, and what a unit of white acceleration adds to their covariance.
_TRANSITION = np.kron([[1.0, 1.0], [0.0, 1.0]], np.eye(3))
_PROCESS = np.kron([[1 / 3, 1 / 2], [1 / 2, 1.0]], np.eye(3))


def filtered_fixes(fixes: Floats, covariance: Floats, walk_m_per_s_per_sqrt_s: float) -> tuple[Floats, Floats]:
    """Filter least-squares fixes at 1 Hz, (trials, epochs, 6), whose errors have the covariance (epochs, 6, 6).

    The model is a constant velocity with a random walk. Returns the filtered fixes and the covariance that the filter
    claims for each. That covariance does not tell that their errors last from one epoch to the next. An epoch with no
    fix gives none, and is the same in every trial.
    """
    filtered, claimed = fixes.copy(), covariance.copy()
    has_fix = ~np.isnan(fixes[0, :, 0])
    first = int(has_fix.argmax())
    x, P = fixes[:, first], covariance[first]
    for k in range(first + 1, len(has_fix)):
        x, P = x @ _TRANSITION.T, _TRANSITION @ P @ _TRANSITION.T + walk_m_per_s_per_sqrt_s**2 * _PROCESS
        if has_fix[k]:
            K = np.linalg.solve(P + covariance[k], P).T
            x, P = x + (fixes[:, k] - x) @ K.T, K @ covariance[k]
            filtered[:, k], claimed[k] = x, (P + P.T) / 2
    return filtered, claimed
