"""The filters, the smoother and the detectors against chi-square statistics, and georeferencing against geometry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from navbench.algorithms.inertial import CycleSlipTest, InnovationTest, Loose, Tight, exterior_orientation
from navbench.algorithms.inertial.georeferencing import ground_error_m
from navbench.sim import InputError
from navbench.sim.inertial import Drive, Survey
from navbench.sim.inertial.frames import Origin, state_error
from support.inertial import MODELLED, trials


def rms_m(algorithm, signals, truth):
    error = (algorithm.estimate(signals).values - truth.values)[:, truth.watch, :2]
    return np.sqrt(2 * np.mean(error**2))


@pytest.fixture(scope="module")
def flights():
    outage = {"onset_s": 30, "outage_s": 15, "outage_satellites": 3}
    return trials(Survey(only=MODELLED, duration_s=60, strip_s=10, rate_hz=10, lever_arm_m=(2, 1, -1), **outage), 150)


@pytest.mark.parametrize("algorithm", [Loose(), Loose(use_velocity=False), Tight(), Loose(True), Tight(True)], ids=repr)
def test_errors_and_innovations_are_chi_square(flights, algorithm):
    signals, truth = flights
    estimate = algorithm.estimate(signals)
    error = state_error(estimate.values, truth.values)[:, [5, 29, 44, 60]]
    covariance = estimate.extras["covariance"][:, [5, 29, 44, 60]]
    squares = np.sum(error * np.linalg.solve(covariance, error[..., None])[..., 0], axis=-1)
    assert squares.mean(axis=0) / 9 == pytest.approx(1, abs=4 * np.sqrt(2 / (9 * 150)))
    freedom = estimate.extras["innovation_freedom"].sum()
    assert estimate.extras["innovation_square"].sum() / freedom == pytest.approx(1, abs=4 * np.sqrt(2 / freedom))


@pytest.mark.parametrize(("algorithm", "absent"), [(Loose(), []), (Tight(), [0]), (Loose(True), [0, 1])], ids=repr)
def test_a_measured_attitude_narrows_the_yaw_and_keeps_the_errors_chi_square(flights, algorithm, absent):
    signals, truth = flights
    root = 2e-4 * np.array([[2, 0, 0], [1, 1, 0], [0.5, -0.5, 1]])
    measured = truth.values[..., 6:] + np.random.default_rng(2).standard_normal((150, 61, 3)) @ root.T + 2 * np.pi
    measured[..., absent] = measured[:, 10:20] = np.nan
    aided = replace(signals, attitude_rad=measured, attitude_covariance=np.tile(root @ root.T, (61, 1, 1)))
    test_errors_and_innovations_are_chi_square((aided, truth), algorithm)
    assert (algorithm.estimate(aided).sigma[:, 5, 8] < 0.7 * algorithm.estimate(signals).sigma[:, 5, 8]).all()


def test_tight_beats_loose_and_smoothed_beats_filtered(flights):
    assert rms_m(Loose(smooth=True), *flights) < 0.5 * rms_m(Loose(), *flights)
    drive = trials(Drive(imu="mems", duration_s=120, rate_hz=10, onset_s=60, outage_s=60, outage_satellites=3), 10)
    assert rms_m(Tight(), *drive) < 0.25 * rms_m(Loose(), *drive)
    assert rms_m(Loose(wheeled=True), *drive) < 0.7 * rms_m(Loose(), *drive)


def test_a_known_time_offset_is_undone():
    late = trials(Drive(duration_s=80, rate_hz=20, range_sigma_m=0.02, time_offset_s=0.1), 4)
    assert rms_m(Loose(imu_shift_s=0.1), *late) < 0.5 * rms_m(Loose(), *late)


def test_an_outlier_is_rejected_and_a_lasting_shift_is_followed():
    signals, truth = trials(Drive(duration_s=60, rate_hz=10, range_sigma_m=0.02), 2)
    signals.values[:, 20, 0] += 50
    assert rms_m(Loose(reject_sigmas=4), signals, truth) < 0.03 < 1 < rms_m(Loose(), signals, truth)
    signals.values[:, 30:, 1] += 1
    assert (Loose(reject_sigmas=4).estimate(signals).values - truth.values)[:, -1, 1] == pytest.approx(1, abs=0.2)


def test_divergence_is_named():
    signals, _ = trials(Drive(duration_s=30, rate_hz=10))
    signals.increments[0, 100] = np.nan
    with pytest.raises(InputError, match="diverged 11 s after its start"):
        Loose().estimate(signals)
    with pytest.raises(InputError, match="needs pseudoranges"):
        Tight().estimate(replace(signals, ranges=None))


@pytest.mark.parametrize(
    "detector",
    [
        InnovationTest("loose", 0.02),
        InnovationTest("tight", 0.02),
        InnovationTest("loose", 0.02, 3),
        CycleSlipTest(0.02),
    ],
    ids=repr,
)
def test_detectors_alarm_at_their_declared_rate(flights, detector):
    detection = detector.score(flights[0])
    alarms = (detection.score >= 1)[:, 3:30:3]
    assert detection.judged[:, 3:30].all()
    assert alarms.mean() == pytest.approx(0.02, abs=4 * np.sqrt(0.02 / alarms.size))


def test_a_slip_is_named_and_sized():
    signals, truth = trials(Drive(duration_s=20, rate_hz=10, onset_s=18, fault_kind="cycle_slip"), 50, fault=1.0)
    detection = CycleSlipTest().score(signals)
    assert (detection.excluded[:, 18] == truth.faulty).all()
    assert detection.statistic[:, 18].mean() == pytest.approx(1, abs=0.03)
    assert (detection.score[:, [17, 19]] < 1).all()


def test_a_position_fault_shifts_the_fixes_by_its_size():
    scenario = Drive(duration_s=20, rate_hz=1, onset_s=10, fault_rise_s=4)
    shift = trials(scenario, 5, 8.0)[0].values - trials(scenario, 5)[0].values
    assert np.allclose(np.linalg.norm(shift[:, 9:15, :2], axis=-1), [0, 2, 4, 6, 8, 8])


def test_multipath_has_its_size_and_memory():
    clean = Drive(duration_s=20, rate_hz=1, multipath_m=1e-12, multipath_s=10)
    added = (trials(replace(clean, multipath_m=2.0), 400)[0].ranges - trials(clean, 400)[0].ranges)[..., 0]
    assert np.nanmean(added[:, 0] * added[:, [0, 10]].swapaxes(0, 1), axis=(1, 2)) == pytest.approx(
        [4, 4 / np.e], abs=4 * 4 * np.sqrt(2 / added[:, 0].size)
    )


ORIGIN = Origin(0.6, 2.0, 1000.0)


def test_omega_phi_kappa():
    level_east = exterior_orientation(np.r_[np.zeros(8), np.pi / 2], ORIGIN, lever_arm_m=(2, 0, 1))
    assert np.allclose(level_east.omega_phi_kappa_rad, 0)
    assert np.allclose(level_east.position_m, [2, 0, -1])
    found = exterior_orientation(np.r_[np.zeros(6), 0.1, -0.2, 0.7], ORIGIN, boresight_rad=(0.01, 0.02, 0.03))
    assert np.allclose(found.omega_phi_kappa_rad, Rotation.from_matrix(found.matrix).as_euler("XYZ"))
    # 10 km to the north, the vertical leans north by the distance over the radius.
    far = exterior_orientation(np.r_[1e4, np.zeros(7), np.pi / 2], ORIGIN)
    assert far.omega_phi_kappa_rad[0] == pytest.approx(-1e4 / 6.357e6, rel=1e-3)


def test_ground_errors_have_their_closed_forms():
    def error_m(column, size, laser=False):
        states = np.zeros((2, 9))
        states[0, column] = size
        estimated, true = (exterior_orientation(state, ORIGIN) for state in states)
        return ground_error_m(estimated, true, (0, -np.tan(0.5), -1), 1000, laser)  # to the right, which is east

    tan, angle = np.tan(0.5), 1e-5
    assert np.allclose(error_m(6, angle), [-1000 * angle * (1 + tan**2), 0, 0], atol=1e-6)
    assert np.allclose(error_m(6, angle, laser=True), [-1000 * angle, 0, -1000 * angle * tan], atol=1e-6)
    assert np.allclose(error_m(8, angle), [0, -1000 * angle * tan, 0], atol=1e-6)
    assert np.allclose(error_m(2, -1.0), [tan, 0, 0], atol=1e-6)


@pytest.mark.parametrize(("algorithm", "columns"), [(Loose(), (0, 5)), (Tight(), (1, 2))])
def test_innovations_keep_their_columns_through_an_outage(algorithm, columns):
    scenario = Drive(only=MODELLED, duration_s=30, rate_hz=5, onset_s=10, outage_s=5, outage_satellites=2)
    signals, _ = trials(scenario, 40)
    estimate = algorithm.estimate(signals)
    measured = signals.ranges[..., :2].reshape(40, 31, -1) if isinstance(algorithm, Tight) else signals.values
    assert np.array_equal(np.isnan(estimate.innovation), np.isnan(measured))
    squares = (estimate.innovation**2 / estimate.innovation_covariance)[..., columns]
    assert np.nanmean(squares) == pytest.approx(1, abs=4 * np.sqrt(2 / (40 * 26)))
