"""A committed baseline as a gate: its outcomes, --strict, `run --baseline` and the commit."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from navbench.verification import compare
from navbench.verification.regression import outcomes, pairing
from navbench.verification.regression.outcomes import TrialOutcomes
from support.engine import allowed_errors, run_here, scoring

pytestmark = pytest.mark.usefixtures("no_plots")

MEAN = {"kind": "mean", "quantile": None}
MISSES = {"metric": "missed_detection", "fault": 5, "max": 0.5, "max_trials": 256}
SUM = {"metric": "missed_detection", "max": 0.05, "hypothesis": [{"name": "h", "prior": 0.1, "fault": 5}]}


def through_json(values, judged=None, quantile=None):
    judged = np.ones(len(values), bool) if judged is None else judged
    record = outcomes.as_record(TrialOutcomes(len(values), 2**24, values * judged, judged), quantile)
    assert len(json.dumps(record)) < 10_200
    return TrialOutcomes.from_record(json.loads(json.dumps(record)))


@given(st.lists(st.tuples(st.floats(-1e300, 1e300), st.booleans()), min_size=1, max_size=50))
def test_few_outcomes_come_back_as_they_were(trials):
    values, judged = map(np.array, zip(*trials, strict=True))
    found = through_json(values, judged)
    assert (found.sums == values * judged).all() and (found.counts == judged).all()


def test_two_thousand_events_in_two_million_trials_are_kept_singly():
    events = np.random.default_rng(1).random(2**21) < 1e-3
    assert (through_json(events).sums == events).all()


def test_blocks_give_the_paired_t_test_of_the_single_trials():
    old, noise = np.random.default_rng(2).standard_normal((2, 2**16))
    new = (old + 0.01 * noise + 2e-4)[: 2**14]
    found = pairing.paired(MEAN, None, through_json(old), through_json(new))
    exact = stats.ttest_rel(new, old[: 2**14])
    assert (found.name, found.shift) == ("paired t, 16,384 pairs", pytest.approx(np.mean(new - old[: 2**14])))
    # The standard error comes from about 190 blocks, so it is good to 5%.
    assert stats.norm.isf(found.p_value / 2) == pytest.approx(exact.statistic, rel=0.2)
    assert pairing.paired(MEAN, None, through_json(old), through_json(old[:3000])).p_value == 1


def test_blocks_flag_no_more_than_they_should_where_few_trials_differ():
    generator, flagged, judged = np.random.default_rng(3), 0, np.ones(2**14, bool)
    old = TrialOutcomes(2**14, 2**24, np.zeros(2**14), judged).reduced(2**14, 64)
    for _ in range(400):
        values = generator.choice([-1.0, 0.0, 1.0], 2**14, p=[0.002, 0.996, 0.002])
        flagged += pairing.paired(MEAN, None, old, TrialOutcomes(2**14, 2**24, values, judged)).p_value < 0.05
    assert 0 < flagged <= allowed_errors(400, 0.05)


def test_a_quantile_is_paired_on_the_values_near_it():
    old = np.random.default_rng(4).standard_normal(2**14)
    points = [{"estimate": np.quantile(values, 0.9)} for values in (old, old + 0.01)]
    kept = (through_json(values, quantile=0.9) for values in (old, old + 0.01))
    level = points[0]["estimate"] + 0.005
    crossed = np.count_nonzero((old <= level) & (old + 0.01 > level))
    assert pairing.paired(MEAN | {"quantile": 0.9}, points, *kept).name == f"McNemar, 16,384 pairs: +{crossed} -0"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ({}, {"max": 0.6}, "max 0.5 → 0.6"),
        ({}, {"confidence": 0.9}, "confidence 0.95 → 0.9"),
        ({}, {"expect": "fail"}, "expected to fail"),
        ({}, {"assume": ["steady_state"]}, "assumes steady_state"),
        ({}, {"fault": 6}, "fault 5 → 6"),
        ({"fault": [5, 6]}, {"fault": 6}, "no longer judged at fault = 5"),
        (SUM | {"fault": None}, {"hypothesis": [{"name": "h", "prior": 0.06, "fault": 5}]}, "prior 0.1 → 0.06"),
    ],
)
def test_an_easier_requirement_is_the_headline_and_fails_if_strict(tmp_path, old, new, words):
    harder = run_here(tmp_path / "a", MISSES | old).folder
    easier = run_here(tmp_path / "b", MISSES | old | new).folder
    found = compare(harder, easier)
    assert found.conclusion.startswith("Requirements were removed or made easier. R1: ") and words in found.conclusion
    assert (found.exit_status != 1, compare(harder, easier, strict=True).exit_status) == (True, 1)
    assert compare(easier, harder, strict=True).eased == []


def test_a_scenario_that_gives_a_better_result_is_easier(tmp_path):
    short, long = (
        run_here(tmp_path / str(epochs), MISSES | {"fault": 3}, overrides={"scenario.noise.epochs": epochs}).folder
        for epochs in (10, 40)
    )
    assert [compare(*pair, strict=True).exit_status for pair in ((short, long), (long, short))] == [1, 3]


def test_a_requirement_that_is_gone_or_not_run_fails_if_strict(tmp_path):
    old = run_here(tmp_path / "a", MISSES, MISSES).folder
    for name, requirements, only in (("removed", [MISSES], ()), ("not run", [MISSES, MISSES], "R1")):
        found = compare(old, run_here(tmp_path / name, *requirements, only=only).folder, strict=True)
        assert (found.exit_status, found.eased) == (1, [f"R2: {name}"])


def test_one_changed_parameter_is_one_line(tmp_path):
    old, new = (
        run_here(tmp_path / str(level), *[MISSES] * 10, overrides={"algorithm.chart.threshold": level}).folder
        for level in (4.5, 4.6)
    )
    assert compare(old, new).changed == ["R1, R2, R3 and 7 more: algorithm.threshold 4.5 → 4.6"]


def test_a_minor_hypothesis_that_worsens_is_named(tmp_path):
    terms = [{"name": "large", "prior": 0.5, "fault": 2}, {"name": "small", "prior": 0.5, "fault": -3.5}]
    asked = SUM | {"max": 0.6, "hypothesis": terms}
    old, new = (
        run_here(tmp_path / str(level), asked, source=scoring(f"np.maximum(x / 4.5, -x / {level})")).folder
        for level in (4.5, 4.6)
    )
    assert compare(old / "results.json", new).conclusion == "Regression in R1 (hypothesis = small)."


def test_a_run_with_a_baseline_spends_what_a_doubling_takes(tmp_path):
    def run_at(rate, **options):
        level = stats.norm.isf(rate / 40)
        return run_here(tmp_path, {"max": 0.05}, overrides={"algorithm.chart.threshold": level}, **options)

    baseline = tmp_path / "out" / "results.json"  # the run replaces the very file that it compares with
    assert run_at(2e-3)["R1"]["trials"] == 1024
    first = run_at(2e-3, baseline=baseline)
    assert (first.exit_status, "too small to see a doubling" in first.comparison.conclusion) == (0, True)
    assert "too small" not in run_at(2e-3, baseline=baseline).comparison.conclusion
    doubled = run_at(4e-3, baseline=baseline)
    assert (doubled["R1"]["verdict"], doubled.exit_status) == ("pass", 1)
    assert "Regression in R1" in (tmp_path / "out" / "comparison.md").read_text()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_recorded_with_whether_the_files_differ_from_it(tmp_path):
    def git(*arguments):
        command = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", *arguments]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout.strip()

    def recorded(level=5):
        return run_here(tmp_path, MISSES, source=scoring(f"x / {level}")).data.get("repository")

    assert recorded() is None
    git("init")
    git("add", "campaign.toml", "out/results.json")
    git("commit", "-m", "first")
    assert recorded()["dirty"]  # the plug-in is untracked
    git("add", "mine.py")
    git("commit", "-m", "second")
    assert recorded() == {"commit": git("rev-parse", "HEAD"), "dirty": False}
    assert recorded(level=6)["dirty"]
