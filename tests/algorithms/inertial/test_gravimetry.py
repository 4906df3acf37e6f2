"""Airborne gravimetry against the closed forms of the Eötvös term and of differentiated height noise."""

from dataclasses import replace

import numpy as np
import pytest

from navbench.algorithms.inertial import Gravimetry, Loose, gravimetry
from navbench.algorithms.inertial.gravimetry import eotvos_m_per_s2, low_passed
from navbench.algorithms.inertial.platform import as_seen_by_sensors
from navbench.sim import InputError
from navbench.sim.inertial import GravityLine
from support.inertial import trials

PERFECT = GravityLine(only=(), range_sigma_m=1e-4, rate_hz=5, duration_s=500, onset_s=205)


def test_eotvos_term():
    mgal = 1e5 * eotvos_m_per_s2(np.radians(37), 1000.0, 0.0, np.array([60.0, 60.01]))
    assert mgal[0] == pytest.approx(755, abs=0.5)
    assert mgal[1] - mgal[0] == pytest.approx(0.135, abs=0.001)


@pytest.mark.parametrize(
    "changes",
    [{}, {"heading_deg": 200, "lever_arm_m": (3, 1, -2)}, {"mounting": "local_level"}, {"mounting": "space_stable"}],
    ids=str,
)
def test_perfect_sensors_find_the_field(changes):
    signals, truth = trials(replace(PERFECT, **changes))
    field = low_passed(truth.values, 60, 3)[:, truth.watch]
    assert np.ptp(field) > 3
    assert np.abs(Gravimetry(3).estimate(signals).values[:, truth.watch] - field).max() < 0.03


def test_stronger_gravity_is_a_positive_disturbance():
    signals, truth = trials(replace(PERFECT, anomaly_mgal=0, mounting="local_level"))
    signals.increments[..., 5] -= 10e-5 / PERFECT.rate_hz  # the accelerometers are held up against more weight
    assert Gravimetry().estimate(signals).values[0, truth.watch] == pytest.approx(10, abs=0.05)


@pytest.mark.parametrize(("reach_periods", "share"), [(2, 0.86), (20, 1.0)])
def test_height_noise_leaves_its_closed_form(monkeypatch, reach_periods, share):
    # The longer filter is nearly as sharp as the closed form's.
    monkeypatch.setattr(gravimetry, "_REACH_PERIODS", reach_periods)
    middle = 200 * reach_periods + 10
    line = replace(PERFECT, anomaly_mgal=0, rate_hz=1, duration_s=2 * middle, mounting="local_level")
    signals, _ = trials(replace(line, range_sigma_m=0.01))
    before = Gravimetry(3).estimate(signals).values
    signals.values[0, middle, 2] += 0.02
    # White noise of 2 cm leaves the root sum of squares of the response to one such error.
    response = Gravimetry(3).estimate(signals).values - before
    assert np.sqrt(np.nansum(response**2)) == pytest.approx(share * 0.50, rel=0.025)


def test_the_low_pass_halves_a_wave_of_twice_the_resolution():
    assert low_passed(np.cos(2 * np.pi * np.arange(1000) * 60 / 6000), 60, 3)[500] == pytest.approx(0.5, abs=0.01)


def test_no_gravity_is_given_near_a_gap_or_an_end():
    signals, _ = trials(replace(PERFECT, onset_s=100, outage_s=1))
    valid = np.flatnonzero(Gravimetry(1.5).estimate(signals).valid[0])
    assert (valid[0], valid[-1], len(valid)) == (202, 399, 198)
    assert not Gravimetry(5).estimate(signals).valid.any()
    with pytest.raises(InputError, match="finer than the 60 m"):
        Gravimetry(0.05).estimate(signals)


def test_the_field_has_its_size_and_its_correlation_length():
    field = trials(replace(PERFECT, rate_hz=1, satellites=0, source_depth_km=0.3), 100)[1].values
    # At twice the depth, which is ten epochs, the covariance has halved.
    found = [np.mean(field**2), np.mean(field[:, 10:] * field[:, :-10])]
    assert found == pytest.approx([400, 200], abs=4 * 400 * np.sqrt(2 * 16 / field.size))


@pytest.mark.parametrize(("mounting", "heading_deg", "sigma_m"), [("local_level", 90, 1.0), ("strapdown", 200, 0.01)])
def test_hours_with_a_perfect_imu_are_smoothed(mounting, heading_deg, sigma_m):
    # With no gyro errors the attitude follows exactly from the other states, so the covariance is singular.
    keys = {"mounting": mounting, "heading_deg": heading_deg, "range_sigma_m": sigma_m, "anomaly_mgal": 0}
    signals = as_seen_by_sensors(trials(replace(PERFECT, rate_hz=1, duration_s=7300, **keys))[0])
    signals = replace(signals, errors=signals.errors.changed({"gravity_ug": 10}))
    filtered, smoothed = (Loose(smooth=smooth).estimate(signals) for smooth in (False, True))
    assert (smoothed.sigma <= 1.001 * filtered.sigma).all()
    assert (np.abs(smoothed.values - filtered.values) <= 6 * filtered.sigma)[:, 1:, :6].all()
