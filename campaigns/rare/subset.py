"""Subset simulation: P(event) as a product of conditional probabilities of about 0.1 each.

Chains move by preconditioned Crank-Nicolson steps, x' = sqrt(1 - s²)·x + s·w, which keep the standard normal
distribution in any dimension. The step s adapts to an acceptance rate of 0.35.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...sim.signals import Floats
from .landscape import Landscape

CHAIN_LENGTH = 10
_ACCEPTANCE = 0.35


@dataclass(frozen=True)
class Climb:
    """One run.

    probability: of the event if `reached`; otherwise of the last level, which contains the event.
    stuck: the population met a plateau, so steering led nowhere.
    levels, probabilities: P(closeness > level) at each step of the way.
    failures: the last population's points in the event.
    """

    probability: float
    reached: bool
    stuck: bool
    levels: list[float]
    probabilities: list[float]
    failures: Floats
    counted: int


def climb(
    landscape: Landscape, rng: np.random.Generator, population: int, max_levels: int, *, to_event: bool = True
) -> Climb:
    """With `to_event = False` the event is ignored, and the climb traces the tail for `max_levels` levels."""

    def height(points: Floats) -> Floats:
        heights = landscape(points)
        return np.where(heights.event, np.inf, np.minimum(heights.closeness, 1e300)) if to_event else heights.closeness

    rng = np.random.Generator(np.random.SFC64(rng.integers(2**63, size=4)))  # numpy's fastest, for the many kicks
    chains = population // CHAIN_LENGTH
    x = rng.standard_normal((chains * CHAIN_LENGTH, landscape.size))
    g, kicks = height(x), np.empty((chains - chains // 2, landscape.size))
    counted = int(np.count_nonzero(g > -np.inf))
    probability, step, levels, probabilities = 1.0, 0.6, [], []
    while True:
        failed = g == np.inf
        level = _next_level(g, chains)
        out_of_levels = len(levels) == max_levels
        if failed.sum() >= chains or level is None or out_of_levels:
            # Failures that no slope leads to are counted as they come, and too few of them estimate nothing.
            reached = failed.sum() >= (chains if out_of_levels else chains / 10)
            stuck = not reached and not out_of_levels
            probability *= float(failed.mean()) if reached else 1.0
            return Climb(probability, bool(reached), stuck, levels, probabilities, x[failed], counted)
        above = np.flatnonzero(g > level)
        probability *= len(above) / len(g)
        levels.append(level)
        probabilities.append(probability)
        seeds = np.resize(rng.permutation(above), chains)
        x[:chains], g[:chains] = x[seeds], g[seeds]
        for link in range(1, CHAIN_LENGTH):
            last, here = slice((link - 1) * chains, link * chains), slice(link * chains, (link + 1) * chains)
            # Chains take opposite kicks in pairs. Each is still a valid chain, at half the cost in random numbers.
            rng.standard_normal(out=kicks)
            kicks *= step
            proposal = np.multiply(x[last], math.sqrt(1 - step * step), out=x[here])
            proposal[: len(kicks)] += kicks
            proposal[len(kicks) :] -= kicks[: chains // 2]
            g[here] = height(proposal)
            refused = last.start + np.flatnonzero(g[here] <= level)
            x[refused + chains], g[refused + chains] = x[refused], g[refused]
            step = min(step * math.exp((1 - len(refused) / chains - _ACCEPTANCE) / math.sqrt(link)), 1.0)


def _next_level(g: Floats, chains: int) -> float | None:
    """A level that about `chains` points exceed, or None on a plateau. Ties are why it is "about"."""
    level = np.partition(g, -chains - 1)[-chains - 1]
    if np.count_nonzero(g > level) >= chains / 10:
        return float(level)
    lower = g[g < level]
    return float(lower.max()) if len(lower) else None
