"""White and power-law noise as a Kalman filter, so that generalised least squares takes linear time, gaps included.

The spectrum 1/f^α is a sum of Gauss-Markov processes whose time constants τ rise by equal factors, with variances in
proportion to τ^(α−1). The filter's normalised innovations are W·x, where WᵀW is the inverse of the noise's
covariance. The smoother's backward pass gives the product of such a vector with a step on every day at once.
Afterslip is a step less one of the decaying states, and a ramp is the mean of steps, so those follow from it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ....sim.signals import Floats

# The time constants of the filter's states. Factors of four follow a power law closely from days to decades.
TAUS_DAYS = np.array([0.0, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0])
# Snow and slow slip build up over weeks or months. Anything slower cannot be told from a wandering monument.
RAMP_SOLUTIONS = np.array([8, 16, 28, 48, 80, 128])
# The shapes of a shift are numbered: the step, then afterslip 1 − exp(−t/τ) for each τ, then the ramps.
STEP, FIRST_RAMP = 0, len(TAUS_DAYS)
SHAPES = FIRST_RAMP + len(RAMP_SOLUTIONS)


class Whitener(NamedTuple):
    """The filter's gains. State 0 is a level with no noise, which only carries a step through the backward pass.

    decay: (solutions, states), since the solution before. gain: the same shape. sigma: (solutions,), of the innovation.
    """

    decay: Floats
    gain: Floats
    sigma: Floats

    def scaled(self, factor: float) -> "Whitener":
        """For noise that is so many times as large."""
        return self._replace(sigma=self.sigma * factor)


def decays(days: Floats) -> Floats:
    """(solutions, states). The first row is zero, which starts the noise in its steady state."""
    decay = np.ones((len(days), len(TAUS_DAYS)))
    decay[:, 1:] = np.exp(-np.diff(days, prepend=-np.inf)[:, None] / TAUS_DAYS[1:])
    return decay


def whitener(decay: Floats, white_variance: Floats, coloured_variance: float, index: float) -> Whitener:
    """The coloured noise has the spectrum 1/f^index. Its change in a day has twice `coloured_variance`."""
    variances = np.zeros(len(TAUS_DAYS))
    variances[1:] = TAUS_DAYS[1:] ** (index - 1)
    variances *= coloured_variance / (variances[1:] @ -np.expm1(-1 / TAUS_DAYS[1:]))
    gain, sigma = np.zeros(decay.shape), np.empty(len(decay))
    _fill_gains(decay, white_variance, variances, np.zeros((len(TAUS_DAYS), len(TAUS_DAYS))), gain, sigma)
    return Whitener(decay, gain, sigma)


def whiten(noise: Whitener, rows: Floats) -> Floats:
    """W·x for each row x of (rows, solutions)."""
    out = np.empty(rows.shape)
    _whiten(*noise, np.ascontiguousarray(rows), np.zeros((len(rows), len(TAUS_DAYS))), out)
    return out


def products(noise: Whitener, whitened: Floats) -> Floats:
    """(solutions, shapes): (W·s)ᵀ·whitened, for the unit shift s of each shape that begins at each solution."""
    out = np.empty((len(whitened), SHAPES))
    _products(*noise, whitened, np.zeros(len(TAUS_DAYS)), np.zeros(len(whitened) + RAMP_SOLUTIONS[-1]), out)
    return out


def squares(noise: Whitener) -> Floats:
    """(solutions, shapes): |W·s|² for the same shifts."""
    (count, states), longest = noise.gain.shape, RAMP_SOLUTIONS[-1]
    out, N = np.zeros((count, SHAPES)), np.zeros((count + 1, states, states))
    _squares(*noise, N, np.zeros(states), out)
    _ramp_squares(*noise, N, np.zeros((states, longest)), np.zeros((2, longest)), out)
    return out


@njit(cache=True, error_model="numpy")
def _fill_gains(decay: Floats, white: Floats, variances: Floats, P: Floats, gain: Floats, sigma: Floats) -> None:
    count, states = decay.shape
    for k in range(count):
        variance = white[k]
        for a in range(1, states):
            for b in range(1, states):
                P[a, b] *= decay[k, a] * decay[k, b]
            P[a, a] += variances[a] * (1.0 - decay[k, a] ** 2)
            for b in range(1, states):
                gain[k, a] += P[a, b]
            variance += gain[k, a]
        for a in range(1, states):
            gain[k, a] /= variance
        for a in range(1, states):
            for b in range(1, states):
                P[a, b] -= gain[k, a] * gain[k, b] * variance
        sigma[k] = math.sqrt(variance)


@njit(cache=True, error_model="numpy")
def _whiten(decay: Floats, gain: Floats, sigma: Floats, rows: Floats, x: Floats, out: Floats) -> None:
    count, states = decay.shape
    for k in range(count):
        for row in range(len(rows)):
            innovation = rows[row, k]
            for a in range(1, states):
                x[row, a] *= decay[k, a]
                innovation -= x[row, a]
            for a in range(1, states):
                x[row, a] += gain[k, a] * innovation
            out[row, k] = innovation / sigma[k]


@njit(cache=True, error_model="numpy")
def _products(
    decay: Floats, gain: Floats, sigma: Floats, whitened: Floats, r: Floats, sums: Floats, out: Floats
) -> None:
    count, states = decay.shape
    for k in range(count - 1, -1, -1):
        u = whitened[k] / sigma[k]
        for a in range(1, states):
            u -= gain[k, a] * r[a]
        r[0] += u
        out[k, STEP] = r[0]
        for a in range(1, states):
            out[k, a] = r[0] - (r[a] + u)
            r[a] = (r[a] + u) * decay[k, a]
        sums[k] = sums[k + 1] + r[0]
        for ramp in range(len(RAMP_SOLUTIONS)):
            out[k, FIRST_RAMP + ramp] = (sums[k] - sums[k + RAMP_SOLUTIONS[ramp]]) / RAMP_SOLUTIONS[ramp]


@njit(cache=True, error_model="numpy")
def _squares(decay: Floats, gain: Floats, sigma: Floats, N: Floats, NK: Floats, out: Floats) -> None:
    """Of steps and afterslip. It leaves in N[k] the weight that an error of the state before solution k has later."""
    count, states = decay.shape
    for k in range(count - 1, -1, -1):
        D = 1.0 / sigma[k] ** 2
        for a in range(states):
            NK[a] = 0.0
            for b in range(states):
                NK[a] += N[k + 1, a, b] * gain[k, b]
            D += gain[k, a] * NK[a]
        for a in range(states):
            for b in range(states):
                N[k, a, b] = N[k + 1, a, b] + D - NK[a] - NK[b]
        out[k, STEP] = N[k, 0, 0]
        for a in range(1, states):
            out[k, a] = N[k, 0, 0] - 2.0 * N[k, 0, a] + N[k, a, a]
        for a in range(states):
            for b in range(states):
                N[k, a, b] *= decay[k, a] * decay[k, b]


@njit(cache=True, error_model="numpy")
def _ramp_squares(decay: Floats, gain: Floats, sigma: Floats, N: Floats, x: Floats, room: Floats, out: Floats) -> None:
    """Filter all ramps of unit slope that are under way, each in the slot of its start. N gives the rest of each.

    x is (states, slots), the ramp less the filter's state.
    """
    count, states = decay.shape
    slots, innovation, total = x.shape[1], room[0], room[1]
    for k in range(count):
        total[k % slots] = 0.0
        for a in range(states):
            x[a, k % slots] = 0.0
        for slot in range(slots):
            x[0, slot] += 1.0
            innovation[slot] = x[0, slot]
        for a in range(1, states):
            kept = decay[k, a]
            for slot in range(slots):
                x[a, slot] *= kept
                innovation[slot] += x[a, slot]
        for a in range(1, states):
            share = gain[k, a]
            for slot in range(slots):
                x[a, slot] -= share * innovation[slot]
        weight = 1.0 / sigma[k] ** 2
        for slot in range(slots):
            total[slot] += weight * innovation[slot] ** 2
        for ramp in range(len(RAMP_SOLUTIONS)):
            length = RAMP_SOLUTIONS[ramp]
            # The last solution also cuts short the ramps that are still rising.
            stop = count if k == count - 1 else k - length + 2
            for start in range(max(k - length + 1, 0), stop):
                slot, rest = start % slots, 0.0
                for a in range(states):
                    for b in range(states):
                        rest += x[a, slot] * N[k + 1, a, b] * x[b, slot]
                out[start, FIRST_RAMP + ramp] = (total[slot] + rest) / length**2
