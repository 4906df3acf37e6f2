"""Held-out problems with exact answers: two stateful yes/no monitors and one claim on the worst fault.

TIMERS: name -> (scenario table, algorithm table, exact probability of "false_alarm").
CLAIMS: name -> (scenario table, algorithm table, the requirement's keys, exact highest probability in the range).
"""

from collections import defaultdict

import numba
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from navbench.sim import Signals, Truth


def between(low, high):
    """The probability that a standard normal value lies between low and high, accurate in both tails."""
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def absorbed(start, moves, epochs):
    """The probability that a chain reaches "alarm" within `epochs` steps; moves(state) lists (next, probability)."""
    mass, total = {start: 1.0}, 0.0
    for _ in range(epochs):
        after = defaultdict(float)
        for state, weight in mass.items():
            for target, probability in moves(state):
                after[target] += weight * float(probability)
        total += after.pop("alarm", 0.0)
        mass = after
    return total


class WhiteResidual:
    """Independent standard normal residuals; the fault is a bias from the first epoch on."""

    def __init__(self, epochs: int = 100) -> None:
        self.noise_size = epochs

    def generate(self, noise, fault):
        return Signals(noise + fault, interval_s=1.0), Truth(onset=0)


@numba.njit
def run_bucket(values, level, spike, fill, blank, limit):
    alarms = np.zeros(values.shape, np.bool_)
    for trial in range(values.shape[0]):
        count, blind = 0, 0
        for epoch in range(values.shape[1]):
            x = values[trial, epoch]
            if blind > 0:
                blind -= 1
            elif abs(x) > spike:
                count, blind = 0, blank
            elif x > level:
                count += fill
            elif count > 0:
                count -= 1
            alarms[trial, epoch] = count >= limit
    return alarms


class BlankedBucket:
    """A leaky-bucket debounce counter behind a spike blanker.

    A value over `level` adds `fill` to the counter, any other takes 1 off, and `limit` raises the alarm. A value past
    `spike` in size is taken for interference: it empties the counter, and the next `blank` values are ignored.

    Exact answer: the values are independent, so (counter, blind epochs left) is a finite Markov chain. With Q the
    normal tail, a live epoch is a spike with probability 2 Q(spike), a hit with Q(level) - Q(spike), and otherwise
    a leak. The false-alarm probability is the mass that reaches `limit` within the window, starting from (0, 0).
    """

    def __init__(self, level: float = 1.9, spike: float = 2.7, fill: int = 3, blank: int = 8, limit: int = 19) -> None:
        self.level, self.spike, self.fill, self.blank, self.limit = level, spike, fill, blank, limit

    def score(self, signals):
        return run_bucket(signals.values, self.level, self.spike, self.fill, self.blank, self.limit)

    def exact(self, epochs):
        def moves(state):
            count, blind = state
            if blind:
                return [((0, blind - 1), 1.0)]
            filled = count + self.fill
            return [
                ((0, self.blank), 2 * ndtr(-self.spike)),
                ("alarm" if filled >= self.limit else (filled, 0), between(self.level, self.spike)),
                ((max(count - 1, 0), 0), between(-self.spike, self.level)),
            ]

        return absorbed((0, 0), moves, epochs)


IDLE, SETTLING, CONFIRMING, LOCKED = range(4)


@numba.njit
def run_modes(values, arm, confirm, outlier, settle, needed, forgiven, lock):
    alarms = np.zeros(values.shape, np.bool_)
    for trial in range(values.shape[0]):
        mode, timer, hits, misses, sign = IDLE, 0, 0, 0, 1.0
        for epoch in range(values.shape[1]):
            x = values[trial, epoch]
            if mode == IDLE:
                if abs(x) > arm:
                    mode, timer, hits, misses, sign = SETTLING, settle, 0, 0, np.sign(x)
            elif mode == LOCKED:
                timer -= 1
                if timer == 0:
                    mode = IDLE
            elif abs(x) > outlier:
                mode, timer = LOCKED, lock
            elif mode == SETTLING:
                timer -= 1
                if timer == 0:
                    mode = CONFIRMING
            elif sign * x > confirm:
                hits += 1
                if hits == needed:
                    alarms[trial, epoch:] = True
                    break
            else:
                misses += 1
                if misses > forgiven:
                    mode, timer = LOCKED, lock
    return alarms


