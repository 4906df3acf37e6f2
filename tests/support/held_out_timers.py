"""Five stateful monitors on white noise, each with its exact false-alarm probability per window.

`TIMERS` maps a name to (scenario table, algorithm table, exact probability of the metric "false_alarm").
Every monitor starts from rest at the first epoch, and every epoch counts. Q is the standard normal upper tail.
The exact answers add up the probability that flows into the alarm, so nothing is lost to cancellation.
"""

import math

import numba
import numpy as np

from navbench.sim import Signals, Truth


def tail(x: float) -> float:
    """Q(x)."""
    return 0.5 * math.erfc(x / math.sqrt(2))


def absorbed(moves: np.ndarray, epochs: int) -> float:
    """Probability that a chain which starts in state 0 enters its last state, the alarm, within `epochs` steps."""
    mass = np.zeros(len(moves) - 1)
    mass[0] = 1.0
    total = 0.0
    for _ in range(epochs):
        after = mass @ moves[:-1]
        mass, total = after[:-1], total + after[-1]
    return float(total)


class WhiteResiduals:
    """Independent standard normal residuals, (trials, epochs) or (trials, epochs, channels). The fault is a bias."""

    def __init__(self, epochs: int = 100, channels: int = 1) -> None:
        self.epochs, self.channels = epochs, channels
        self.noise_size = epochs * channels

    def generate(self, noise, fault):
        values = noise + fault
        if self.channels > 1:
            values = values.reshape(len(noise), self.epochs, self.channels)
        return Signals(values, interval_s=0.1), Truth(onset=0)


@numba.njit
def _hysteresis(x, pick_up, drop_out, delay):
    alarm = np.zeros(x.shape, np.bool_)
    for i in range(x.shape[0]):
        timer = 0
        for t in range(x.shape[1]):
            level = drop_out if timer > 0 else pick_up
            timer = timer + 1 if x[i, t] > level else 0
            alarm[i, t] = timer >= delay
    return alarm


class HysteresisOnDelay:
    """A comparator with hysteresis that feeds an on-delay timer. Yes/no.

    The comparator closes above `pick_up` and stays closed while the input is above `drop_out`. The alarm comes when
    it has been closed for `delay` epochs in a row.

    Exact: the timer is a Markov chain. It goes from 0 to 1 with Q(pick_up), from k > 0 to k + 1 with Q(drop_out),
    and otherwise to 0. State `delay` absorbs.
    """

    def __init__(self, pick_up: float = 3.1, drop_out: float = 0.4, delay: int = 16) -> None:
        self.pick_up, self.drop_out, self.delay = pick_up, drop_out, delay

    def score(self, signals):
        return _hysteresis(signals.values, self.pick_up, self.drop_out, self.delay)

    def exact(self, epochs: int) -> float:
        moves = np.zeros((self.delay + 1, self.delay + 1))
        for timer in range(self.delay):
            closed = tail(self.drop_out if timer else self.pick_up)
            moves[timer, timer + 1] = closed
            moves[timer, 0] = 1 - closed
        return absorbed(moves, epochs)


@numba.njit
def _bucket(x, edges, steps, capacity):
    score = np.empty(x.shape)
    for i in range(x.shape[0]):
        level = 0
        for t in range(x.shape[1]):
            band = 0
            for edge in edges:
                band += abs(x[i, t]) > edge
            level = max(level + steps[band], 0)
            score[i, t] = level / capacity
    return score


class InverseTimeBucket:
    """A leaky bucket with an inverse-time table, as in an overload relay. Graded, in whole counts.

    The bucket leaks 1 count an epoch while |x| is below `pick_up`. It gains 2, 5 or 11 counts when |x| is above
    1, 1.5 or 2 times `pick_up`. The score is the level over `capacity`.

    Exact: the level is a random walk on the whole numbers, held at 0 and absorbed at `capacity`. The step of the
    band from a to b has the probability 2 (Q(a) - Q(b)).
    """

    def __init__(self, pick_up: float = 1.9, capacity: int = 32) -> None:
        self.edges = pick_up * np.array([1.0, 1.5, 2.0])
        self.steps = np.array([-1, 2, 5, 11])
        self.capacity = capacity

    def score(self, signals):
        return _bucket(signals.values, self.edges, self.steps, self.capacity)

    def exact(self, epochs: int) -> float:
        bands = -np.diff([1.0, *(2 * tail(edge) for edge in self.edges), 0.0])
        moves = np.zeros((self.capacity + 1, self.capacity + 1))
        for level in range(self.capacity):
            for step, chance in zip(self.steps, bands, strict=True):
                moves[level, min(max(level + step, 0), self.capacity)] += chance
        return absorbed(moves, epochs)


