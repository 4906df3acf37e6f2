"""Five safety-case claims, each with its exact value.

`CLAIMS` maps a name to (scenario table, algorithm table, the requirement's keys without `id` and `max`, exact value).
With an exposure, the exact value is the probability of at least one event in one continuous run of that length.
With a range of faults it is the highest probability in the range. Phi is the standard normal distribution function.
"""

import math

import numpy as np
from scipy.special import chndtr, ndtr

from navbench.algorithms import Detection
from navbench.sim import Signals, Truth


def outside(mean, sigma, limit):
    """P(|X| > limit) for a normal X."""
    return ndtr((mean - limit) / sigma) + ndtr((-mean - limit) / sigma)


def inside(mean, sigma, limit):
    """P(|X| < limit) for a normal X, accurate also where it is tiny."""
    return ndtr((limit - np.abs(mean)) / sigma) - ndtr((-limit - np.abs(mean)) / sigma)


def worst(probability, low: float, high: float, points: int = 2000) -> tuple[float, float]:
    """The worst fault in a range and its probability: a geometric grid, then finer grids around its top."""
    grid = np.append(low, np.geomspace(max(low, 1e-9 * high), high, points)[1:])
    for _ in range(6):
        values = probability(grid)
        top = int(values.argmax())
        best = float(grid[top]), float(values[top])
        grid = np.linspace(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)], 41)
    return best


def unannounced(hazard, silent, delay: int):
    """P(a hazardous epoch with no alarm up to `delay` epochs after it), for an alarm that latches.

    `hazard[..., k]` is the probability of a hazard at epoch k of the window, independent between epochs and of the
    monitor. `silent[..., k]` is that of no alarm up to and including k. As the alarm latches, a later hazard is
    unannounced only if the first one is, so the answer is the sum of P(first hazard at k) silent[k + delay].
    """
    first = hazard.copy()
    first[..., 1:] *= np.cumprod(1 - hazard, axis=-1)[..., :-1]
    return (first * silent[..., delay : delay + hazard.shape[-1]]).sum(axis=-1)


# 1. An exposure with no fault, in noise that is not stationary


class NulledBias:
    """A sensor's bias, nulled at power-up, that then wanders as a Gauss-Markov process with unit steady deviation."""

    def __init__(self, epochs: int = 30, time_constant_s: float = 300.0, interval_s: float = 2.0) -> None:
        self.time_constant_s, self.interval_s = time_constant_s, interval_s
        self.noise_size = epochs
        self.memory = math.exp(-interval_s / time_constant_s)
        self.step = math.sqrt(1 - self.memory**2)

    def lasting(self, duration_s: float) -> "NulledBias":
        return NulledBias(round(duration_s / self.interval_s), self.time_constant_s, self.interval_s)

    def generate(self, noise, fault):
        bias = self.step * noise
        for t in range(1, self.noise_size):
            bias[:, t] += self.memory * bias[:, t - 1]
        return Signals(bias + fault, interval_s=self.interval_s), Truth(onset=0)


class BiasLimit:
    """Claim: the bias limit check rarely trips in the first 15 minutes after power-up.

    Exact: the bias is b' = a b + s w from b = 0. The density of the runs that have not yet tripped obeys
    f'(y) = integral over |b| < limit of f(b) N(y; a b, s^2) db, taken by Gauss-Legendre quadrature. The answer is the
    sum over epochs of the integral of f(b) P(|a b + s w| > limit).
    """

    def __init__(self, limit: float = 5.0) -> None:
        self.limit = limit

    def score(self, signals):
        return np.abs(signals.values) / self.limit

    def exact(self, scenario: NulledBias, nodes: int = 220) -> float:
        a, s = scenario.memory, scenario.step
        points, weights = (self.limit * v for v in np.polynomial.legendre.leggauss(nodes))

        def spread(mean):
            return weights * np.exp(-0.5 * ((points - mean) / s) ** 2) / (s * math.sqrt(2 * math.pi))

        moves, leaves = spread(a * points[:, None]), outside(a * points, s, self.limit)
        mass, total = spread(0.0), outside(0.0, s, self.limit)
        for _ in range(scenario.noise_size - 1):
            total += mass @ leaves
            mass = mass @ moves
        return float(total)


