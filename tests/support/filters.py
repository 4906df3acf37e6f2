"""A linear model, and a short way from a scenario and a filter to a metric's outcomes."""

import numpy as np

from navbench.campaigns.harness.algorithm import CheckedAlgorithm
from navbench.campaigns.harness.batch import Batch
from navbench.campaigns.harness.metric import CheckedMetric
from navbench.campaigns.harness.scenario import CheckedScenario
from navbench.sim.gaussian import StateSpace

# Position and velocity under a random acceleration of 0.1, whose covariance is singular.
TRACK = StateSpace([[1, 1], [0, 1]], [[0.0025, 0.005], [0.005, 0.01]], [1, 0], 1, [9, 1], epochs=60, onset=10)


class Returning:
    def __init__(self, estimate):
        self.estimate = estimate


def batch_of(scenario, algorithm, trials, fault=0.0):
    source = CheckedScenario("scenario", scenario)
    draw = np.concatenate(list(source.draws(1, "test", 0, trials)))
    return Batch(source, CheckedAlgorithm("filter", algorithm), draw, fault)


def measured(metric, scenario, algorithm, trials=500, fault=0.0):
    return CheckedMetric("metric", metric).measure(batch_of(scenario, algorithm, trials, fault))


def mean_within(values, expected):
    """Whether the mean of independent trials lies within four standard errors of a value."""
    return abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))
