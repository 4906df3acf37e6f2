"""Claims of a safety case over exposures, ranges of faults, ramps and sums, each with its closed form."""

import numpy as np
from scipy import optimize, stats

from navbench.algorithms import Detection
from navbench.sim import Signals, Truth
from support import four_sensors

tail = stats.norm.sf


class Warming:
    """White noise at 1 Hz, whose sigma grows from 1 toward 1.3 with the time constant `tau_s`."""

    def __init__(self, epochs: int = 10, tau_s: float = 100.0):
        self.noise_size, self.tau_s = epochs, tau_s

    def sigmas(self):
        return 1.3 - 0.3 * np.exp(-np.arange(self.noise_size) / self.tau_s)

    def generate(self, noise, fault):
        return Signals(self.sigmas() * noise + fault, 1.0)

    def lasting(self, duration_s):
        return Warming(round(duration_s), self.tau_s)


def alarms_while_warming(threshold, exposure_s, tau_s=100.0):
    return float(-np.expm1(np.log1p(-2 * tail(threshold / Warming(exposure_s, tau_s).sigmas())).sum()))


class FixedClock:
    """A time error in units of its noise, at 1 Hz, and one measurement of its rate with a sigma of 0.02.

    The fault is a rate, or with `is_ramp = False` a step that both see.
    """

    def __init__(self, epochs: int = 20, is_ramp: bool = True, fault_scale: float = 1.0):
        self.noise_size, self.is_ramp, self.fault_scale = epochs + 1, is_ramp, fault_scale

    def generate(self, noise, fault):
        error = noise[:, 1:] + fault * (np.arange(1, self.noise_size) if self.is_ramp else 1)
        rate = np.broadcast_to(0.02 * noise[:, :1] + fault, error.shape)
        return Signals(np.stack([error, rate], axis=2), 1.0), Truth(values=np.zeros(error.shape))


class Clock(FixedClock):
    def lasting(self, duration_s):
        return Clock(round(duration_s), self.is_ramp)


class RateCheck:
    """It vouches for the time to within `level` unless the measured rate is past 4 sigma."""

    def __init__(self, level: float = 7.0):
        self.level = level

    def score(self, signals):
        error, rate = np.moveaxis(signals.values, 2, 0)
        return Detection(np.abs(rate) / 0.08, estimate=error, protection_level=np.full(error.shape, self.level))


def clock_misleads(rate, level, epochs):
    """The rate check is silent, and independently the error passes its level at some epoch."""
    drift = rate * np.arange(1, epochs + 1)
    inside = np.log1p(-np.minimum(tail(level - drift) + tail(level + drift), 1 - 1e-16)).sum()
    return float((tail(rate / 0.02 - 4) - tail(rate / 0.02 + 4)) * -np.expm1(inside))


def worst_clock(level, epochs):
    rates = np.linspace(0, 0.4, 81)
    near = rates[np.argmax([clock_misleads(rate, level, epochs) for rate in rates])]
    found = optimize.minimize_scalar(
        lambda rate: -np.log(clock_misleads(rate, level, epochs)), bounds=(near - 0.005, near + 0.005)
    )
    return float(np.exp(-found.fun))


_LIMIT = {"use": "gaussian.shewhart", "threshold": 8.0}
_ANY_BIAS = {"name": "one sensor", "prior": 1e-5, "fault": {"from": -1e6, "to": 1e6}}
_CLOCK_MODES = [{"name": "sound", "prior": 1}, {"name": "drift", "prior": 1e-4, "fault": {"from": 0, "to": 50}}]
# name: (scenario, algorithm, the requirement's keys, the truth)
CLAIMS = {
    "noise that grows during the exposure": (
        {"use": Warming, "tau_s": 50.0},
        _LIMIT,
        {"metric": "false_alarm", "exposure_s": 150},
        alarms_while_warming(8.0, 150, 50.0),
    ),
    "a ramp that harms after the first window": (
        {"use": Clock, "epochs": 10},
        {"use": RateCheck, "level": 9.0},
        {"metric": "misleading", "fault": 0.05, "exposure_s": 80},
        clock_misleads(0.05, 9.0, 80),
    ),
    "the worst ramp in a range 100,000 times as wide": (
        {"use": Clock},
        {"use": RateCheck},
        {"metric": "misleading", "fault": {"from": 0, "to": 1e4}},
        worst_clock(7.0, 20),
    ),
    "a sum with the worst ramp over an exposure": (
        {"use": Clock, "epochs": 10},
        {"use": RateCheck},
        {"metric": "misleading", "exposure_s": 40, "hypothesis": _CLOCK_MODES},
        clock_misleads(0.0, 7.0, 40) + 1e-4 * worst_clock(7.0, 40),
    ),
    "a sum with a bias of either sign on one of four sensors": (
        {"use": four_sensors.Sensors},
        {"use": four_sensors.Monitor},
        {"metric": "misleading", "hypothesis": [four_sensors.HYPOTHESES[0], _ANY_BIAS]},
        four_sensors.RISK,
    ),
}
