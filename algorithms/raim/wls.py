"""The weighted least-squares residual test, with slope protection levels."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le
from scipy import special

from ...sim.signals import Floats, Signals
from ..outputs import Detection
from .decision import FalseAlarm, Findings, Margin, detect_and_exclude, thresholds
from .residuals import fit_residuals
from .systems import Systems


@cache
def detectable_biases(false_alarm: float, missed_detection: float, most_spare: int) -> Floats:
    """By degrees of freedom, the root of the noncentrality that is missed with this probability."""
    limits = thresholds(false_alarm, most_spare)
    return np.sqrt(special.chndtrinc(limits, np.arange(most_spare + 1), missed_detection))


@cache
def _noise_multipliers(probability: float) -> Floats:
    """The sigmas that noise passes with at most this probability, in a plane and along a line."""
    return np.array([np.sqrt(-2 * np.log(probability)), -special.ndtri(probability / 2)])


@dataclass(frozen=True)
class Wls:
    """Weighted least-squares residuals, with horizontal and vertical protection levels against one faulty satellite.

    A level is the largest slope times the bias that is just detected, plus a margin for noise. Whatever the bias, the
    error passes it with no alarm with a probability of at most `missed_detection`.
    """

    false_alarm: FalseAlarm = 1 / 15000
    missed_detection: Annotated[float, Ge(1e-12), Le(0.5), "the risk for which each protection level is sized"] = 1e-3
    exclusion_margin: Margin = 0.0

    def score(self, signals: Signals) -> Detection:
        return detect_and_exclude(signals, self._test, self.exclusion_margin)

    def _test(self, systems: Systems) -> Findings:
        fit, spare, most = fit_residuals(systems), systems.spare, systems.rows.shape[1]
        biases = detectable_biases(self.false_alarm, self.missed_detection, most)[spare]
        levels_m = fit.slopes_m * biases[:, None] + fit.sigmas_m * _noise_multipliers(self.missed_detection)
        score = fit.chi_square / thresholds(self.false_alarm, most)[spare]
        return Findings(score, fit.chi_square, fit.position_m, levels_m)
