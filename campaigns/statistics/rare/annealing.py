"""The run of the searches that use no score: stress the noise until trials fail, then relax it level by level.

This is sequential Monte Carlo (Del Moral et al., 2006) on the stressed noise, restricted to the event. At each level
the failing points are weighted for a little less stress, resampled and moved by Markov chains that stay in the event.
The product of the mean weights is the probability with no stress at all.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ....sim.signals import Flags, Floats, Integers
from .limit_state import Steps
from .mcmc import MovesInTurn
from .runs import CHAIN_LENGTH, Effort, Ending, Run

_KEPT_SHARE = 0.8  # of the effective sample size, from one level to the next; 0.5 to 0.9 is usual
_CANDIDATES = np.append(1 - np.geomspace(1.0, 2e-3, 40), 1.0)  # next levels as shares of this one, steps 17% apart


@dataclass(frozen=True)
class Population:
    """Failing points, (points, size), each with the index of the direction that it is shifted along, if any."""

    points: Floats
    labels: Integers
    shares: Floats

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Flags | Integers) -> "Population":
        return Population(self.points[rows], self.labels[rows], self.shares[rows])


@dataclass(frozen=True)
class Stage:
    """A population with weights that sum to the probability of failing at `level`, and the trials that it took."""

    population: Population
    log_weights: Floats
    level: float
    spent: int


@dataclass(frozen=True)
class Frame:
    """A stressed point is centre + scale·(standard normal noise). `axes` are the directions of the centres, if any."""

    scale: float = 1.0
    centres: Floats | float = 0.0
    axes: Floats | None = None

    def placed(self, normal: Floats) -> Floats:
        points = self.scale * normal
        points += self.centres
        return points

    def normal(self, points: Floats) -> Floats:
        return (points - self.centres) / self.scale


class Stress(Protocol):
    """A family of noise distributions by `level`, which is 0 for the true one."""

    def start(self, rng: np.random.Generator, effort: Effort) -> Steps[Stage]: ...

    def relax(self, population: Population, level: float) -> Steps[Stage]:
        """From equally weighted points at `level` to the next level. The weights sum to the ratio of probabilities."""
        ...

    def frame(self, labels: Integers, level: float) -> Frame: ...

    def admits(self, points: Floats, axes: Floats | None) -> Flags: ...

    def bounded(self, points: Floats) -> Floats:
        """The points as the scenario is given them."""
        ...

    def log_ownership(self, population: Population) -> Floats:
        """The share of each point that counts, where several labels lead to the same point."""
        ...


def next_level(log_weights: Floats, level: float) -> tuple[float, Floats]:
    """Given weights (candidates, points) for `candidate_levels(level)`: the least stress that they can carry."""
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    effective = weights.sum(axis=1) ** 2 / np.einsum("cp,cp->c", weights, weights)
    chosen = int(np.argmax(effective >= _KEPT_SHARE * effective.max()))
    return float(candidate_levels(level)[chosen, 0]), log_weights[chosen]


def candidate_levels(level: float) -> Floats:
    return level * _CANDIDATES[:, None]


def annealed_run(stress: Stress, rng: np.random.Generator, size: int, effort: Effort) -> Steps[Run]:
    stage = yield from stress.start(rng, effort)
    if not len(stage.population):
        return Run(Ending.ARRIVED, starts=0.0)
    weights = np.exp(stage.log_weights - stage.log_weights.max())
    run = yield from _relaxed(stress, stage, rng, size, effort)
    return replace(run, starts=float(weights.sum() ** 2 / (weights @ weights)))


def _relaxed(stress: Stress, stage: Stage, rng: np.random.Generator, size: int, effort: Effort) -> Steps[Run]:
    moves, log_probability, spent = MovesInTurn(rng, effort.chains, size), 0.0, stage.spent
    while stage.level != 0:
        log_probability += float(np.logaddexp.reduce(stage.log_weights))
        most_moves = effort.moves_per_link(spent + moves.made * effort.chains)
        if log_probability < math.log(effort.floor) or most_moves == 0:
            return _stopped(stress, stage.population, log_probability, effort)
        seeds = stage.population[_resampled(rng, stage.log_weights, effort.chains)]
        population = yield from _grown(stress, moves, seeds, stage.level, most_moves)
        if not moves.have_mixed:  # every later level would come out too low
            return _stopped(stress, population, log_probability, effort)
        stage = yield from stress.relax(population, stage.level)
        spent += stage.spent
        if not len(stage.population):
            return Run(Ending.STOPPED, math.exp(log_probability) / effort.chains)
    log_weights = stage.log_weights + stress.log_ownership(stage.population)
    kept = stage.population[_resampled(rng, log_weights, 2 * effort.chains)]
    probability = math.exp(log_probability + float(np.logaddexp.reduce(log_weights)))
    return Run(Ending.ARRIVED, probability, stress.bounded(kept.points), kept.shares)


def _stopped(stress: Stress, population: Population, log_probability: float, effort: Effort) -> Run:
    kept = population[np.linspace(0, len(population) - 1, effort.chains).astype(np.int64)]
    return Run(Ending.STOPPED, math.exp(log_probability), stress.bounded(kept.points), kept.shares)


def _resampled(rng: np.random.Generator, log_weights: Floats, count: int) -> Integers:
    """Systematic resampling."""
    edges = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(edges, (np.arange(count) + rng.random()) * (edges[-1] / count)).clip(max=len(edges) - 1)


def _grown(stress: Stress, moves: MovesInTurn, seeds: Population, level: float, most_moves: int) -> Steps[Population]:
    """The kept states of a Markov chain from each seed, chain by chain."""
    frame = stress.frame(seeds.labels, level)
    normal = frame.normal(seeds.points)
    points = np.empty((len(seeds), CHAIN_LENGTH, normal.shape[1]))
    shares = np.empty((len(seeds), CHAIN_LENGTH))
    points[:, 0], shares[:, 0] = seeds.points, seeds.shares
    for link in range(1, CHAIN_LENGTH):
        points[:, link], shares[:, link] = points[:, link - 1], shares[:, link - 1]
        for _ in moves.of_link(link, most_moves):
            proposed = moves.propose(normal, frame.axes)
            moved = frame.placed(proposed)
            states = yield stress.bounded(moved)
            accepted = states.failed & stress.admits(moved, frame.axes)
            normal[accepted], points[accepted, link] = proposed[accepted], moved[accepted]
            shares[accepted, link] = states.share[accepted]
            moves.adapt(float(accepted.mean()))
    return Population(points.reshape(-1, points.shape[2]), np.repeat(seeds.labels, CHAIN_LENGTH), shares.ravel())
