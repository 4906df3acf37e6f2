"""One run of a search, whichever it is: its size, and what it found."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ....sim.signals import Floats

CHAIN_LENGTH = 10  # states kept of each chain, so that a level of subset simulation has a probability of 0.1
_MOST_MOVES_PER_LINK = 16  # enough to mix with steps down to 0.05


class Effort(NamedTuple):
    """A run keeps `chains` Markov chains, and stops below the probability `floor` or before it exceeds `trials`."""

    chains: int
    floor: float
    trials: int

    @property
    def population(self) -> int:
        return self.chains * CHAIN_LENGTH

    def moves_per_link(self, spent: int) -> int:
        """The most that the next level may make; 0 if it cannot be afforded. One population is kept for weighing it."""
        return min(max((self.trials - spent) // self.population - 1, 0), _MOST_MOVES_PER_LINK)


class Ending(IntEnum):
    ARRIVED = 0  # `probability` estimates that of the event
    STOPPED = 1  # at the floor, out of trials or with chains that do not mix: `probability` is that of the last level
    LOST = 2  # the run saw no way to the event, and says nothing


@dataclass(frozen=True)
class Run:
    """`failures` are points in the event, (points, size), and `shares` their `States.share`.

    Of a run that stopped short, they are points of its last level.
    levels, probabilities: P(limit-state value > level) at each step, for a run that follows the score.
    starts: the effective number of failures that it began from, if it began from failures.
    """

    ending: Ending
    probability: float = 0.0
    failures: Floats = field(default_factory=lambda: np.empty((0, 0)))
    shares: Floats = field(default_factory=lambda: np.empty(0))
    levels: list[float] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)
    counted: int = 0
    starts: float = math.inf
