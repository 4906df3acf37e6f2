"""Which faults solution separation monitors, and the probability of the rest."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...sim.signals import Flags, Floats

# Faults of ever more satellites, or constellations, are monitored until the rest are less likely than this.
_NEGLIGIBLE = 4e-8
_MOST_MODES = 20_000


class Modes(NamedTuple):
    """`removed` is (modes, rows) and the first mode, which removes nothing, is the fault-free one."""

    removed: Flags
    priors: Floats
    unmonitored: float


@cache
def fault_modes(groups: tuple[int, ...], satellite_prior: float, constellation_prior: float) -> Modes:
    """The modes for satellites in these constellations. As in the 2012 baseline, the two kinds are not combined."""
    n, p = len(groups), max(groups) + 1
    removed, priors = [np.zeros(n, dtype=bool)], [1.0]
    # More than r faults among the satellites have a probability of at most (Σ priors)^(r+1) / (r+1)!.
    order, satellites_left = 0, n * satellite_prior
    while order < n and satellites_left > 0 and (order == 0 or satellites_left > _NEGLIGIBLE):
        if len(priors) + math.comb(n, order + 1) > _MOST_MODES:
            break
        order += 1
        satellites_left *= n * satellite_prior / (order + 1)
        for faulty in itertools.combinations(range(n), order):
            removed.append(np.isin(np.arange(n), faulty))
            priors.append(satellite_prior**order)
    order = 0
    while (constellations_left := math.comb(p, order + 1) * constellation_prior ** (order + 1)) > _NEGLIGIBLE:
        order += 1
        for faulty in itertools.combinations(range(p), order):
            removed.append(np.isin(groups, faulty))
            priors.append(constellation_prior**order)
    return Modes(np.array(removed), np.array(priors), satellites_left + constellations_left)
