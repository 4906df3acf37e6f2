"""The examples and the starters for filters."""

import runpy

import numpy as np
import pytest

from navbench.algorithms.gaussian import Kalman
from navbench.sim.inertial import Attitude
from navbench.verification import check, new, run
from navbench.verification.domains.inertial.attitude_metrics import AttitudeError
from support.engine import ROOT
from support.filters import TRACK, Returning, measured
from support.inertial import trials

pytestmark = pytest.mark.usefixtures("no_plots")


def glue(file, name, package, most_lines):
    pytest.importorskip(package)
    path = ROOT / "examples" / file
    assert sum(bool(line.strip()) for line in path.read_text().splitlines()) <= most_lines
    return runpy.run_path(str(path))[name]()


def starter(tmp_path, name):
    return runpy.run_path(str(new(tmp_path, name)[1]))["Mine"]()


def test_the_filterpy_example_and_the_starter_are_the_optimal_filter(tmp_path):
    signals, _ = trials(TRACK, 2)
    best = Kalman().estimate(signals)
    for algorithm in (starter(tmp_path, "filter"), glue("filterpy/tracker.py", "Tracker", "filterpy", 15)):
        found = algorithm.estimate(signals)
        for part in ("values", "covariance", "innovation", "innovation_covariance"):
            np.testing.assert_allclose(getattr(found, part), getattr(best, part), rtol=1e-8)


@pytest.mark.parametrize("example", [("with_vqf.py", "Vqf", "vqf"), ("with_fusion.py", "Fusion", "imufusion"), None])
def test_the_attitude_filters_are_right_until_a_gyro_fails(tmp_path, example):
    algorithm = glue(f"attitude/{example[0]}", *example[1:], 10) if example else starter(tmp_path, "attitude")
    scenario = Attitude(frame="enu" if example else "ned", swing_deg_per_s=15, duration_s=8, onset_s=5, rate_hz=50)
    healthy, faulty = (measured(AttitudeError(), scenario, algorithm, 2, fault).values ** 0.5 for fault in (0, 10))
    assert healthy.max() < 3 < faulty.min()


def test_check_sees_a_covariance_that_depends_on_the_other_trials():
    def estimate(signals):
        found = Kalman().estimate(signals)
        return type(found)(found.values, covariance=found.covariance * found.innovation.var())

    checks = check(Returning(estimate), scenario=TRACK, isolate=False).checks
    assert [one.result for one in checks if one.name == "batch size"] == ["fail"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "scenario"), [("filter", "gaussian.state_space"), ("attitude", "inertial.attitude")])
def test_a_starter_conforms_and_meets_its_requirements(tmp_path, name, scenario):
    campaign, plugin = new(tmp_path / "mine", name)
    assert run(campaign, tmp_path / "out", workers=0).exit_status == 0
    assert check(f"{plugin}:Mine", scenario=scenario, isolate=False).exit_status == 0


@pytest.mark.slow
@pytest.mark.parametrize(("name", "packages"), [("filterpy", ["filterpy"]), ("attitude", ["vqf", "imufusion"])])
def test_an_example_meets_its_requirements(tmp_path, name, packages):
    for package in packages:
        pytest.importorskip(package)
    assert run(ROOT / "examples" / name, tmp_path, workers=0).exit_status == 0
