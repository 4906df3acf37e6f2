"""The weighted least-squares residual test, with slope protection levels."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le
from scipy import special

from ...sim.signals import Floats, Signals
from ..outputs import Detection
from .decision import FalseAlarm, Findings, Margin, exclude, thresholds
from .residuals import fit_residuals
from .systems import Systems, pack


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

    The statistic is χ², the weighted sum of squared residuals, with n − 3 − p degrees of freedom for n satellites on
    p clocks. Each level is

        slope·√λ + k·σ

    where the slope is the largest error per unit of √χ² that a bias on one satellite causes, λ is the noncentrality
    that is missed with the probability `missed_detection`, and noise passes k·σ with that same probability. Whatever
    the bias, the error passes a level with no alarm with at most that probability.
    """

    false_alarm: FalseAlarm = 1 / 15000
    missed_detection: Annotated[float, Ge(1e-12), Le(0.5), "the risk for which each protection level is sized"] = 1e-3
    exclusion_margin: Margin = 0.0

    def score(self, signals: Signals) -> Detection:
        """Test each epoch on its own, and on an alarm try to exclude one satellite.

        Args:
            signals: `navbench.sim.raim.Ranges`, (trials, epochs, channels).

        Returns:
            χ² and its ratio to the threshold, (trials, epochs); the position as east, north and up in m; the horizontal
            and vertical levels in m; and the excluded channel.
        """
        systems = pack(signals)
        return exclude(signals, systems, self._test(systems), lambda rest, _: self._test(rest), self.exclusion_margin)

    def _test(self, systems: Systems) -> Findings:
        fit, spare, most = fit_residuals(systems), systems.spare, systems.rows.shape[1]
        biases = detectable_biases(self.false_alarm, self.missed_detection, most)[spare]
        levels_m = fit.slopes_m * biases[:, None] + fit.sigmas_m * _noise_multipliers(self.missed_detection)
        score = fit.chi_square / thresholds(self.false_alarm, most)[spare]
        return Findings(score, fit.chi_square, fit.position_m, levels_m)