@numba.njit
def _oscillation(x, amplitude, timeout, half_cycles):
    score = np.empty(x.shape)
    for i in range(x.shape[0]):
        count, side, age = 0, 0, 0
        for t in range(x.shape[1]):
            now = 1 if x[i, t] > amplitude else -1 if x[i, t] < -amplitude else 0
            if now != 0 and now != side:
                count, side, age = count + 1, now, 0
            elif count > 0:
                age += 1
                if age == timeout:
                    count, side, age = 0, 0, 0
            score[i, t] = count / half_cycles
    return score


class OscillationCounter:
    """An oscillatory-failure monitor, as on a flight control surface. Graded, in whole counts.

    It counts excursions past +`amplitude` and -`amplitude` that alternate. Each must come within `timeout` epochs
    of the last one counted, or the count is cleared. The score is the count over `half_cycles`.

    Exact: by symmetry the side drops out, and (count, age) is a Markov chain. From rest, the count becomes 1 with
    2 Q(amplitude). Later it rises with Q(amplitude); otherwise the age rises, and at `timeout` the chain is at rest.
    """

    def __init__(self, amplitude: float = 2.3, timeout: int = 7, half_cycles: int = 9) -> None:
        self.amplitude, self.timeout, self.half_cycles = amplitude, timeout, half_cycles

    def score(self, signals):
        return _oscillation(signals.values, self.amplitude, self.timeout, self.half_cycles)

    def exact(self, epochs: int) -> float:
        def state(count, age):
            return 0 if age == self.timeout else 1 + (count - 1) * self.timeout + age

        q = tail(self.amplitude)
        size = state(self.half_cycles, 0) + 1
        moves = np.zeros((size, size))
        moves[0, :2] = 1 - 2 * q, 2 * q
        for count in range(1, self.half_cycles):
            for age in range(self.timeout):
                moves[state(count, age), state(count + 1, 0)] = q
                moves[state(count, age), state(count, age + 1)] = 1 - q
        return absorbed(moves, epochs)


@numba.njit
def _two_trip(x, trigger, settle, samples, confirm, healing):
    alarm = np.zeros(x.shape, np.bool_)
    for i in range(x.shape[0]):
        busy, pending, sign, total = 0, 0, 0.0, 0.0
        for t in range(x.shape[1]):
            if busy == 0:
                if abs(x[i, t]) > trigger:
                    busy, sign, total = settle + samples, np.sign(x[i, t]), 0.0
                elif pending > 0:
                    pending -= 1
                continue
            if busy <= samples:
                total += x[i, t]
            busy -= 1
            if busy == 0 and sign * total > confirm * math.sqrt(samples):
                if pending > 0:
                    alarm[i, t:] = True
                    break
                pending = healing
    return alarm


class TwoTripDiagnostic:
    """A mode machine (watch, settle, retest) with a pending fault code and a latched lamp. Yes/no.

    While it watches, |x| > `trigger` starts a retest: `settle` epochs are ignored, and the next `samples` are summed.
    The retest fails if their normalised sum passes `confirm` on the trigger's side. A first failure sets a pending
    code, which heals after `healing` quiet epochs of watching. A failure with a code pending lights the lamp.

    Exact: a retest uses fresh samples, so it fails with Q(confirm) whatever came before, and it starts with
    2 Q(trigger). Let m[t, h] be the probability of watching at epoch t with h epochs of healing left. A quiet epoch
    leads to (t + 1, max(h - 1, 0)). A retest leads to t + 1 + settle + samples, with h kept if it passes; if it
    fails, to h = `healing` from h = 0, and to the alarm from h > 0. Only retests that end in the window count.
    """

    def __init__(
        self, trigger: float = 3.0, settle: int = 9, samples: int = 8, confirm: float = 2.8, healing: int = 40
    ) -> None:
        self.trigger, self.settle, self.samples, self.confirm, self.healing = trigger, settle, samples, confirm, healing

    def score(self, signals):
        return _two_trip(signals.values, self.trigger, self.settle, self.samples, self.confirm, self.healing)

    def exact(self, epochs: int) -> float:
        starts, fails = 2 * tail(self.trigger), tail(self.confirm)
        mass = np.zeros((epochs + 1, self.healing + 1))
        mass[0, 0] = 1.0
        total = 0.0
        for t in range(epochs):
            mass[t + 1, 0] += (1 - starts) * mass[t, 0]
            mass[t + 1, :-1] += (1 - starts) * mass[t, 1:]
            back = t + 1 + self.settle + self.samples
            if back <= epochs:
                mass[back] += starts * (1 - fails) * mass[t]
                mass[back, self.healing] += starts * fails * mass[t, 0]
                total += starts * fails * mass[t, 1:].sum()
        return float(total)


