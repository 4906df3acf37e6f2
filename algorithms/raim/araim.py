"""Multiple-hypothesis solution separation: the baseline ARAIM user algorithm of Blanch et al. (2012)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le
from scipy import special

from ...sim.parameters import NonNegative, Probability
from ...sim.signals import Signals
from ..outputs import Detection
from .decision import Findings, Margin, detect_and_exclude
from .fault_modes import fault_modes
from .separation import Budget, separate
from .systems import Systems

Risk = Annotated[float, Ge(1e-15), Le(0.1)]
_EMT_PRIOR = 1e-5


@dataclass(frozen=True)
class Araim:
    """Solution separation (ARAIM), with horizontal and vertical protection levels.

    The levels are infinite where the faults that cannot be monitored are likelier than the vertical risk.
    The extras hold the effective monitor threshold `emt_m` and the vertical `accuracy_m`.
    """

    satellite_prior: Annotated[Risk, "probability of a fault on each satellite"] = 1e-5
    constellation_prior: Annotated[float, Ge(0), Le(0.1), "probability of a fault on each constellation"] = 1e-8
    vertical_risk: Annotated[Risk, "integrity budget, which also pays for unmonitored faults"] = 9.8e-8
    horizontal_risk: Annotated[Risk, "integrity budget"] = 2e-9
    vertical_false_alarm: Annotated[Probability, "at a fault-free epoch"] = 3.9e-6
    horizontal_false_alarm: Annotated[Probability, "at a fault-free epoch"] = 9e-8
    nominal_bias_m: Annotated[NonNegative, "the largest bias of a sound range"] = 0.5
    extra_variance_m2: Annotated[NonNegative, "added to each range's variance for integrity: URA² − URE²"] = 0.3125
    exclusion_margin: Margin = 0.0

    def score(self, signals: Signals) -> Detection:
        return detect_and_exclude(signals, self._test, self.exclusion_margin)

    def _test(self, systems: Systems) -> Findings:
        out, fit = np.full((len(systems.counts), 9), np.nan), systems.new_fit()
        in_use = np.arange(systems.groups.shape[1]) < systems.counts[:, None]
        layouts: dict[tuple[int, ...], list[int]] = {}
        for epoch, groups in enumerate(np.where(in_use, systems.groups, -1).tolist()):
            layouts.setdefault(tuple(groups), []).append(epoch)
        for layout, epochs in layouts.items():
            if groups := tuple(group for group in layout if group >= 0):
                removed, priors, unmonitored = fault_modes(groups, self.satellite_prior, self.constellation_prior)
                emt_k = -special.ndtri(np.where(priors >= _EMT_PRIOR, _EMT_PRIOR / (2 * priors), np.nan))
                emt_k[0] = np.nan
                room = np.zeros((6, len(groups))), np.zeros((7, len(priors)))
                budget = self._budget(len(priors) - 1, unmonitored)
                separate(systems, np.array(epochs), removed, priors, emt_k, budget, fit, *room, out)
        return Findings(out[:, 0], out[:, 1], out[:, 2:5], out[:, 5:7], {"emt_m": out[:, 7], "accuracy_m": out[:, 8]})

    def _budget(self, modes: int, unmonitored: float) -> Budget:
        return Budget(
            float(self.horizontal_risk),
            float(self.vertical_risk),
            float(-special.ndtri(self.horizontal_false_alarm / (4 * modes))),
            float(-special.ndtri(self.vertical_false_alarm / (2 * modes))),
            float(unmonitored),
            float(self.nominal_bias_m),
            float(self.extra_variance_m2),
        )