# 2. The worst fault in a narrow band


class PhaseAndPulse:
    """Residuals of a range finder, (trials, epochs, 2): a fine phase channel and a coarse pulse channel, in metres.

    The fault is a range bias in both. The phase channel sees it only modulo `ambiguity_m`.
    """

    fault_unit = "m"

    def __init__(
        self, epochs: int = 6, ambiguity_m: float = 7.5, phase_sigma_m: float = 0.02, pulse_sigma_m: float = 1.2
    ) -> None:
        self.epochs, self.ambiguity_m = epochs, ambiguity_m
        self.phase_sigma_m, self.pulse_sigma_m = phase_sigma_m, pulse_sigma_m
        self.noise_size = 2 * epochs

    def lasting(self, duration_s: float) -> "PhaseAndPulse":
        return PhaseAndPulse(round(duration_s / 0.5), self.ambiguity_m, self.phase_sigma_m, self.pulse_sigma_m)

    def wrapped(self, length):
        return length - self.ambiguity_m * np.round(length / self.ambiguity_m)

    def generate(self, noise, fault):
        values = fault + noise.reshape(len(noise), self.epochs, 2) * [self.phase_sigma_m, self.pulse_sigma_m]
        values[..., 0] = self.wrapped(values[..., 0])
        return Signals(values, interval_s=0.5), Truth(onset=0)


class FineAndCoarse:
    """Claim: any range bias from 0.5 m to 200 m is detected within the window.

    Exact: all samples are independent, so a bias b is missed with [P(|wrap(b) + phase noise| < fine limit)
    P(|b + pulse noise| < coarse limit)]^epochs. Further wraps lie over 100 deviations away and add nothing. The first
    factor vanishes except near whole ambiguities and the second falls with b, so the top is just below one ambiguity.
    """

    def __init__(self, fine_m: float = 0.11, coarse_m: float = 6.2) -> None:
        self.fine_m, self.coarse_m = fine_m, coarse_m

    def score(self, signals):
        return (np.abs(signals.values) / [self.fine_m, self.coarse_m]).max(axis=2)

    def exact(self, scenario: PhaseAndPulse, fault):
        fine = inside(scenario.wrapped(fault), scenario.phase_sigma_m, self.fine_m)
        return (fine * inside(fault, scenario.pulse_sigma_m, self.coarse_m)) ** scenario.epochs


# 3. The worst ramp, with a time to alert


class DriftingPair:
    """Two sensors of a quantity that is 0, with white noise of 1 m, sampled each second. The first drifts off.

    The fault is the rate of a ramp. The trial outlasts the evaluation window by `tail` epochs, for late alarms.
    """

    fault_unit = "m/s"
    truth_unit = "m"

    def __init__(self, epochs: int = 40, tail: int = 3) -> None:
        self.epochs, self.tail = epochs, tail
        self.noise_size = 2 * (epochs + tail)

    def lasting(self, duration_s: float) -> "DriftingPair":
        return DriftingPair(round(duration_s), self.tail)

    def bias(self, fault):
        return np.multiply.outer(fault, np.arange(1.0, self.epochs + self.tail + 1))

    def generate(self, noise, fault):
        values = noise.reshape(len(noise), -1, 2).copy()
        values[..., 0] += self.bias(fault)
        truth = Truth(onset=0, watch=slice(0, self.epochs), values=np.zeros(values.shape[:2]))
        return Signals(values, interval_s=1.0), truth


class LatchedComparator:
    """Claim: at no drift rate up to 1000 m/s does the pair's mean pass its protection level unannounced for 3 s.

    The alarm latches when the sensors differ by `threshold_m`.

    Exact: with a bias b, the mean is N(b / 2, 1 / 2) and the difference N(b, 2). They are independent of each other
    and between epochs, so `unannounced` applies, with the running product of P(|difference| < threshold) as `silent`.
    Slow ramps do no harm within the window, and fast ones are caught in time.
    """

    def __init__(self, threshold_m: float = 7.0, protection_m: float = 5.2) -> None:
        self.threshold_m, self.protection_m = threshold_m, protection_m

    def score(self, signals):
        first, second = signals.values[..., 0], signals.values[..., 1]
        score = np.maximum.accumulate(np.abs(first - second), axis=1) / self.threshold_m
        level = np.full(score.shape, self.protection_m)
        return Detection(score, estimate=(first + second) / 2, protection_level=level)

    def exact(self, scenario: DriftingPair, fault, delay: int):
        bias = scenario.bias(fault)
        hazard = outside(bias[..., : scenario.epochs] / 2, math.sqrt(0.5), self.protection_m)
        return unannounced(hazard, np.cumprod(inside(bias, math.sqrt(2), self.threshold_m), axis=-1), delay)