class ArmAndConfirm:
    """A mode machine that arms, lets the transient settle, confirms, and locks itself out after a failed attempt.

    A value past `arm` in size arms it and sets the sign. After `settle` epochs it needs `needed` values past `confirm`
    with that sign, and forgives `forgiven` others; the alarm then latches. One miss too many, or a value past
    `outlier` in size while it settles or confirms, locks it out for `lock` epochs.

    Exact answer: the noise is symmetric, so the sign drops out, and (mode, timer or hits, misses) is a finite Markov
    chain. With Q the normal tail, it arms with probability 2 Q(arm), meets an outlier with 2 Q(outlier), a hit with
    Q(confirm) - Q(outlier), and otherwise a miss. The false-alarm probability is the mass that reaches the last hit
    within the window, starting idle.
    """

    def __init__(
        self,
        arm: float = 2.8,
        confirm: float = 1.8,
        outlier: float = 2.9,
        settle: int = 4,
        needed: int = 5,
        forgiven: int = 2,
        lock: int = 15,
    ) -> None:
        self.arm, self.confirm, self.outlier = arm, confirm, outlier
        self.settle, self.needed, self.forgiven, self.lock = settle, needed, forgiven, lock

    def score(self, signals):
        return run_modes(
            signals.values, self.arm, self.confirm, self.outlier, self.settle, self.needed, self.forgiven, self.lock
        )

    def exact(self, epochs):
        idle, locked = (IDLE, 0, 0), (LOCKED, self.lock, 0)
        arms, wild = 2 * ndtr(-self.arm), 2 * ndtr(-self.outlier)

        def moves(state):
            mode, n, misses = state
            if mode == IDLE:
                return [((SETTLING, self.settle, 0), arms), (idle, 1 - arms)]
            if mode == LOCKED:
                return [((LOCKED, n - 1, 0) if n > 1 else idle, 1.0)]
            if mode == SETTLING:
                return [(locked, wild), ((SETTLING, n - 1, 0) if n > 1 else (CONFIRMING, 0, 0), 1 - wild)]
            hit = "alarm" if n + 1 == self.needed else (CONFIRMING, n + 1, misses)
            miss = locked if misses == self.forgiven else (CONFIRMING, n, misses + 1)
            return [
                (locked, wild),
                (hit, between(self.confirm, self.outlier)),
                (miss, between(-self.outlier, self.confirm)),
            ]

        return absorbed(idle, moves, epochs)


WAVELENGTHS_M = np.array([1.0, 1.26, 2.284])
PHASE_SIGMA_CYCLES = 0.015
COARSE_SIGMA_M = 8.0
RANGING_EPOCHS = 3


class ToneRanging:
    """Residuals of a ranging system: three tones' phases, wrapped to half a cycle either way, and a coarse range.

    Each is given in units of its own deviation. The fault is a jump in range, present from the first epoch on.
    """

    noise_size = 4 * RANGING_EPOCHS
    fault_unit = "m"

    def generate(self, noise, fault):
        noise = noise.reshape(len(noise), RANGING_EPOCHS, 4)
        cycles = fault / WAVELENGTHS_M + PHASE_SIGMA_CYCLES * noise[..., :3]
        phases = (cycles - np.round(cycles)) / PHASE_SIGMA_CYCLES
        coarse = fault / COARSE_SIGMA_M + noise[..., 3:]
        return Signals(np.concatenate([phases, coarse], axis=2), interval_s=1.0), Truth(onset=0)


class LargestResidual:
    """Alarms when any residual of `ToneRanging` reaches `threshold` in size.

    A jump hides only where it is nearly a whole number of all three wavelengths, and the coarse range catches the long
    ones. So the missed-detection probability is a comb of narrow peaks of very different heights.

    Exact answer: all residuals are independent. A tone with offset d = (f / wavelength, wrapped) passes with
    probability sum over whole k of Phi((k - d) / sigma + t) - Phi((k - d) / sigma - t); terms past |k| = 1 vanish in
    double precision. The coarse range passes with Phi(t - f / s) - Phi(-t - f / s). The probability of no alarm is
    the product of the four, to the power of the number of epochs. Its maximum is taken on a grid much finer than any
    peak, and then polished.
    """

    def __init__(self, threshold: float = 4.0) -> None:
        self.threshold = threshold

    def score(self, signals):
        return np.abs(signals.values).max(axis=2) / self.threshold

    def exact(self, fault):
        def passes(mean):
            return between(-self.threshold - mean, self.threshold - mean)

        probability = passes(fault / COARSE_SIGMA_M)
        for wavelength in WAVELENGTHS_M:
            offset = fault / wavelength - np.round(fault / wavelength)
            probability = probability * sum(passes((offset - k) / PHASE_SIGMA_CYCLES) for k in (-1, 0, 1))
        return probability**RANGING_EPOCHS

    def worst(self, low, high):
        """The worst jump between low and high, and its probability."""
        grid = np.linspace(low, high, 100_001)
        top = int(np.argmax(self.exact(grid)))
        bounds = grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]
        best = minimize_scalar(lambda f: -np.log(self.exact(f)), bounds=bounds, options={"xatol": 1e-9})
        return float(best.x), float(self.exact(best.x))


TIMERS: dict[str, tuple[dict, dict, float]] = {
    "leaky bucket behind a spike blanker": (
        {"use": WhiteResidual, "epochs": 120},
        {"use": BlankedBucket},
        BlankedBucket().exact(120),
    ),
    "arm and confirm with a lock-out": (
        {"use": WhiteResidual, "epochs": 70},
        {"use": ArmAndConfirm},
        ArmAndConfirm().exact(70),
    ),
}

CLAIMS: dict[str, tuple[dict, dict, dict, float]] = {
    "range jump that aliases on three tones": (
        {"use": ToneRanging},
        {"use": LargestResidual},
        {"metric": "missed_detection", "fault": {"from": 0.5, "to": 60.0}},
        LargestResidual().worst(0.5, 60.0)[1],
    ),
}
