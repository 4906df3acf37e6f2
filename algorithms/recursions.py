"""First-order recursions over (trials, epochs), from a zero start. A NaN input stays NaN from there on."""

import numpy as np
from numba import njit

from ..sim.signals import Floats


@njit(cache=True)
def cusum(x: Floats, allowance: float) -> Floats:
    """C[k] = max(0, C[k-1] + x[k] - allowance)"""
    sums = np.empty(x.shape)
    for trial in range(x.shape[0]):
        total = 0.0
        for k in range(x.shape[1]):
            total += x[trial, k] - allowance
            total = 0.0 if total < 0.0 else total
            sums[trial, k] = total
    return sums


@njit(cache=True)
def exponential_average(x: Floats, weight: float) -> Floats:
    """z[k] = (1 - weight)·z[k-1] + weight·x[k]"""
    averages = np.empty(x.shape)
    for trial in range(x.shape[0]):
        z = 0.0
        for k in range(x.shape[1]):
            z = (1.0 - weight) * z + weight * x[trial, k]
            averages[trial, k] = z
    return averages
