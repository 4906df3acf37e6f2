import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from navbench.algorithms.displacement.trajectory import power_law
from navbench.algorithms.displacement.trajectory.fit import Trajectory
from navbench.algorithms.displacement.trajectory.regression import Regression
from navbench.algorithms.displacement.trajectory.shifts import largest_hidden_step, shifts_of
from navbench.sim.noise import power_law_covariance
from support.displacement import simulate
from support.engine import allowed_errors

DAYS = np.r_[0:90, 130:200, 203:260].astype(float)


def covariance_of(noise):
    W = power_law.whiten(noise, np.eye(len(noise.sigma))).T
    return np.linalg.inv(W.T @ W)


def shape(first, number):
    if number >= power_law.FIRST_RAMP:
        return np.clip(
            (np.arange(len(DAYS)) - first + 1) / power_law.RAMP_SOLUTIONS[number - power_law.FIRST_RAMP], 0, 1
        )
    if number:
        return 1 - np.exp(-np.maximum(DAYS - DAYS[first], 0) / power_law.TAUS_DAYS[number])
    return (DAYS[first] <= DAYS) * 1.0


def test_the_filter_has_the_variogram_of_flicker_noise():
    lags = np.array([1, 3, 10, 30, 100, 300])
    ours = covariance_of(power_law.whitener(power_law.decays(np.arange(301.0)), np.zeros(301), 1.0, 1.0))[0]
    exact = power_law_covariance(301)
    # Time constants under a day are left to the white noise, so only the growth past a day is compared.
    growth = [(covariance[1] - covariance[lags[1:]]) / (covariance[1] - covariance[30]) for covariance in (ours, exact)]
    assert growth[0] == pytest.approx(growth[1], rel=0.1)
    assert ours[0] - ours[1] == pytest.approx(1.0)


def test_every_further_shift_is_that_of_dense_least_squares():
    rng = np.random.default_rng(0)
    white, taus = rng.uniform(0.5, 3, len(DAYS)), power_law.TAUS_DAYS[1:]
    variances = taus**0.5 * 0.7 / (taus**0.5 @ (1 - np.exp(-1 / taus)))
    weight = np.linalg.inv(np.diag(white) + np.exp(-np.abs(DAYS[:, None] - DAYS)[..., None] / taus) @ variances)
    values, steady = rng.standard_normal(len(DAYS)), [np.ones(len(DAYS)), DAYS / 100]
    noise = power_law.whitener(power_law.decays(DAYS), white, 0.7, 1.5)
    fit = Regression(noise, values, np.array([*steady, shape(20, 0)]), np.zeros(3))
    fit.add(shape(100, 3), 0.0)
    fit.add(shape(150, 0), 0.0)
    fit.remove(2)
    for without, kept in ((None, [shape(100, 3), shape(150, 0)]), (3, [shape(100, 3)])):
        product, information = fit.evidence(without)
        for first in (1, 60, 90, 170, len(DAYS) - 3):
            for number in range(power_law.SHAPES):
                X = np.array([*steady, *kept, shape(first, number)])
                covariance = np.linalg.inv(X @ weight @ X.T)
                assert information[first, number] * covariance[-1, -1] == pytest.approx(1, rel=1e-3)
                size = product[first, number] / information[first, number]
                assert size == pytest.approx((covariance @ X @ weight @ values)[-1], rel=1e-3)


def test_dates_and_sizes_lie_in_their_intervals():
    trials = 24
    signals = simulate(trials, 12.0, watched_days=200)
    steps_mm, days = (signals.values - simulate(trials, watched_days=200).values)[:, -1], np.arange(595)
    found = [shifts_of(Trajectory(days, values)) for values in signals.values]
    assert sum(len(shifts) != 1 for shifts in found) <= allowed_errors(trials, 0.01)
    firsts = [shifts[0] for shifts in found]
    assert sum(not one.onset_range[0] <= 395 <= one.onset_range[1] for one in firsts) <= allowed_errors(trials, 0.05)
    errors = [(one.total.size_mm - true) / one.total.sigma_mm for one, true in zip(firsts, steps_mm, strict=True)]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.4)  # 4 standard errors


def test_afterslip_belongs_to_its_earthquake():
    quiet, moved = (simulate(1, mm, watched_days=400, afterslip_share=0.2).values[0] for mm in (0.0, 300.0))
    (shift,) = shifts_of(Trajectory(np.arange(795), moved))
    assert shift.onset == 395
    assert shift.sudden.horizontal_mm == pytest.approx(300, rel=0.05)
    assert shift.total.size_mm == pytest.approx((moved - quiet)[-1], abs=4 * shift.total.sigma_mm.max())


def test_the_largest_hidden_step_lies_in_a_gap_and_bounds_what_is_there():
    days = np.r_[0:300, 600:900]
    for values in simulate(5, onset_day=869).values:
        values[600:, 0] += 5
        day, largest_mm = largest_hidden_step(Trajectory(days, values[days]), 0)
        assert day == 600 and largest_mm >= 5


@settings(max_examples=10)
@given(st.floats(-1e9, 1e9), st.integers(1, 400), st.integers(0, 59), st.sampled_from([0.0, 1e-9, 1.0, 1e6]))
def test_any_finite_series_gets_finite_sizes(jump, spacing, at, scale):
    values = scale * np.random.default_rng(at).standard_cauchy((60, 2))
    values[at:] += jump
    fit = Trajectory(np.arange(60) * spacing, values)
    assert np.isfinite(fit.fitted_mm()).all()
    assert all(np.isfinite([one.total.size_mm, one.total.sigma_mm]).all() for one in shifts_of(fit))
