"""The pieces of a rare-event estimate, as tasks for the workers. Each is seeded by its index."""

import numpy as np

from ...sim.errors import NavbenchError
from ...sim.signals import Floats
from ..experiment import Experiment
from ..packing import Arrays
from ..streams import generator
from . import scout
from .landscape import Landscape
from .mixture import Mixture
from .subset import Climb, climb

IMPORTANCE_TRIALS = 1024


def _summary(run: Climb, landscape: Landscape) -> Arrays:
    arrays = {name: value for name, value in vars(run).items() if name != "failures"} | {"spent": landscape.spent}
    if len(run.failures):
        arrays["noise"] = run.failures[0]
    return arrays


def explore(
    experiment: Experiment,
    index: int,
    _: int,
    stream: str,
    population: int,
    max_levels: int,
    limit: float,
    budget: float,
) -> Arrays:
    """A pilot subset run and a survey. The pilot shapes what follows, so it takes no part in the estimate."""
    landscape, rng = Landscape(experiment), generator(experiment.seed, f"{stream} pilot", index)
    run = climb(landscape, rng, population, max_levels)
    found = scout.Survey(np.empty((0, landscape.size)), False)
    skipped = ""
    if landscape.size > scout.MAX_NOISE_SIZE:
        skipped = f"the noise has more than {scout.MAX_NOISE_SIZE:,} values"
    elif budget < scout.least_evaluations(landscape.size):
        skipped = "max_trials leaves too little for it"
    elif run.levels and not run.stuck:
        middle_level = run.levels[len(run.levels) // 2]
        try:
            found = scout.survey(landscape, rng, run.failures, limit, middle_level, landscape.spent + budget)
        except NavbenchError as error:
            raise type(error)(
                f"{error}\nThis happened on extreme noise, during a rare-event search. If the plug-in need not cope "
                'with that, use method = "monte_carlo".'
            ) from None
    extra = {"centres": found.centres, "cliff": found.cliff, "skipped": np.str_(skipped or "-")}
    return _summary(run, landscape) | extra


def replicate(
    experiment: Experiment, index: int, _: int, stream: str, population: int, max_levels: int, centres: Floats
) -> Arrays:
    """One subset run, with the share of its failures that the importance density does not cover."""
    landscape = Landscape(experiment)
    run = climb(landscape, generator(experiment.seed, f"{stream} subset", index), population, max_levels)
    uncovered = 1 - Mixture(centres).weigh(run.failures)[1].mean() if len(centres) and run.reached else 1.0
    return _summary(run, landscape) | {"uncovered": uncovered}


def importance(experiment: Experiment, index: int, _: int, stream: str, centres: Floats) -> Arrays:
    """The weights of a block of importance-sampled trials: 0 where the event did not happen."""
    landscape, mixture = Landscape(experiment), Mixture(centres)
    points = mixture.draw(generator(experiment.seed, f"{stream} importance", index), IMPORTANCE_TRIALS)
    weights = mixture.weigh(points)[0] * landscape(points).event
    arrays = {"spent": landscape.spent, "weights": weights}
    return arrays | {"noise": points[weights.argmax()]} if weights.any() else arrays


def trace_tail(experiment: Experiment, index: int, _: int, population: int, max_levels: int) -> Arrays:
    """One subset run that ignores the event, for setting a threshold."""
    landscape = Landscape(experiment)
    run = climb(landscape, generator(experiment.seed, "threshold", index), population, max_levels, to_event=False)
    return _summary(run, landscape)
