"""Tests on sums of squares, for which importance sampling may scale the noise. Each alarms with probability 1e-8."""

import math

import numpy as np
from scipy import special

RATE = 1e-8


def _squares(x):
    return np.einsum("te,te->t", x, x)


def _chi_square(x, rate=RATE):
    return _squares(x) / special.chdtri(x.shape[1], rate)


def _beside_a_mean(x):
    """A tenth of the alarms come from the sum of squares. The rest give no warning, and 0.1% of those overlap."""
    return np.where(x.sum(axis=1) / math.sqrt(x.shape[1]) > -special.ndtri(0.9 * RATE), 2.0, _chi_square(x, RATE / 10))


# name: (noise values, score)
PROBLEMS = {
    "all of 200 values": (200, _chi_square),
    "yes/no on 60 values": (60, lambda x: _chi_square(x) > 1),
    "8 of 12 values": (12, lambda x: _chi_square(x[:, :8])),
    "90 of 100 values": (100, lambda x: _chi_square(x[:, :90])),
    "10 of 100 values": (100, lambda x: _chi_square(x[:, :10])),
    "too quiet": (30, lambda x: special.chdtri(30, 1 - RATE) / _squares(x)),
    "beside a hidden mean test": (16, _beside_a_mean),
}


class Monitor:
    def __init__(self, problem):
        self.statistic = PROBLEMS[problem][1]

    def score(self, signals):
        return np.broadcast_to(self.statistic(signals.values)[:, None], signals.values.shape)