# 4. An exposure with a fault


class IcingProbe:
    """A primary probe (0.5 m/s of noise) and a standby one (1 m/s), sampled each second. The true value is 0.

    The fault is the final bias of the primary, which builds up as 1 - exp(-t / `build_up_s`). The trial outlasts the
    evaluation window by `tail` epochs, for late alarms.
    """

    fault_unit = "m/s"
    truth_unit = "m/s"
    sigmas = (0.5, 1.0)

    def __init__(self, epochs: int = 20, tail: int = 2, build_up_s: float = 90.0) -> None:
        self.epochs, self.tail, self.build_up_s = epochs, tail, build_up_s
        self.noise_size = 2 * (epochs + tail)

    def lasting(self, duration_s: float) -> "IcingProbe":
        return IcingProbe(round(duration_s), self.tail, self.build_up_s)

    def bias(self, fault):
        return -fault * np.expm1(-np.arange(1.0, self.epochs + self.tail + 1) / self.build_up_s)

    def generate(self, noise, fault):
        values = noise.reshape(len(noise), -1, 2) * self.sigmas
        values[..., 0] += self.bias(fault)
        truth = Truth(onset=0, watch=slice(0, self.epochs), values=np.zeros(values.shape[:2]))
        return Signals(values, interval_s=1.0), truth


class DebouncedBlend:
    """Claim: in 5 minutes with an icing probe, the blend rarely passes its protection level unannounced for 2 s.

    The blend is 0.8 primary + 0.2 standby. The alarm latches on two disagreements in a row past `threshold`.

    Exact: the weights are the inverse variances, so the blend, N(0.8 b, 0.2), is independent of the difference,
    N(b, 1.25), and `unannounced` applies. `silent` is the mass left in a chain of two states, (last sample agreed,
    last sample disagreed), whose probability of disagreeing follows the bias b from epoch to epoch.
    """

    def __init__(self, threshold: float = 3.6, protection: float = 4.2) -> None:
        self.threshold, self.protection = threshold, protection

    def score(self, signals):
        primary, standby = signals.values[..., 0], signals.values[..., 1]
        gap = np.abs(primary - standby) / self.threshold
        twice = np.zeros_like(gap)
        twice[:, 1:] = np.minimum(gap[:, 1:], gap[:, :-1])
        return Detection(
            np.maximum.accumulate(twice, axis=1),
            estimate=0.8 * primary + 0.2 * standby,
            protection_level=np.full(gap.shape, self.protection),
        )

    def exact(self, scenario: IcingProbe, fault: float, delay: int) -> float:
        bias = scenario.bias(fault)
        agreed, disagreed, silent = 1.0, 0.0, []
        for chance in outside(bias, math.sqrt(1.25), self.threshold):
            agreed, disagreed = (agreed + disagreed) * (1 - chance), agreed * chance
            silent.append(agreed + disagreed)
        hazard = outside(0.8 * bias[: scenario.epochs], math.sqrt(0.2), self.protection)
        return float(unannounced(hazard, np.array(silent), delay))


# 5. A sum over hypotheses


class RedundantGauges:
    """One snapshot, (trials, 1, gauges), of equal gauges of a length that is 0. The fault is a bias of the first."""

    fault_unit = "m"
    truth_unit = "m"

    def __init__(self, gauges: int = 6, sigma_m: float = 0.5) -> None:
        self.noise_size, self.sigma_m = gauges, sigma_m

    def generate(self, noise, fault):
        values = self.sigma_m * noise[:, None, :]
        values[..., 0] += fault
        return Signals(values), Truth(onset=0, values=np.zeros((len(noise), 1)))


