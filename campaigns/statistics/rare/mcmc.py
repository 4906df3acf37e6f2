"""Markov moves that keep the standard normal distribution, so that a chain need only refuse those that leave its set.

The preconditioned Crank-Nicolson step, u' = sqrt(1 - s²)·u + s·w (Cotter et al., 2013), does so in any dimension, also
if it moves only some of the values or only along one direction.

A failure that needs k values at once, as a timer's does, forces steps of about 1/k. Chains of a fixed length then
hardly move, and every run falls short by much the same large factor. So chains are given a distance to cover.
"""

import itertools
import math
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from ....sim.signals import Floats
from .runs import CHAIN_LENGTH

_ACCEPTANCE = 0.35  # between the best rates of a random walk in many dimensions and in one, 0.23 and 0.44
_FIRST_STEP = 0.6  # right for the first levels; it adapts within a few moves
# The sum of s² over a chain's accepted steps, at each level. It carries each value half a sigma, which is the spread of
# a normal value that is held above a threshold near the mean.
_TRAVEL = 0.25
_SMALLEST_USEFUL_STEP = 0.15  # a quarter of the first
_THINNING = 0.3  # a proposal then leaves a given value alone 7 times in 10
_STEP_OF_SOME = 0.3  # about the spread of a value that is held beyond 3 sigma


class Moves:
    """Proposals for a population of chains, and the distance that the chains have covered at this level."""

    def __init__(self, rng: np.random.Generator, chains: int, size: int) -> None:
        self._rng = np.random.Generator(np.random.SFC64(rng.integers(2**63, size=4)))  # numpy's fastest
        self._kicks = np.empty((chains - chains // 2, size))
        self._size, self._step, self._travel = size, _FIRST_STEP, 0.0
        self.made = 0

    @property
    def _wanted_travel(self) -> float:
        # The step fits the narrowest side of the set. With few values, as many accepted steps cross all of it.
        return min(_TRAVEL, self._size * self._step**2)

    def of_link(self, link: int, most: int) -> Iterator[int]:
        """Counts off the moves from one kept state of the chains to the next: `link` runs from 1 at each level."""
        if link == 1:
            self._travel = 0.0
        for count in range(most):
            self.made += 1
            yield count
            if self._travel >= self._wanted_travel * link / (CHAIN_LENGTH - 1):
                return

    @property
    def have_mixed(self) -> bool:
        """Whether the chains covered at least half of their distance at the last level."""
        return self._travel >= self._wanted_travel / 2

    def _step_all(self, points: Floats, step: float, out: Floats) -> Floats:
        # Chains take opposite kicks in pairs. Each is still a valid chain, at half the cost in random numbers.
        kicks, half = self._rng.standard_normal(out=self._kicks), len(self._kicks)
        kicks *= step
        np.multiply(points, math.sqrt(1 - step**2), out=out)
        out[:half] += kicks
        out[half:] -= kicks[: len(points) - half]
        return out

    def _step_some(self, points: Floats, step: float, share: float, out: Floats) -> Floats:
        self._step_all(points, step, out)
        if share < 1:
            np.copyto(out, points, where=self._rng.random(points.shape, dtype=np.float32) >= share)
        return out


class CrankNicolson(Moves):
    """The moves of subset simulation, whose step adapts to the acceptance rate.

    A score is rough in noise values that make discrete choices, and one step for all would shrink until nothing moves.
    So when the step gets small, each proposal moves only a random share of the values.
    """

    _share = 1.0

    def propose(self, points: Floats) -> Floats:
        return self._step_some(points, self._step, self._share, np.empty_like(points))

    def adapt(self, acceptance: float, link: int) -> None:
        self._travel += acceptance * self._share * self._step**2
        self._step = min(self._step * math.exp((acceptance - _ACCEPTANCE) / math.sqrt(link)), 1.0)
        moves_several_values = self._share * self._size > 1.5
        if self._step < _SMALLEST_USEFUL_STEP and moves_several_values:
            self._step, self._share = _FIRST_STEP, self._share * _THINNING


class _Move(Enum):
    ALONG_THE_STRESS = auto()  # along each chain's axis or, with none, in its distance from the origin
    ALL_VALUES = auto()
    SOME_VALUES = auto()


class MovesInTurn(Moves):
    """The moves inside an event of unknown shape. They take turns, each with a size of its own that adapts."""

    def __init__(self, rng: np.random.Generator, chains: int, size: int) -> None:
        super().__init__(rng, chains, size)
        # Steps of all values mix a timer's failures fastest, so they get every second turn.
        self._turns = itertools.cycle([_Move.ALONG_THE_STRESS, _Move.ALL_VALUES, _Move.SOME_VALUES, _Move.ALL_VALUES])
        self._move, self._step_along, self._share = _Move.ALL_VALUES, _FIRST_STEP, 1.0

    def propose(self, points: Floats, axes: Floats | None) -> Floats:
        self._move = next(self._turns)
        if self._move is _Move.ALL_VALUES:
            return self._step_all(points, self._step, np.empty_like(points))
        if self._move is _Move.SOME_VALUES:
            return self._step_some(points, _STEP_OF_SOME, self._share, np.empty_like(points))
        if axes is None:
            return self._step_in_radius(points)
        along = np.einsum("cs,cs->c", points, axes)
        return points + (self._stepped(along) - along)[:, None] * axes

    def _stepped(self, along: Floats) -> Floats:
        return math.sqrt(1 - self._step_along**2) * along + self._step_along * self._rng.standard_normal(len(along))

    def _step_in_radius(self, points: Floats) -> Floats:
        """To the radius that a step of all values would give, in the same direction as before."""
        radius = np.sqrt(np.einsum("cs,cs->c", points, points))
        chi_square = 2 * self._rng.standard_gamma((self._size - 1) / 2, len(points))
        new_radius = np.sqrt(self._stepped(radius) ** 2 + self._step_along**2 * chi_square)
        return points * (new_radius / radius)[:, None]

    def adapt(self, acceptance: float) -> None:
        # Fast enough to follow a set that gets four times thinner at each level.
        factor = min(math.exp(3 * (acceptance - _ACCEPTANCE)), 2.0)
        smallest_step = 1e-14  # any smaller is lost in rounding
        if self._move is _Move.ALL_VALUES:
            self._travel += acceptance * self._step**2
            self._step = min(max(self._step * factor, smallest_step), 1.0)
        elif self._move is _Move.SOME_VALUES:
            self._travel += acceptance * self._share * _STEP_OF_SOME**2
            self._share = min(max(self._share * factor, 1 / self._size), 1.0)
        else:
            self._step_along = min(max(self._step_along * factor, smallest_step), 1.0)