@numba.njit
def _stretched_vote(x, threshold, hold):
    score = np.empty(x.shape[:2])
    debounced = np.zeros((x.shape[1], 3))
    held = np.zeros(3)
    for i in range(x.shape[0]):
        for t in range(x.shape[1]):
            for c in range(3):
                debounced[t, c] = min(x[i, t, c], x[i, t - 1, c]) if t > 0 else 0.0
                top = 0.0
                for past in range(max(t - hold + 1, 0), t + 1):
                    top = max(top, debounced[past, c])
                held[c] = top
            score[i, t] = max(min(held[0], held[1]), min(max(held[0], held[1]), held[2])) / threshold
    return score


class StretchedTwoOfThree:
    """A two-out-of-three trip with a debounce and an off-delay in each channel. Graded, continuous.

    A channel trips on two samples in a row at or above `threshold`, and its vote stands for `hold` epochs from the
    last such pair. Two votes at once alarm. The score is the highest threshold that would alarm, over `threshold`.

    Exact: a channel's state is (was its last sample high, epochs left of its vote), a Markov chain in which a sample
    is high with Q(threshold). The channels are independent, so the joint law, a three-way array, moves by that chain
    along each axis. After each epoch the mass with two or more votes is taken out and added up.
    """

    def __init__(self, threshold: float = 3.05, hold: int = 8) -> None:
        self.threshold, self.hold = threshold, hold

    def score(self, signals):
        return _stretched_vote(signals.values, self.threshold, self.hold)

    def exact(self, epochs: int) -> float:
        q, size = tail(self.threshold), 2 * (self.hold + 1)
        moves = np.zeros((size, size))  # state = 2 * epochs left + last sample high
        for state in range(size):
            left, high = divmod(state, 2)
            left = max(left - 1, 0)
            moves[state, 2 * left] = 1 - q
            moves[state, 2 * (self.hold if high else left) + 1] = q
        vote = (np.arange(size) >= 2).astype(int)
        tripped = vote[:, None, None] + vote[:, None] + vote >= 2
        mass = np.zeros((size, size, size))
        mass[0, 0, 0] = 1.0
        total = 0.0
        for _ in range(epochs):
            for _ in range(3):
                mass = np.tensordot(mass, moves, (0, 0))
            total += mass[tripped].sum()
            mass[tripped] = 0.0
        return float(total)


def _problem(monitor: type, epochs: int, channels: int = 1, **parameters) -> tuple[dict, dict, float]:
    scenario = {"use": WhiteResiduals, "epochs": epochs, "channels": channels}
    return scenario, {"use": monitor, **parameters}, monitor(**parameters).exact(epochs)


TIMERS: dict[str, tuple[dict, dict, float]] = {
    "hysteresis_on_delay": _problem(HysteresisOnDelay, 120, pick_up=3.1, drop_out=0.4, delay=16),
    "inverse_time_bucket": _problem(InverseTimeBucket, 160, pick_up=1.9, capacity=32),
    "oscillation_counter": _problem(OscillationCounter, 100, amplitude=2.3, timeout=7, half_cycles=9),
    "two_trip_diagnostic": _problem(TwoTripDiagnostic, 200, trigger=3.0, settle=9, samples=8, confirm=2.8, healing=40),
    "stretched_two_of_three": _problem(StretchedTwoOfThree, 70, channels=3, threshold=3.05, hold=8),
}