class ScreenedMean:
    """Claim: over all gauge states, a mean that passes the chi-square screen is within its protection level.

    The states are: sound; a known calibration offset; and a hard failure of any size up to 20 km.

    Exact: with n gauges and a bias b, the mean is N(b / n, sigma^2 / n). The sum of squared residuals over sigma^2 is
    independent of it, and chi-square with n - 1 degrees of freedom and the noncentrality (1 - 1 / n) (b / sigma)^2.
    P(misleading | b) = P(|mean| > level) P(sum < threshold). The risk is the sum of prior times that, at the worst b.
    """

    def __init__(self, sigma_m: float = 0.5, threshold: float = 36.0, protection_m: float = 1.15) -> None:
        self.sigma_m, self.threshold, self.protection_m = sigma_m, threshold, protection_m

    def score(self, signals):
        mean = signals.values.mean(axis=2)
        squares = ((signals.values - mean[..., None]) ** 2).sum(axis=2) / self.sigma_m**2
        level = np.full(mean.shape, self.protection_m)
        return Detection(squares / self.threshold, estimate=mean, protection_level=level)

    def exact(self, scenario: RedundantGauges, fault):
        n, sigma = scenario.noise_size, scenario.sigma_m
        shift = np.minimum((1 - 1 / n) * (fault / sigma) ** 2, 1e3)  # beyond it, the screen passes below 1e-100
        passes = chndtr(self.threshold * (self.sigma_m / sigma) ** 2, n - 1, shift)
        return outside(fault / n, sigma / math.sqrt(n), self.protection_m) * passes


def _gauge_risk(fault):
    return ScreenedMean().exact(RedundantGauges(), fault)


CLAIMS: dict[str, tuple[dict, dict, dict, float]] = {
    "bias_after_power_up": (
        {"use": NulledBias, "epochs": 30},
        {"use": BiasLimit, "limit": 5.0},
        {"metric": "false_alarm", "exposure_s": 900.0},
        BiasLimit(5.0).exact(NulledBias(30).lasting(900.0)),
    ),
    "ambiguity_gap": (
        {"use": PhaseAndPulse, "epochs": 6},
        {"use": FineAndCoarse, "fine_m": 0.11, "coarse_m": 6.2},
        {"metric": "missed_detection", "fault": {"from": 0.5, "to": 200.0}},
        worst(lambda bias: FineAndCoarse(0.11, 6.2).exact(PhaseAndPulse(6), bias), 0.5, 200.0, points=20000)[1],
    ),
    "worst_drift_rate": (
        {"use": DriftingPair, "epochs": 40, "tail": 3},
        {"use": LatchedComparator, "threshold_m": 7.0, "protection_m": 5.2},
        {"metric": "misleading", "fault": {"from": 0.0, "to": 1000.0}, "time_to_alert_s": 3.0},
        worst(lambda rate: LatchedComparator(7.0, 5.2).exact(DriftingPair(40, 3), rate, 3), 0.0, 1000.0)[1],
    ),
    "icing_exposure": (
        {"use": IcingProbe, "epochs": 20, "tail": 2},
        {"use": DebouncedBlend, "threshold": 3.6, "protection": 4.2},
        {"metric": "misleading", "fault": 3.0, "exposure_s": 300.0, "time_to_alert_s": 2.0},
        DebouncedBlend(3.6, 4.2).exact(IcingProbe(20, 2).lasting(300.0), 3.0, 2),
    ),
    "gauge_integrity_budget": (
        {"use": RedundantGauges},
        {"use": ScreenedMean},
        {
            "metric": "misleading",
            "hypothesis": [
                {"name": "sound", "prior": 1.0},
                {"name": "calibration offset", "prior": 2e-2, "fault": 1.0},
                {"name": "hard failure", "prior": 1e-4, "fault": {"from": 0.0, "to": 20000.0}},
            ],
        },
        float(_gauge_risk(0.0) + 2e-2 * _gauge_risk(1.0) + 1e-4 * worst(_gauge_risk, 0.0, 20000.0)[1]),
    ),
}
