"""The response spectrum of an accelerogram."""

from collections.abc import Sequence

import numpy as np
from numba import njit
from scipy import linalg

from ..errors import InputError
from ..signals import Floats


def response_spectrum(
    acceleration: Floats, interval_s: float, periods_s: Sequence[float] | Floats, damping: float = 0.05
) -> Floats:
    """Pseudo-spectral acceleration ω²·max|x| in the input's unit: (..., epochs) gives (..., periods).

        x″ + 2·ζ·ω·x′ + ω²·x = −a(t),   ω = 2π/T,   from rest

    Each step is exact for an acceleration that runs straight between samples (Nigam and Jennings' method).
    """
    omega = 2 * np.pi / np.asarray(periods_s, dtype=np.float64)
    if not (omega.ndim == 1 and np.all((omega > 0) & (omega < np.inf)) and 0 <= damping < 1 and interval_s > 0):
        raise InputError("A response spectrum needs positive periods and interval, and a damping from 0 to below 1.")
    # The state is (ω²·x, ω·x′, a, its rise over the step), with time in steps.
    rates = np.zeros((len(omega), 4, 4))
    rates[:, :2, :3] = (omega * interval_s)[:, None, None] * np.array([[0, 1, 0], [-1, -2 * damping, -1]])
    rates[:, 2, 3] = 1.0
    steps = np.ascontiguousarray(np.asarray(linalg.expm(rates))[:, :2].transpose(1, 2, 0))
    rows = np.ascontiguousarray(acceleration, dtype=np.float64).reshape(-1, np.shape(acceleration)[-1])
    if not np.isfinite(rows).all():
        raise InputError("The acceleration holds NaN or infinity. For a response spectrum, take a span with no gaps.")
    return _peaks(rows, steps).reshape(*np.shape(acceleration)[:-1], len(omega))


@njit(cache=True, fastmath=True)
def _peaks(a: Floats, M: Floats) -> Floats:
    count = M.shape[2]
    peaks = np.zeros((len(a), count))
    for row in range(len(a)):
        x, v, peak = np.zeros(count), np.zeros(count), np.zeros(count)
        for k in range(a.shape[1] - 1):
            now, rise = a[row, k], a[row, k + 1] - a[row, k]
            for j in range(count):
                moved = M[0, 0, j] * x[j] + M[0, 1, j] * v[j] + M[0, 2, j] * now + M[0, 3, j] * rise
                v[j] = M[1, 0, j] * x[j] + M[1, 1, j] * v[j] + M[1, 2, j] * now + M[1, 3, j] * rise
                x[j] = moved
                peak[j] = max(peak[j], abs(moved))
        for j in range(count):
            peaks[row, j] = peak[j]
    return peaks
