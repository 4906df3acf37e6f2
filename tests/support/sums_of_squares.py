"""Tests on sums of squares, alone or in one score with another test. Each monitor alarms with probability 1e-8."""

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


def _beside_an_f_test(x):
    """Most alarms come from the ratio. It is independent of the sum."""
    return np.maximum(
        _chi_square(x, RATE / 100),
        _squares(x[:, 12:]) / 18 / (_squares(x[:, :12]) / 12) / special.fdtri(18, 12, 1 - 0.99 * RATE),
    )


def _beside_a_t_test(x):
    t = np.abs(x.mean(axis=1)) / x.std(axis=1, ddof=1) * math.sqrt(x.shape[1])
    return np.maximum(_chi_square(x, RATE / 10), t / -special.stdtrit(x.shape[1] - 1, 0.45 * RATE))


# name: (noise values, score)
PROBLEMS = {
    "all of 200 values": (200, _chi_square),
    "yes/no on 60 values": (60, lambda x: _chi_square(x) > 1),
    "8 of 12 values": (12, lambda x: _chi_square(x[:, :8])),
    "90 of 100 values": (100, lambda x: _chi_square(x[:, :90])),
    "10 of 100 values": (100, lambda x: _chi_square(x[:, :10])),
    "too quiet": (30, lambda x: special.chdtri(30, 1 - RATE) / _squares(x)),
    "beside a hidden mean test": (16, _beside_a_mean),
    "beside an F-test": (30, _beside_an_f_test),
    "beside a t-test": (8, _beside_a_t_test),
}


class Monitor:
    def __init__(self, problem, yes_or_no=False, named=False):
        self.named = named
        graded = PROBLEMS[problem][1]
        self.statistic = (lambda x: graded(x) > 1) if yes_or_no else graded

    def score(self, signals):
        score = np.broadcast_to(self.statistic(signals.values)[:, None], signals.values.shape)
        return {"squares": score} if self.named else score
