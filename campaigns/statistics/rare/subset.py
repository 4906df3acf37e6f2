"""Subset simulation (Au and Beck, 2001): it climbs the score, as a product of conditional probabilities of 0.1."""

from dataclasses import dataclass

import numpy as np

from ....sim.signals import Floats
from .limit_state import States, Steps
from .mcmc import CrankNicolson
from .runs import CHAIN_LENGTH, Effort, Ending, Run

# The mean square of a chain's way through a level. At 1e-20 on a single normal value it is still 0.02.
_FROZEN_TRAVEL = 0.003
# In a normal tail, the gaps between levels shrink only about fourfold from 1e-1 to 1e-20.
_SUMMIT_GAP_RATIO = 0.1
_FEWEST_SEEDS = 0.1  # of the chains: fewer points than this estimate nothing


@dataclass
class _Population:
    """Points, (points, size), with their heights and `States.share`. Link k of every chain is the k-th block of rows.

    With `to_event`, a failure is infinitely high.
    """

    points: Floats
    heights: Floats
    shares: Floats
    to_event: bool

    @classmethod
    def of(cls, points: Floats, states: States, to_event: bool) -> "_Population":
        heights = states.value.copy()
        if to_event:
            heights = np.where(states.failed, np.inf, np.minimum(heights, np.finfo(float).max))
        return cls(points, heights, states.share.copy(), to_event)

    def copy_rows(self, source: np.ndarray | slice, target: slice) -> None:
        for array in (self.points, self.heights, self.shares):
            array[target] = array[source]

    def grow(self, moves: CrankNicolson, level: float, most_moves: int) -> Steps[None]:
        """Replace all but the first block by the states of chains that start there and stay above `level`."""
        chains = len(self.points) // CHAIN_LENGTH
        for link in range(1, CHAIN_LENGTH):
            here = slice(link * chains, (link + 1) * chains)
            self.copy_rows(slice(here.start - chains, here.start), here)
            for _ in moves.of_link(link, most_moves):
                points = moves.propose(self.points[here])
                proposed = _Population.of(points, (yield points), self.to_event)
                accepted = np.flatnonzero(proposed.heights > level)
                rows = here.start + accepted
                self.points[rows], self.heights[rows] = points[accepted], proposed.heights[accepted]
                self.shares[rows] = proposed.shares[accepted]
                moves.adapt(1 - (chains - len(accepted)) / chains, link)


def subset_run(
    rng: np.random.Generator, size: int, effort: Effort, *, to_event: bool = True, is_quick: bool = False
) -> Steps[Run]:
    """With `to_event = False` the event is ignored, and the run traces the score's tail down to the floor.

    Such a run supports no verdict, and makes one move per link. Calibrated thresholds depend on its every step.
    A run that `is_quick` supports none either: it makes one move per link, whether its chains mix or not.
    """
    chains, moves = effort.chains, CrankNicolson(rng, effort.chains, size)
    points = rng.standard_normal((effort.population, size))
    population = _Population.of(points, (yield points), to_event)
    heights = population.heights
    counted = int(np.count_nonzero(heights > -np.inf))
    probability, levels, probabilities = 1.0, [], []
    is_frozen = is_unmixed = False
    while True:
        failed, level = heights == np.inf, _next_level(heights, chains)
        if to_event and not is_quick:
            most_moves = effort.moves_per_link(effort.population + moves.made * chains)
        else:
            most_moves = int((len(levels) + 2) * effort.population <= effort.trials)
        must_stop = probability < effort.floor or most_moves == 0 or is_unmixed
        if failed.sum() >= chains or level is None or must_stop or is_frozen:
            break
        above = np.flatnonzero(heights > level)
        probability *= len(above) / len(heights)
        levels.append(level)
        probabilities.append(probability)
        population.copy_rows(np.resize(rng.permutation(above), chains), slice(chains))
        yield from population.grow(moves, level, most_moves)
        is_frozen = bool(np.square(points[-chains:] - points[:chains]).mean() < _FROZEN_TRAVEL)
        is_unmixed = to_event and not is_quick and not moves.have_mixed

    # Failures that no slope leads to are counted as they come.
    enough_failures = chains if must_stop else chains * _FEWEST_SEEDS
    if is_frozen:
        ending = Ending.LOST
    elif failed.sum() >= enough_failures and not is_unmixed:
        ending, probability = Ending.ARRIVED, probability * float(failed.mean())
    elif must_stop and (failed.any() or not to_event or not _nears_a_summit(levels)):
        ending = Ending.STOPPED
    else:
        ending = Ending.LOST
    kept = failed
    if ending == Ending.STOPPED:
        kept = np.argsort(-heights, kind="stable")[: 5 * chains : 5]  # spread over the upper half
    return Run(ending, probability, points[kept], population.shares[kept], levels, probabilities, counted)


def _nears_a_summit(levels: list[float]) -> bool:
    """Levels that converge short of the event lead to a peak of the score, and say nothing about the event."""
    gaps = np.diff(np.array(levels)[np.isfinite(levels)])
    if len(gaps) < 4:  # too few to compare the last two with the first
        return True
    return bool(gaps[-2:].mean() < _SUMMIT_GAP_RATIO * np.median(gaps[: len(gaps) // 2]))


def _next_level(heights: Floats, chains: int) -> float | None:
    """A level that about `chains` points exceed, or None on a plateau. Ties are why it is "about"."""
    level = np.partition(heights, -chains - 1)[-chains - 1]
    if np.count_nonzero(heights > level) >= chains * _FEWEST_SEEDS:
        return float(level)
    lower = heights[heights < level]
    return float(lower.max()) if len(lower) else None
