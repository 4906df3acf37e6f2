"""Scaled-sigma sampling: the noise is inflated or reduced until trials fail, and then brought back step by step.

It ranks the ways to fail by their distance, whatever the score says. A timer needs many moderate values, and inflated
noise sets off a limit check or an outlier gate long before it. So the noise is also inflated under a ceiling, and
given an offset.

There are two ways from one level to the next. Reweighting the failures holds for an event of any shape. Moving them to
the next level, and keeping those that still fail, takes fewer levels. But it misses failures that more stress spoils,
as with a gate or a monitor that is kept busy. So it is used only where the first failures survive more stress.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ....sim.errors import PluginError
from ....sim.signals import Flags, Floats, Integers
from .annealing import Frame, Population, Stage, annealed_run, candidate_levels, next_level
from .directions import Directions
from .limit_state import FARTHEST_VALUE, LimitState, Steps
from .runs import Effort, Ending, Run

INFLATED = (1.1, 1.25, 1.5, 1.75, 2.0, 2.3, 2.6, 3.0, 3.5, 4.0)  # at 4, a limit of 8 sigma is passed once in 20 values
REDUCED = (0.8, 0.6, 0.4, *(4.0**-power for power in range(1, 14)))  # down to the resolution of single precision
FAR = tuple(2.0**power for power in range(3, 13))  # for very wide margins; only these are not clipped
OFFSETS = (0.5, -0.5, 1.0, -1.0, 1.5, -1.5, 2.0, -2.0, 3.0, -3.0, 4.0, -4.0)  # in sigmas, as far as INFLATED reaches
_ENOUGH_FAILING = 0.1  # one population then holds a failure for each chain
_STARTING_FAILURES = 0.25  # of a population, which gives each chain a choice of two or three
_MOST_STARTING_POPULATIONS = 8  # about the cost of four levels
_LARGEST_ALWAYS_REWEIGHTED = 100  # noise values. Reweighting takes about 3·sqrt(size) levels for a factor of e
_MORE_STRESS = 1.5  # times the first level
_STILL_FAILING = 0.95  # of the first failures, with that stress. A whole run then loses about a tenth
_SURVIVING = 0.35  # at each level, which leaves about two survivors to a chain
_FEWEST_SURVIVING = 0.05  # one survivor to four chains; with fewer, a shorter step is tried
_FIRST_LEVEL_STEP = 0.1  # it changes the rate of a 4-sigma event about fivefold


class WholeTrialStress(ABC):
    """A change of all noise values alike, from the size `first`, at which the share `failing` of trials fails.

    The scenario is given no value beyond ±`ceiling`.
    """

    def __init__(self, size: int, first: float, failing: float = 1.0, ceiling: float = FARTHEST_VALUE) -> None:
        self._size, self.first, self._failing, self._ceiling = size, first, failing, ceiling
        self._step, self._is_reweighted, self.spoils_failures = _FIRST_LEVEL_STEP, False, False

    @property
    @abstractmethod
    def first_level(self) -> float: ...

    @abstractmethod
    def frame(self, labels: Integers, level: float) -> Frame: ...

    @abstractmethod
    def log_density(self, points: Floats, levels: Floats) -> Floats:
        """(levels, points), given levels as (levels, 1). Terms that do not depend on the level are left out."""

    @property
    def can_be_reweighted(self) -> bool:
        return True

    @property
    def must_be_coped_with(self) -> bool:
        """Whether a plug-in's error on this noise ends the run."""
        return False

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        frame = self.frame(np.zeros(count, dtype=np.int64), self.first_level)
        return frame.placed(rng.standard_normal((count, self._size)))

    def start(self, rng: np.random.Generator, effort: Effort) -> Steps[Stage]:
        affordable = max(effort.trials // effort.population // 4, 1)  # a quarter of the run's trials
        batches = min(math.ceil(_STARTING_FAILURES / self._failing), _MOST_STARTING_POPULATIONS, affordable)
        found, shares = [], []
        for _ in range(batches):
            points = self.draw(rng, effort.population)
            states = yield self.bounded(points)
            found.append(points[states.failed])
            shares.append(states.share[states.failed])
        trials, count = batches * effort.population, sum(map(len, found))
        population = Population(np.concatenate(found), np.zeros(count, dtype=np.int64), np.concatenate(shares))
        probing = yield from self._choose_relaxation(population[np.arange(min(count, effort.population))])
        return Stage(population, np.full(count, -math.log(trials)), self.first_level, trials + probing)

    def _choose_relaxation(self, failures: Population) -> Steps[int]:
        """Returns the trials that it took."""
        if not self.can_be_reweighted or not len(failures):
            return 0
        states = yield self.bounded(self._moved(failures, self.first_level, _MORE_STRESS * self.first_level))
        self.spoils_failures = bool(states.failed.mean() < _STILL_FAILING)
        self._is_reweighted = self.spoils_failures or self._size <= _LARGEST_ALWAYS_REWEIGHTED
        return len(failures)

    def _moved(self, population: Population, level: float, other_level: float) -> Floats:
        normal = self.frame(population.labels, level).normal(population.points)
        return self.frame(population.labels, other_level).placed(normal)

    def relax(self, population: Population, level: float) -> Steps[Stage]:
        if self._is_reweighted:
            densities = self.log_density(population.points, np.vstack([candidate_levels(level), [level]]))
            lower, log_weights = next_level(densities[:-1] - densities[-1], level)
            return Stage(population, log_weights - math.log(len(population)), lower, 0)
        population = population[np.arange(1, len(population), 2)]  # neighbours in a chain are much alike
        stage = yield from self._survivors(population, level)
        if len(stage.population) >= _FEWEST_SURVIVING * len(population):
            return stage
        again = yield from self._survivors(population, level)
        return replace(again, spent=stage.spent + again.spent)

    def _survivors(self, population: Population, level: float) -> Steps[Stage]:
        step = min(self._step, abs(level))
        lower = level - math.copysign(step, level)
        points = self._moved(population, level, lower)
        states = yield self.bounded(points)
        # The logarithm of the surviving share is about proportional to the step.
        surviving = np.clip(states.failed.mean(), 1e-5, 0.99)
        self._step = step * min(math.log(_SURVIVING) / math.log(surviving), 2.0)
        survivors = Population(points, population.labels, states.share)[states.failed]
        return Stage(survivors, np.full(len(survivors), -math.log(len(points))), lower, len(points))

    def admits(self, points: Floats, axes: Floats | None) -> Flags:
        return np.ones(len(points), dtype=bool)

    def bounded(self, points: Floats) -> Floats:
        return points.clip(-self._ceiling, self._ceiling)

    def log_ownership(self, population: Population) -> Floats:
        return np.zeros(len(population))


class Offset(WholeTrialStress):
    """The level is added to every value."""

    @property
    def first_level(self) -> float:
        return self.first

    def frame(self, labels: Integers, level: float) -> Frame:
        return Frame(centres=level, axes=np.full((len(labels), self._size), self._size**-0.5))

    def log_density(self, points: Floats, levels: Floats) -> Floats:
        return levels * points.sum(axis=1) - self._size * levels**2 / 2


class Scaling(WholeTrialStress):
    """The level is the logarithm of the scale: above 0 for inflated noise, and below 0 for a stuck sensor's."""

    @property
    def first_level(self) -> float:
        return math.log(self.first)

    def frame(self, labels: Integers, level: float) -> Frame:
        return Frame(scale=math.exp(level))

    def log_density(self, points: Floats, levels: Floats) -> Floats:
        return -np.einsum("ps,ps->p", points, points) * np.exp(-2 * levels) / 2 - self._size * levels

    @property
    def can_be_reweighted(self) -> bool:
        return 1 < self.first <= INFLATED[-1]  # any other lies too many levels away

    @property
    def must_be_coped_with(self) -> bool:
        # No plug-in need cope with noise that is all but zero, or past the range of the normal CDF.
        return 1 < self.first <= INFLATED[-1]


def starting_stress(
    limit_state: LimitState, rng: np.random.Generator, stresses: Iterable[WholeTrialStress], trials: int
) -> tuple[float, float]:
    """The size of the first stress at which enough trials fail, or else of that at which most do; and that share."""
    best, most_failing = 0.0, 0.0
    for stress in stresses:
        try:
            failing = float(limit_state(stress.bounded(stress.draw(rng, trials))).failed.mean())
        except PluginError:
            if stress.must_be_coped_with:
                raise
            break
        if failing > most_failing:
            best, most_failing = stress.first, failing
        if failing >= _ENOUGH_FAILING:
            break
    return best, most_failing


def offset_run(stress: WholeTrialStress, rng: np.random.Generator, size: int, effort: Effort) -> Steps[Run]:
    """An offset that spoils failures pins them to the few places at which the monitor is not locked out.

    They cannot leave those places, so they are no fair start, however many they are.
    """
    run = yield from _with_other_side(annealed_run(stress, rng, size, effort), np.sign(stress.first))
    return replace(run, starts=0.0) if stress.spoils_failures else run


def _with_other_side(steps: Steps[Run], sign: float) -> Steps[Run]:
    """A run from an offset of this sign finds one side of a two-sided test. Mirroring its failures adds the other.

    A point lies on the side of its largest component. The mirror images of failures on the offset's side are as likely
    as they are, and stand for the other side if more of them fail than the run found there.
    """
    run = yield from steps
    if run.ending != Ending.ARRIVED or not len(run.failures):
        return run
    components = Directions(run.failures.shape[1]).components(run.failures)
    is_own = sign * np.take_along_axis(components, np.abs(components).argmax(axis=1)[:, None], 1)[:, 0] > 0
    if not is_own.any():
        return run
    own = run.failures[is_own]
    mirrored = yield -own
    if mirrored.failed.sum() <= np.count_nonzero(~is_own):
        return run
    failures = np.concatenate([own, -own[mirrored.failed]])
    shares = np.concatenate([run.shares[is_own], mirrored.share[mirrored.failed]])
    return replace(run, probability=run.probability * len(failures) / len(is_own), failures=failures, shares=shares)
