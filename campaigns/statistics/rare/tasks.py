"""The pieces of a rare-event estimate, as tasks for the workers. Each is seeded by its index."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ....sim.errors import NavbenchError
from ....sim.signals import Flags, Floats, Integers
from ...execution.experiment import Experiment
from ...execution.packing import Reply
from ...harness.noise_streams import generator, numbered
from . import pushes, ratios, scaling
from .annealing import annealed_run
from .design_points import design_points
from .failure_modes import MODES, failure_modes
from .importance import Mixture
from .limit_state import Event, LimitState, Steps
from .runs import Effort, Ending, Run
from .subset import subset_run
from .switches import find_switches, switched_run

IMPORTANCE_TRIALS = 1024
_MOST_SORTED = 200
_MOST_PILOT_VALUES = 2**18
Technique: TypeAlias = Literal["score", "loud", "quiet", "pushes", "switches", "ratios"]


class Target(NamedTuple):
    """The event, and the noise stream on which it is searched for."""

    event: Event
    stream: str

    def rng(self, experiment: Experiment, purpose: str, index: int) -> np.random.Generator:
        return generator(experiment.seed, f"{self.stream} {self.event.test} {purpose}", index)


@contextmanager
def _limit_state(experiment: Experiment, target: Target) -> Iterator[LimitState]:
    limit_state = LimitState(experiment, target.event)
    try:
        yield limit_state
    except NavbenchError as error:
        error.args = (  # the error itself goes on, since it may hold the trials that caused it
            f"{error}\nThis happened on extreme noise, during a rare-event search. If the plug-in need not cope with "
            'that, use method = "monte_carlo".',
        )
        raise


@dataclass(frozen=True)
class Start(Reply):
    scale: float
    failing: float


def find_scale(
    experiment: Experiment, index: int, _: int, target: Target, scales: tuple[float, ...], trials: int
) -> Start:
    with _limit_state(experiment, target) as limit_state:
        found = scaling.starting_scale(limit_state, target.rng(experiment, f"scale {scales[0]}", index), scales, trials)
    return Start(limit_state.spent, *found)


@dataclass(frozen=True)
class Survey(Reply):
    indices: Integers
    onsets: Floats
    masses: Floats


def survey_pushes(experiment: Experiment, start: int, stop: int, target: Target) -> Survey:
    with _limit_state(experiment, target) as limit_state:
        hits = pushes.survey(limit_state, target.rng(experiment, "survey", start), start, stop)
    return Survey(limit_state.spent, hits.indices, hits.onsets, hits.masses)


@dataclass(frozen=True)
class Switches(Reply):
    switches: Floats


def survey_switches(experiment: Experiment, start: int, stop: int, target: Target) -> Switches:
    with _limit_state(experiment, target) as limit_state:
        # Well inside the ordinary range, so that no switch is on already.
        noise = target.rng(experiment, "switches", 0).uniform(-1.0, 1.0, limit_state.size)
        found = find_switches(limit_state, noise, start, stop)
    return Switches(limit_state.spent, found)


@dataclass(frozen=True)
class Ratios(Reply):
    """The scale at which to search for a ratio, as in `ratios.faint_scale`, and what `ratios.is_set_off` found."""

    scale: float
    is_set_off: bool | None = None


def survey_ratios(experiment: Experiment, index: int, _: int, target: Target) -> Ratios:
    limit_state, rng = LimitState(experiment, target.event), target.rng(experiment, "ratio survey", index)
    scale, is_set_off = ratios.faint_scale(limit_state, rng), ratios.is_set_off(limit_state, rng)
    if not scale and is_set_off is not None and ratios.shows_in_mild_noise(limit_state, rng):
        scale = ratios.MILD_SCALE
    return Ratios(limit_state.spent, scale, is_set_off)


@dataclass(frozen=True)
class Fainter(Reply):
    failed: Flags


def make_fainter(experiment: Experiment, index: int, _: int, target: Target, failures: Floats) -> Fainter:
    return Fainter(len(failures), ratios.fail_when_fainter(LimitState(experiment, target.event), failures))


@dataclass(frozen=True)
class Runs(Reply):
    """Independent runs of one search.

    endings, probabilities: (runs,), as in `Run`.
    modes: (runs, MODES), the share of each run's failures in each mode.
    unshared: (runs,), their mean `States.share`.
    failures: some of them, (points, size), from a pilot run. noise: one of them.
    tail: (levels, 2), the first run's limit-state levels with their probabilities.
    """

    endings: Integers
    probabilities: Floats
    modes: Floats
    unshared: Floats
    tail: Floats
    failures: Floats | None = None
    noise: Floats | None = None


def _steps(technique: Technique, start: Floats, rng: np.random.Generator, size: int, effort: Effort) -> Steps[Run]:
    if technique == "score":
        return subset_run(rng, size, effort)
    if technique == "ratios":
        return ratios.faint_run(float(start[0]), rng, size, effort)
    if technique == "switches":
        return switched_run(start, rng, size, effort)
    if technique == "pushes":
        return annealed_run(pushes.Pushing(size, start[0].astype(np.int64), start[1]), rng, size, effort)
    return annealed_run(scaling.Scaling(size, *start.tolist()), rng, size, effort)


def search(
    experiment: Experiment,
    index: int,
    _: int,
    target: Target,
    technique: Technique,
    start: Floats,
    effort: Effort,
    count: int,
    mixture: Mixture | None,
    switches: Floats,
) -> Runs:
    """`count` runs from `start`: a scale, perhaps with its failing share, or directions or switches with their onsets.

    With no `mixture` yet it is a pilot, which shapes what follows and so takes no part in the estimate.
    """
    purpose = technique if mixture is not None else f"{technique} pilot"
    rngs = [target.rng(experiment, purpose, index * count + k) for k in range(count)]
    with _limit_state(experiment, target) as limit_state:
        size = limit_state.size
        runs = limit_state.in_lockstep([_steps(technique, start, rng, size, effort) for rng in rngs])
    modes, unshared, noise, failures = np.zeros((count, len(MODES))), np.ones(count), None, None
    for k, run in enumerate(runs):
        if run.ending == Ending.ARRIVED and len(run.failures):
            points = run.failures[rngs[k].permutation(len(run.failures))[:_MOST_SORTED]]
            noise, unshared[k] = points[0], run.shares.mean()
            if mixture is None:
                failures = points[: max(_MOST_PILOT_VALUES // size, 1)]
            else:
                modes[k] = np.bincount(failure_modes(points, mixture, switches), minlength=len(MODES)) / len(points)
    endings, probabilities = np.array([run.ending for run in runs]), np.array([run.probability for run in runs])
    tail = np.column_stack([runs[0].levels, runs[0].probabilities])
    return Runs(limit_state.spent, endings, probabilities, modes, unshared, tail, failures, noise)


@dataclass(frozen=True)
class Centres(Reply):
    centres: Floats


def find_design_points(
    experiment: Experiment, index: int, _: int, target: Target, probability: float, trials: int, *failures: Floats
) -> Centres:
    with _limit_state(experiment, target) as limit_state:
        centres = design_points(limit_state, list(failures), probability, trials)
    return Centres(limit_state.spent, centres)


@dataclass(frozen=True)
class Weights(Reply):
    """Of a block of trials: 0 where the event did not happen. `shared` is the sum of weight × `States.share`."""

    weights: Floats
    shared: float
    noise: Floats | None = None


def importance(experiment: Experiment, index: int, _: int, target: Target, mixture: Mixture) -> Weights:
    points, given = mixture.draw(target.rng(experiment, "importance", index), IMPORTANCE_TRIALS)
    with _limit_state(experiment, target) as limit_state:
        states = limit_state(given)
    weights = mixture.weigh(points)[0] * states.failed
    noise = given[weights.argmax()] if weights.any() else None
    return Weights(limit_state.spent, weights, float(weights @ states.share), noise)


@dataclass(frozen=True)
class Tail(Reply):
    """One subset run that ignores the event. `counted` of its first population were judged."""

    levels: Floats
    probabilities: Floats
    counted: int
    complete: bool


def trace_tail(experiment: Experiment, index: int, _: int, effort: Effort) -> Tail:
    limit_state = LimitState(experiment, Event())
    rng = generator(experiment.seed, numbered("threshold", experiment.calibration), index)
    (run,) = limit_state.in_lockstep([subset_run(rng, limit_state.size, effort, to_event=False)])
    return Tail(
        limit_state.spent, np.array(run.levels), np.array(run.probabilities), run.counted, run.ending != Ending.LOST
    )
