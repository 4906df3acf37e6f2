"""One bound from what several searches found.

A search errs only by missing a way to fail. So each failure mode is taken from the search that found most of it, and
the modes are added: two searches that found the same thing count once, and two that found different things both count.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ....sim.signals import Flags, Floats
from ...execution.tally import Moments
from ..evidence import Example
from ..intervals import mean_bounds, replicate_bounds
from .failure_modes import MODES, SAMPLED
from .runs import Ending
from .tasks import Runs, Technique, Weights

# A run that stops short knows only its last level's probability, and that to about a factor of a few.
_STOPPED_MARGIN = 30.0
# Chains mix slowly in a thin failure region, and then fall short by a third. Often one search alone finds it.
CONFIRMING_SHARE, _LONE_MARGIN = 0.3, 1.5
_WORST_SAMPLING_ERROR = 0.2


@dataclass(frozen=True)
class Bound:
    """An estimate with its bounds and its standard error. Those of separate events add."""

    estimate: float = 0.0
    lower: float = 0.0
    upper: float = 0.0
    error: float = 0.0

    def __add__(self, other: "Bound") -> "Bound":
        error = math.hypot(self.error, other.error)
        return Bound(self.estimate + other.estimate, self.lower + other.lower, self.upper + other.upper, error)


def _of_replicates(values: Floats, risk: float) -> Bound:
    if not values.any():
        return Bound()
    return Bound(float(values.mean()), *replicate_bounds(values, risk), Moments.of(values).standard_error)


@dataclass(eq=False)
class Replicates:
    """The runs of one search so far, which all begin from `start`."""

    technique: Technique
    start: Floats
    replies: list[Runs] = field(default_factory=list)
    spent: int = 0
    example: Example | None = None

    def __len__(self) -> int:
        return sum(len(reply.endings) for reply in self.replies)

    def _column(self, name: str) -> Floats:
        return np.concatenate([getattr(reply, name) for reply in self.replies])

    def _ended(self, ending: Ending) -> Floats:
        return np.where(self._column("endings") == ending, self._column("probabilities"), 0.0)

    @property
    def by_mode(self) -> Floats:
        """(runs, MODES)."""
        return self._ended(Ending.ARRIVED)[:, None] * self._column("modes")

    @property
    def unfinished(self) -> float:
        """A bound on what the runs that stopped short were following."""
        return _STOPPED_MARGIN * float(self._ended(Ending.STOPPED).mean())

    @property
    def unshared(self) -> float:
        found = self._ended(Ending.ARRIVED)
        return float(np.average(self._column("unshared"), weights=found)) if found.any() else 1.0

    @property
    def saw_the_event(self) -> bool:
        return bool(self._ended(Ending.ARRIVED).any() or self.unfinished)

    def bound(self, risk: float) -> Bound:
        return _of_replicates(self._ended(Ending.ARRIVED), risk) + Bound(upper=self.unfinished)


@dataclass(eq=False)
class Sampled:
    """The importance-sampled trials so far."""

    weights: Moments = field(default_factory=Moments)
    largest: float = 0.0
    shared: float = 0.0
    blocks: int = 0
    example: Example | None = None

    def add(self, block: Weights) -> None:
        self.weights += Moments.of(block.weights)
        self.largest, self.shared = max(self.largest, float(block.weights.max())), self.shared + block.shared
        self.blocks += 1

    @property
    def unshared(self) -> float:
        return self.shared / (self.weights.mean * self.weights.count) if self.shared else 1.0

    def bound(self, risk: float) -> Bound:
        lower, upper = mean_bounds(self.weights, risk, self.largest)
        return Bound(self.weights.mean, max(lower, 0.0), upper, self.weights.standard_error)


@dataclass(frozen=True)
class Pooled:
    """`leaders` are those whose trials set the upper bound, each with its part. `main` gave most of the estimate."""

    bound: Bound
    leaders: dict[Replicates | Sampled, Bound]
    main: Replicates | Sampled | None
    modes: list[str]


def pool(searches: list[Replicates], sampled: Sampled, risk: float, sampled_words: list[str]) -> Pooled:
    values, modes = [search.by_mode for search in searches], np.ones(len(MODES), dtype=bool)
    means = np.array([part.mean(axis=0) for part in values])
    # Two standard errors below the mean: what each search has found for certain.
    sure = means - 2 * np.array([part.std(axis=0, ddof=1) / math.sqrt(len(part)) for part in values])
    given: dict[Replicates | Sampled, Bound] = {}
    if sampled.weights.standard_error < _WORST_SAMPLING_ERROR * sampled.weights.mean:
        sharp = sampled.bound(risk)
        # Its weights are bounded, so it misses nothing where it samples, unless a search proves otherwise.
        if all(_of_replicates(part[:, SAMPLED], risk / 100).lower <= 1.5 * sharp.upper for part in values):
            given[sampled], modes[SAMPLED] = sharp, False

    def part(k: int, led: Flags) -> Bound:
        bound = _of_replicates(values[k][:, led].sum(axis=1), risk)
        others = np.delete(means[:, led].sum(axis=1), k).max(initial=0.0)
        return (
            bound if others >= CONFIRMING_SHARE * bound.estimate else replace(bound, upper=_LONE_MARGIN * bound.upper)
        )

    def parts(leaders: np.ndarray) -> dict[Replicates | Sampled, Bound]:
        found = {search: part(k, modes & (leaders == k)) for k, search in enumerate(searches)}
        return given | {search: bound for search, bound in found.items() if bound.estimate}

    # The largest of several noisy estimates is too large, so the estimate follows the surest and the bound the largest.
    surest = parts(np.where(sure.max(axis=0) > 0, sure.argmax(axis=0), means.argmax(axis=0)))
    largest = max(parts(means.argmax(axis=0)), surest, key=lambda found: sum(part.upper for part in found.values()))
    total, deepest = sum(surest.values(), Bound()), max(searches, key=lambda search: search.unfinished)
    upper = sum(part.upper for part in largest.values()) + deepest.unfinished
    shares = means.max(axis=0)
    words = (
        sampled_words if k == SAMPLED else [MODES[k]] for k in np.argsort(-shares) if shares[k] > 0.1 * shares.sum()
    )
    return Pooled(
        Bound(total.estimate, total.lower, upper, total.error),
        largest,
        max(surest, key=lambda search: surest[search].estimate, default=None),
        list(dict.fromkeys(word for some in words for word in some if word != "other")),
    )
