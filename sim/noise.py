"""Noise processes as pure functions of standard normal values. Time runs along the last axis."""

import math

import numpy as np
from numba import njit
from scipy import special

from .signals import Floats, Integers


def uniform(normal: Floats) -> Floats:
    """Uniform values in [0, 1), through the normal CDF."""
    return np.minimum(special.ndtr(normal), 1.0 - 2.0**-53)


def choice(normal: Floats, count: int) -> Integers:
    """Equally likely integers from 0 to count - 1."""
    return np.minimum((uniform(normal) * count).astype(np.int64), count - 1)


def gauss_markov(normal: Floats, tau_epochs: float) -> Floats:
    """A first-order Gauss-Markov process of unit variance, in steady state from its first value.

    x[0] = w[0];  x[k] = a·x[k-1] + sqrt(1 - a²)·w[k],  a = exp(-1/tau_epochs)
    """
    rows = np.ascontiguousarray(normal, dtype=np.float64).reshape(-1, normal.shape[-1])
    return _gauss_markov_rows(rows, math.exp(-1.0 / tau_epochs)).reshape(normal.shape)


@njit(cache=True)
def _gauss_markov_rows(w: Floats, a: float) -> Floats:
    x = np.empty_like(w)
    drive = math.sqrt(1.0 - a * a)
    for row in range(w.shape[0]):
        state = 0.0
        for k in range(w.shape[1]):
            state = a * state + drive * w[row, k] if k else w[row, 0]
            x[row, k] = state
    return x
