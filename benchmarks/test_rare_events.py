"""1e-8 in 200 dimensions, against OpenTURNS's subset sampling. Cost is CPU time × variance: time at equal spread."""

import time

import numpy as np
import pytest
from scipy import special

from navbench.campaigns.statistics.evidence import Goal
from navbench.campaigns.statistics.rare.estimate import estimate_rare
from support.engine import chart, evidence, plugin, prepared, shift
from support.problems import sigmas

ot = pytest.importorskip("openturns")

SIZE, PROBABILITY, SEEDS = 200, 1e-8, 60
SCORES = {
    "linear": ("Linear", sigmas(PROBABILITY), "(" + "+".join(f"x{k}" for k in range(SIZE)) + f")/sqrt({SIZE})", 150),
    "chi-square": ("ChiSquare", special.chdtri(SIZE, PROBABILITY), "+".join(f"x{k}*x{k}" for k in range(SIZE)), 25),
}


def monitor(name, level):
    return plugin("algorithm", f"problems.py:{name}", level=float(level))


def cost(estimate):
    start = time.process_time()
    ratios = np.array([estimate(seed) for seed in range(SEEDS)]) / PROBABILITY
    return (time.process_time() - start) / SEEDS * np.mean((ratios - 1) ** 2)


@pytest.mark.parametrize("name", SCORES)
def test_against_openturns(name, benchmark, figure):
    detector, level, formula, target = SCORES[name]
    # A formula runs inside OpenTURNS, which spares it the calls into Python that navbench pays for.
    function = ot.SymbolicFunction([f"x{k}" for k in range(SIZE)], [formula])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(SIZE))), ot.Greater(), level)

    def theirs(seed):
        ot.RandomGenerator.SetSeed(seed)
        algorithm = ot.SubsetSampling(event)
        algorithm.setMaximumOuterSampling(20)
        algorithm.setBlockSize(100)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate()

    def ours(seed):
        with prepared(shift(SIZE), monitor(detector, level), "false_alarm", seed=seed) as job:
            return estimate_rare(job, Goal(rough=True), "trials", safeguards=False).estimate

    benchmark.pedantic(ours, (0,), rounds=1)
    figure(
        f"rare events: {name} score, the estimate alone, times OpenTURNS's speed",
        cost(theirs) / cost(ours),
        at_least=target,
    )


@pytest.mark.parametrize("name", SCORES)
def test_the_cost_of_a_pass(name, benchmark, figure):
    """The limit is ten times the truth. The score and importance sampling are the estimate, and the rest safeguards."""
    setting = shift(SIZE), monitor(*SCORES[name][:2]), "false_alarm"
    found = benchmark.pedantic(evidence, setting, {"maximum": 10 * PROBABILITY}, rounds=1)
    assert found.upper <= 10 * PROBABILITY
    estimate = sum(one["trials"] for one in found.details["searches"] if one["search"] in ("score", "importance"))
    figure(f"rare events: {name} score, trials for the estimate", estimate)
    figure(f"rare events: {name} score, trials for the safeguards", found.trials - estimate)
    figure(f"rare events: {name} score, trials for a pass", found.trials, at_most=1.5e6)


@pytest.mark.parametrize(("margin", "most"), [(1000, 200_000), (10, 1_270_000)])
def test_the_cost_of_a_pass_follows_its_margin(margin, most, benchmark, figure):
    """A two-sided CUSUM with about 4.5e-8 false alarms. At a margin of 10, the target is the cost in commit 6fd3c41."""
    setting, limit = (shift(SIZE), chart("cusum", k=0.5, h=21), "false_alarm"), margin * 4.5e-8
    found = benchmark.pedantic(evidence, setting, {"maximum": limit, "method": "rare_event"}, rounds=1)
    assert found.upper <= limit
    figure(f"rare events: CUSUM, trials for a pass at a margin of {margin:,}", found.trials, at_most=most)
