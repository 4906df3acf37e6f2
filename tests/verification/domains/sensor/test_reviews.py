import re

import numpy as np
import pytest
from scipy import special

from navbench.campaigns.statistics.evidence import Evidence, Goal
from navbench.verification import run
from navbench.verification.evaluation import model_checks
from support.sensor import write_log

pytestmark = pytest.mark.usefixtures("no_plots")


def normal(rows):
    return np.random.default_rng(2).standard_normal(rows)


def limit(signals):
    return np.abs(signals.values) / 7


def limit_or_missing(signals):
    return np.nan_to_num(limit(signals), nan=2.0)


def result(tmp_path, values, scenario, requirement, detector=limit):
    scenario = {"use": "sensor.fitted", "file": str(write_log(tmp_path / "log.csv", values))} | scenario
    campaign = {"scenario": {"s": scenario}, "algorithm": {"a": {"use": detector}}}
    return run(campaign | {"requirement": [{"id": "R"} | requirement]}, tmp_path / "out", workers=0, report=False)["R"]


@pytest.mark.parametrize(
    ("rows", "epochs", "requirement"),
    [
        (1000, 60, {"metric": "missed_detection", "fault": 1.0, "max": 0.9}),  # truly 0.986
        (12_000, 330, {"metric": "missed_detection", "fault": 1.0, "max": 0.8}),  # truly 0.87
        (1000, 120, {"metric": "delay", "fault": 3.0, "max": 11.0}),  # truly 1 / P(|z| > 1.75) - 1 = 11.5
    ],
)
def test_no_pass_is_owed_to_the_heavy_tails_of_the_model(tmp_path, rows, epochs, requirement):
    entry = result(tmp_path, normal(rows), {"fault_kind": "noise", "epochs": epochs, "onset": 30}, requirement)
    assert entry["verdict"] != "pass"
    assert "helps the detector" in str(entry)


@pytest.mark.parametrize(("metric", "most"), [("missed_detection", 1e-2), ("delay", 2.0)])
def test_a_step_that_is_found_still_passes(tmp_path, metric, most):
    assert result(tmp_path, normal(3000), {}, {"metric": metric, "fault": 7.0, "max": most})["verdict"] == "pass"


@pytest.mark.parametrize("use", ["sensor.recorded", "sensor.fitted"])
def test_rows_that_gaps_leave_out_are_counted_and_tried(tmp_path, use):
    values, requirement = normal(6000), {"metric": "false_alarm", "max": 0.06}
    values[300::300] = np.nan
    quiet = result(tmp_path, values, {"use": use}, requirement)
    assert quiet["verdict"] == "pass"
    assert "among them the first 30 after each gap" in str(quiet)
    assert "% of windows that hold a missing value" in str(quiet)
    alarming = result(tmp_path, values, {"use": use}, requirement, limit_or_missing)
    assert alarming["verdict"] == "inconclusive"
    assert "alarms at a missing value" in str(alarming)


@pytest.mark.parametrize("offset", [1, -1])
def test_a_spike_beside_each_gap_is_no_pass(tmp_path, offset):
    values = normal(6000)
    values[300::300], values[300 + offset : -1 : 300] = np.nan, 12.0
    entry = result(tmp_path, values, {"use": "sensor.recorded"}, {"metric": "false_alarm", "max": 0.06})
    assert entry["verdict"] == "inconclusive"
    assert "beside a gap" in str(entry)


def check_at(threshold):
    return lambda signals: np.abs(signals.values) / threshold


SHORT = {"epochs": 4, "onset": 3}


def test_a_pass_names_its_tails_and_the_growth_of_noise_that_it_survives(tmp_path):
    entry = result(tmp_path, normal(20_000), SHORT, {"metric": "false_alarm", "max": 0.05}, check_at(2.65))
    assert (entry["verdict"], "fitted_tails" in entry["assumptions"]) == ("pass", True)
    survived, broken = map(float, re.search(r"survives (\d+)% \(not (\d+)%\)", str(entry)).groups())
    assert survived < 100 * (2.65 / -special.ndtri(0.025) - 1) < broken


def test_a_search_that_finds_nothing_shows_no_margin():
    checks = object.__new__(model_checks._Checks)
    checks._goal = Goal(maximum=1e-8)
    assert checks._shown_by(Evidence(0.0, 0.0, 2e-5)).name == "UNKNOWN"


@pytest.mark.parametrize(("threshold", "verdict"), [(2.0, "fail"), (3.8, "inconclusive")])
def test_a_fail_must_hold_with_the_lightest_tails(tmp_path, threshold, verdict):
    """The true rates are 0.046 and 1.4e-4. At the second, the cautious model of so short a log breaks the limit."""
    entry = result(tmp_path, normal(600), SHORT, {"metric": "false_alarm", "max": 7e-4}, check_at(threshold))
    assert entry["interval"][0] > 7e-4
    assert entry["verdict"] == verdict


def test_a_model_that_the_log_contradicts_gives_no_fail(tmp_path):
    entry = result(tmp_path, normal(3000).cumsum(), SHORT, {"metric": "false_alarm", "max": 0.01}, check_at(0.1))
    assert entry["verdict"] == "inconclusive"
    assert "neither a pass nor a fail" in str(entry)
