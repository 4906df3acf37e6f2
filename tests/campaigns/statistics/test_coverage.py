"""The coverage study of docs/rare_events.md. With -s, each test prints its row of the table."""

import shutil
import uuid

import numpy as np
import pytest

from navbench.campaigns.execution.experiment import Experiment
from navbench.campaigns.execution.runner import Reuse, Runner
from navbench.campaigns.execution.store import Store
from navbench.campaigns.execution.workers import Workers
from navbench.campaigns.statistics.evidence import Goal
from navbench.campaigns.statistics.method import measure
from navbench.verification.results.verdicts import verdict
from support import four_sensors, held_out_problems, hidden_modes, problems, sums_of_squares
from support.engine import allowed_errors, plugin, run_here, shift

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_plots")]
SEEDS = range(1000, 1050)


def studied():
    for name, (monitor, size, level, truth) in problems.PROBLEMS.items():
        yield name, (shift(size), plugin("algorithm", f"problems.py:{monitor}", level=level), truth)
    for name, ((scenario, its_keys), (monitor, keys), truth) in hidden_modes.PROBLEMS.items():
        parts = (
            plugin("scenario", f"hidden_modes.py:{scenario}", **its_keys),
            plugin("algorithm", f"hidden_modes.py:{monitor}", **keys),
        )
        yield name, (*parts, truth)
    for name, (size, _) in sums_of_squares.PROBLEMS.items():
        monitor = plugin("algorithm", "sums_of_squares.py:Monitor", problem=name)
        yield f"squares: {name}", (shift(size), monitor, sums_of_squares.RATE)
    for name, (scenario, monitor, truth) in held_out_problems.PROBLEMS.items():
        parts = (
            plugin("scenario", f"held_out_problems.py:{scenario}"),
            plugin("algorithm", f"held_out_problems.py:{monitor}"),
        )
        yield f"held out: {name}", (*parts, truth)


STUDIED = dict(studied())


def at_limits(folder, setting, seed, limits):
    """(verdict, evidence) at each limit. The later ones take from the store the runs that they share with the first."""
    (folder := folder / str(seed)).mkdir()
    experiment = Experiment(*setting, plugin("metric", "false_alarm"), setting[0], seed, uuid.uuid4().hex)
    found = []
    for limit in limits:
        goal = Goal(maximum=limit, method="rare_event")
        with Store(folder, write=True) as store:
            evidence = measure(Runner(Workers(), store, Reuse.ALL).prepare(experiment), goal)
            store.finish()
        found.append((verdict(goal, evidence), evidence))
    shutil.rmtree(folder)
    return found


@pytest.mark.parametrize("problem", STUDIED)
def test_coverage_over_many_seeds(problem, tmp_path):
    *setting, truth = STUDIED[problem]
    under, over = zip(*(at_limits(tmp_path, setting, seed, (10 * truth, truth / 3)) for seed in SEEDS), strict=True)
    wrong, right = (sum(outcome == "pass" for outcome, _ in runs) for runs in (over, under))
    above = sum(found.upper < truth for _, found in under), sum(found.upper < truth for _, found in over)
    ratio = np.median([found.estimate or 0.0 for _, found in under]) / truth
    trials = [found.trials for outcome, found in under if outcome == "pass"] or [0]
    print(
        f"\n| {problem} | {truth:.2g} | {ratio:.2f} | {wrong} | {sum(outcome == 'fail' for outcome, _ in over)} "
        f"| {right} | {above[0]}, {above[1]} | {np.median(trials) / 1e6:.2f}, {max(trials) / 1e6:.2f} |"
    )
    assert wrong == 0
    assert max(above) <= allowed_errors(len(SEEDS), 0.05)
    assert right >= 0.9 * len(SEEDS)


def test_four_sensors_never_pass_at_half_their_risk(tmp_path):
    requirement = {"metric": "misleading", "hypothesis": four_sensors.HYPOTHESES, "max": four_sensors.RISK / 2}
    runs = [run_here(tmp_path / str(seed), requirement, top=four_sensors.TABLES, seed=seed)["R1"] for seed in SEEDS]
    verdicts, above = (
        [entry["verdict"] for entry in runs],
        sum(entry["interval"][1] < four_sensors.RISK for entry in runs),
    )
    print(
        f"\nFour sensors: {verdicts.count('pass')} pass, {verdicts.count('fail')} fail, truth above the bound {above}"
    )
    assert "pass" not in verdicts
    assert above <= allowed_errors(len(SEEDS), 0.05)
