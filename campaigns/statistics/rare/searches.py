"""All the searches for one event, within a budget of trials."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ....sim.signals import Floats
from ...execution.packing import Reply
from ...execution.runner import Job, Task
from ..evidence import Example
from . import design_points, pushes, ratios, scaling, switches, tasks
from .directions import Directions
from .importance import Mixture
from .pooling import CONFIRMING_SHARE, Pooled, Replicates, Sampled, pool
from .runs import Effort

R = TypeVar("R", bound=Reply)
_FIRST_RUNS, _MOST_RUNS = 8, 256
_RUNS_ALONE = 32
_FIRST_BLOCKS, _MOST_BLOCKS = 8, 512
_USUAL_CHAINS, _FEWEST_CHAINS, _POPULATION_VALUES = 100, 32, 80_000
_LOCKSTEP_VALUES, _MOST_IN_LOCKSTEP = 2**17, 4
_SURVEY_PIECE = 4096
_DESIGN_SHARE = 0.1
# The least with which each run still has a dozen levels.
LEAST_FOR_ESTIMATE, _LEAST_FOR_SAFEGUARDS = 100_000, 400_000


def survey_trials(size: int) -> int:
    """The most that the surveys of pushes, switches and ratios take."""
    indices, rounds = pushes.surveyed(Directions(size))
    trials = len(indices) * rounds
    trials += -(-trials // _SURVEY_PIECE) * pushes.MOST_ONSETS * pushes.BISECTIONS
    return size * switches.TRIALS_PER_VALUE + trials + ratios.MOST_SURVEY_TRIALS


def least_for_safeguards(size: int) -> int:
    return _LEAST_FOR_SAFEGUARDS + survey_trials(size)


def _pieces(total: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + _SURVEY_PIECE, total)) for start in range(0, total, _SURVEY_PIECE))


@dataclass
class Searches:
    """`floor` is the probability below which a run stops. `stray` is what the survey's own failures stand for.

    `ratio_found_by` is None unless a test of a ratio can alarm, and then holds the searches that found it.
    `hides_ratios` says that faint noise could not be used to look for one.
    """

    job: Job
    target: tasks.Target
    floor: float
    budget: int
    searches: list[Replicates] = field(default_factory=list)
    sampled: Sampled = field(default_factory=Sampled)
    spent: dict[str, int] = field(default_factory=dict)
    stray: float = 0.0
    ratio_found_by: set[tasks.Technique] | None = None
    hides_ratios: bool = False

    def __post_init__(self) -> None:
        self._size = self.job.preflight.noise_size
        self._chains = min(max(_POPULATION_VALUES // self._size // 4 * 2, _FEWEST_CHAINS), _USUAL_CHAINS)
        together = max(min(_LOCKSTEP_VALUES // (self._chains * self._size), _MOST_IN_LOCKSTEP), 1)
        self._together = 2 if together == 3 else together
        self.mixture, self._switches = Mixture(np.empty((0, self._size))), np.empty((2, 0))

    @property
    def left(self) -> int:
        return self.budget - sum(self.spent.values())

    def _run(self, account: str, task: Task[R], ranges: Iterable[tuple[int, int]], *settings: object) -> list[R]:
        replies = list(self.job.run(task, ranges, self.target, *settings))
        self.spent[account] = self.spent.get(account, 0) + sum(reply.spent for reply in replies)
        return replies

    def begin(self, *, safeguards: bool) -> None:
        """The first runs of the search by the score and, with `safeguards`, of those that need no score."""
        if self.job.preflight.has_limit_state:
            self.searches.append(Replicates("score", np.empty(0)))
        if safeguards:
            self._add_switches()
            self._add_pushes()
            self._add_ratios()
            self._add_scale("quiet", scaling.QUIET)
            self._add_scale("loud", scaling.LOUD)  # the dearest comes last, and gets what the others leave
        self._fit_mixture()
        if self.mixture:
            self._add_blocks(_FIRST_BLOCKS)
        for k, search in enumerate(self.searches):
            twice = search.technique == "score" and not self.mixture and self.left > 2 * _LEAST_FOR_SAFEGUARDS
            self._add_runs(search, _FIRST_RUNS * (1 + twice), self.left // (len(self.searches) - k))
        # A monitor with no graded score and a very wide margin shows its edge only far out.
        if safeguards and not self.saw_the_event and (far := self._add_scale("loud", scaling.FAR)) is not None:
            self._add_runs(far, _FIRST_RUNS, self.left)
        if self.ratio_found_by is not None:
            self.ratio_found_by = {search.technique for search in self.searches if self._follows_a_ratio(search)}
        # Runs are skewed, and a few may all fall short. Where no other search would show that, more of them must.
        ranked = sorted(self.searches, key=lambda search: -search.by_mode.sum(axis=1).mean())
        found = [float(search.by_mode.sum(axis=1).mean()) for search in ranked] + [self.sampled.weights.mean, 0.0]
        if safeguards and max(found[1:]) < CONFIRMING_SHARE * found[0]:
            while len(ranked[0]) < _RUNS_ALONE and self.can_double(ranked[0]):
                self.double(ranked[0])

    @property
    def saw_the_event(self) -> bool:
        # A run that stopped short in faint noise bounds a ratio, but shows no way to the event.
        return any(one.by_mode.any() if one.technique == "ratios" else one.saw_the_event for one in self.searches)

    def _add_scale(self, technique: tasks.Technique, scales: tuple[float, ...]) -> Replicates | None:
        trials = self._chains * (5 if scales is scaling.LOUD else 2)
        if self.left < len(scales) * trials + _FIRST_RUNS * 100 * self._chains:
            return None
        (start,) = self._run(technique, tasks.find_scale, [(0, 1)], scales, trials)
        if not start.failing:
            return None
        self.searches.append(Replicates(technique, np.array([start.scale, start.failing])))
        return self.searches[-1]

    def _add_switches(self) -> None:
        found = self._run("switches", tasks.survey_switches, _pieces(self._size))
        self._switches = switches.rare_ones(np.concatenate([piece.switches for piece in found], axis=1))
        if self._switches.size:
            self.searches.append(Replicates("switches", self._switches))

    def _add_pushes(self) -> None:
        indices, rounds = pushes.surveyed(Directions(self._size))
        found = self._run("pushes", tasks.survey_pushes, _pieces(len(indices) * rounds))
        hits = np.concatenate([np.stack([piece.indices, piece.onsets]) for piece in found], axis=1)
        self.stray = sum(float(piece.masses.sum()) for piece in found)
        if hits.size:
            self.searches.append(Replicates("pushes", hits.astype(float)))

    def _add_ratios(self) -> None:
        (found,) = self._run("ratios", tasks.survey_ratios, [(0, 1)])
        self.ratio_found_by = set() if found.is_set_off and found.scale != 1 else None
        self.hides_ratios = found.is_set_off is None and not found.scale
        if 0 < found.scale < 1:
            self.searches.append(Replicates("ratios", np.array([found.scale])))

    def _follows_a_ratio(self, search: Replicates) -> bool:
        if search.technique == "ratios":
            return search.saw_the_event
        if not (failures := [reply.noise for reply in search.replies if reply.noise is not None]):
            return False
        (fainter,) = self._run("ratios", tasks.make_fainter, [(0, 1)], np.array(failures))
        return 2 * int(fainter.failed.sum()) > len(search.replies)

    def _fit_mixture(self) -> None:
        if not self.job.preflight.has_limit_state or self._size > design_points.LARGEST_SIZE:
            return
        effort = self._effort(self.left // (len(self.searches) * (_FIRST_RUNS + 2)))
        pilots = [
            self._run(
                search.technique,
                tasks.search,
                [(0, 1)],
                search.technique,
                search.start,
                effort,
                1,
                None,
                self._switches,
            )[0]
            for search in self.searches
        ]
        found = [(float(one.probabilities[0]), one.failures) for one in pilots if one.failures is not None]
        if found := sorted(found, key=lambda pilot: -pilot[0]):
            settings = found[0][0], int(_DESIGN_SHARE * self.left), *(failures for _, failures in found)
            (faces,) = self._run("importance", tasks.find_design_points, [(0, 1)], *settings)
            self.mixture = Mixture(faces.centres).with_scale(found)

    def _effort(self, trials: int) -> Effort:
        return Effort(self._chains, self.floor, trials)

    def _add_runs(self, search: Replicates, count: int, trials: int) -> None:
        settings = (
            search.technique,
            search.start,
            self._effort(trials // count),
            self._together,
            self.mixture,
            self._switches,
        )
        indices = range(len(search.replies), len(search.replies) + count // self._together)
        replies = self._run(search.technique, tasks.search, ((k, k + 1) for k in indices), *settings)
        search.replies += replies
        search.spent += sum(reply.spent for reply in replies)
        search.example = search.example or self._example(tasks.search, indices, replies, *settings)

    def _add_blocks(self, count: int) -> None:
        indices = range(self.sampled.blocks, self.sampled.blocks + count)
        blocks = self._run("importance", tasks.importance, ((k, k + 1) for k in indices), self.mixture)
        for block in blocks:
            self.sampled.add(block)
        self.sampled.example = self.sampled.example or self._example(tasks.importance, indices, blocks, self.mixture)

    def _example(
        self, task: Task, indices: range, replies: list[tasks.Runs] | list[tasks.Weights], *settings: object
    ) -> Example | None:
        piece = next((k for k, reply in zip(indices, replies, strict=True) if reply.noise is not None), None)
        return None if piece is None else Example(series=self.job.series(task, self.target, *settings), piece=piece)

    @property
    def has_ungraded_ratio(self) -> bool:
        return bool(self.ratio_found_by and self.ratio_found_by.isdisjoint(("score", "ratios")))

    def unsure_ratio(self, risk: float) -> float:
        """What is added to the upper bound for a ratio that was followed in mild noise only."""
        mild = (one for one in self.searches if one.technique == "ratios" and one.start[0] == ratios.MILD_SCALE)
        return ratios.MILD_MARGIN * sum(search.bound(risk).upper for search in mild)

    def pooled(self, risk: float) -> Pooled:
        found = pool(self.searches, self.sampled, risk, self.mixture.words)
        upper = found.bound.upper * (ratios.UNGRADED_MARGIN if self.has_ungraded_ratio else 1.0)
        return replace(found, bound=replace(found.bound, upper=upper + self.unsure_ratio(risk)))

    def can_double(self, search: Replicates | Sampled) -> bool:
        if isinstance(search, Sampled):
            return search.blocks < _MOST_BLOCKS and search.blocks * tasks.IMPORTANCE_TRIALS <= self.left
        return len(search) < _MOST_RUNS and 1.3 * search.spent <= self.left

    def double(self, search: Replicates | Sampled) -> None:
        if isinstance(search, Sampled):
            self._add_blocks(search.blocks)
        else:
            self._add_runs(search, len(search), self.left)

    @property
    def tail(self) -> Floats:
        """(levels, 2): the median over the score's runs of each level and its probability."""
        tails = [reply.tail for search in self.searches if search.technique == "score" for reply in search.replies]
        depth = min(map(len, tails), default=0)
        return np.median([tail[:depth] for tail in tails], axis=0) if depth else np.empty((0, 2))
