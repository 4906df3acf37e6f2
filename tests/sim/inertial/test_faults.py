"""Faults of the IMU and of the fixes in the navigation scenarios, against their definitions and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from navbench.algorithms import Detection
from navbench.algorithms.inertial import InnovationTest, Loose, Strapdown, Tight
from navbench.sim import InputError
from navbench.sim.inertial import Drive, Rest
from navbench.verification.domains.inertial.metrics import ErrorAtAlarm
from support.filters import batch_of, measured
from support.inertial import trials

DRIVE = Drive(duration_s=40, rate_hz=10, onset_s=30)
SINCE_S = np.arange(1, 101) / 10


def rates(kind, size, sensor="accel_x", count=1):
    """Those with the fault and those without, (trials, samples, 6)."""
    scenario = replace(DRIVE, fault_kind=kind, fault_sensor=sensor)
    return (10 * trials(scenario, count, fault)[0].increments for fault in (size, 0.0))


@pytest.mark.parametrize(
    ("kind", "size", "expected"),
    [
        ("step", -0.2, lambda x, last: x - 0.2),
        ("ramp", 0.2, lambda x, last: x + 0.2 * SINCE_S),
        ("gain", 0.2, lambda x, last: 1.2 * x),
        ("stuck", 2.3, lambda x, last: np.where(SINCE_S < 2.35, last, x)),
        ("dropout", 0.7, lambda x, last: np.where(SINCE_S < 0.75, 0, x)),
        ("saturation", 0.75, lambda x, last: np.clip(x, -abs(x).max() / 4, abs(x).max() / 4)),
    ],
)
def test_a_fault_changes_its_axis_from_the_onset_on(kind, size, expected):
    faulty, healthy = (each[0] for each in rates(kind, size))
    assert faulty[300:, 3] == pytest.approx(expected(healthy[300:, 3], healthy[299, 3]))
    faulty[300:, 3] = healthy[300:, 3]
    assert np.array_equal(faulty, healthy)


def test_added_noise_has_its_density_on_each_axis_of_a_triad():
    faulty, healthy = rates("noise", 0.5, "gyro", 20)
    added = np.degrees(faulty - healthy)[:, 300:].reshape(-1, 6)
    assert added.T @ added / 2000 / (0.5**2 * 10) == pytest.approx(
        np.diag([1, 1, 1, 0, 0, 0]), abs=4 * np.sqrt(2 / 2000)
    )


def test_a_gyro_bias_drifts_by_its_closed_form():
    rest = Rest(only=(), duration_s=70, rate_hz=10, onset_s=10, satellites=0, fault_kind="step", fault_sensor="gyro_x")
    signals, truth = trials(rest, fault=0.001)
    error_m = np.hypot(*(Strapdown().estimate(signals).values - truth.values)[0, -1, :2])
    assert error_m == pytest.approx(9.8 * np.radians(0.001) * 60**3 / 6, rel=0.01)


def test_frozen_fixes_repeat_and_the_ranges_agree_with_them():
    (faulty, _), (healthy, _) = (trials(replace(DRIVE, fault_kind="frozen"), fault=fault) for fault in (4.0, 0.0))
    assert (faulty.values[0, 30:34] == healthy.values[0, 29]).all()
    assert np.array_equal(np.delete(faulty.values, np.s_[30:34], 1), np.delete(healthy.values, np.s_[30:34], 1))
    loose, tight = (algorithm.estimate(faulty).values[0, 33, :2] for algorithm in (Loose(), Tight()))
    moved_m = np.linalg.norm(loose - Loose().estimate(healthy).values[0, 33, :2])
    assert np.linalg.norm(tight - loose) < 0.05 * moved_m


@pytest.mark.parametrize(("rise_s", "seconds"), [(0, 10), (4, 8), (20, 2.5)])
def test_a_drag_off_moves_fixes_and_ranges_alike(rise_s, seconds):
    scenario = replace(DRIVE, fault_kind="drag_off", fault_rise_s=rise_s)
    (faulty, _), (healthy, _) = (trials(scenario, fault=fault) for fault in (0.3, 0.0))
    shift = (faulty.values - healthy.values)[0]
    assert np.hypot(*shift[-1, :2]) == pytest.approx(0.3 * seconds) and not shift[:31, :3].any()
    assert np.trapezoid(shift[30:, 3:], axis=0) == pytest.approx(shift[-1, :3])
    loose, tight = (each.estimate(faulty).values - each.estimate(healthy).values for each in (Loose(), Tight()))
    assert tight[0, -1, :2] == pytest.approx(loose[0, -1, :2], abs=0.02 * seconds * 0.3)


def test_the_error_at_the_alarm():
    class Follows:
        """Takes the fixes for the solution, and alarms at a set time."""

        def __init__(self, alarm_s):
            self.alarm_s = alarm_s

        def score(self, signals):
            alarms = np.broadcast_to(signals.times_s >= self.alarm_s, signals.values.shape[:2])
            return Detection(alarms, estimate=np.pad(signals.values, ((0, 0), (0, 0), (0, 3))))

    scenario = replace(DRIVE, fault_kind="drag_off", range_sigma_m=1e-6, lever_arm_m=(0, 0, 0))
    caught, missed = (measured(ErrorAtAlarm(), scenario, Follows(alarm_s), 2, fault=0.5) for alarm_s in (36, 99))
    assert (np.sqrt(caught.values), caught.censored.any()) == (pytest.approx([3, 3], abs=1e-4), False)
    assert (np.sqrt(missed.values), missed.censored.all()) == (pytest.approx([5, 5], abs=1e-4), True)
    monitored, filtered = (batch_of(scenario, algorithm, 2, 0.5) for algorithm in (InnovationTest(), Loose()))
    assert np.array_equal(monitored.detection.estimate, filtered.estimate.values)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fault_kind": "stuck"}, "Say of which sensor"),
        ({"fault_sensor": "gyro"}, "Set fault_kind to step"),
        ({"fault_kind": "step", "fault_sensor": "gyro", "mounting": "local_level"}, "only for strapdown"),
        ({"fault_kind": "step", "fault_sensor": "gyro", "fault_rise_s": 3}, "no effect"),
        ({"fault_kind": "step", "fault_sensor": "gyro", "onset_s": 40}, "No IMU sample follows"),
        ({"fault_kind": "saturation", "fault_sensor": "gyro"}, "cannot be negative"),
    ],
)
def test_a_fault_that_cannot_be_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        trials(replace(DRIVE, **keys), fault=-1.0)
