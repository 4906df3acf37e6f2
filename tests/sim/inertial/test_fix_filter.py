import numpy as np
import pytest

from navbench.sim.inertial import Survey
from navbench.sim.inertial.fix_filter import filtered_fixes


def test_the_claimed_covariance_is_right_and_the_errors_last():
    trials, epochs, walk = 4000, 30, 0.5
    rng, noise = np.random.default_rng(0), np.diag([4.0] * 3 + [0.01] * 3)
    # The integral of a random walk, in 25 steps a second.
    velocity = np.cumsum(rng.normal(0, walk / 5, (trials, 25 * epochs, 1)), axis=1)
    truth = np.concatenate([np.cumsum(velocity, axis=1) / 25, velocity], axis=2)[:, ::25].repeat(3, axis=2)
    fixes = truth + rng.standard_normal(truth.shape) * np.sqrt(np.diag(noise))
    fixes[:, [0, 10, 11]] = np.nan
    filtered, claimed = filtered_fixes(fixes, np.tile(noise, (epochs, 1, 1)), walk)
    errors = filtered - truth
    np.testing.assert_array_equal(np.isnan(filtered), np.isnan(fixes))
    for epoch in (1, 12, 29):
        assert errors[:, epoch].var(axis=0) == pytest.approx(np.diag(claimed[epoch]), rel=4 * np.sqrt(2 / trials))
    assert np.corrcoef(errors[:, 28, 0], errors[:, 29, 0])[0, 1] > 0.8


def test_the_filter_changes_only_the_fixes():
    plain, cascade = (Survey(duration_s=20, rate_hz=2, fix_filter_m_per_s_per_sqrt_s=walk) for walk in (None, 1.0))
    noise = np.random.default_rng(0).standard_normal((20, plain.noise_size))
    (raw, truth), (filtered, _) = plain.generate(noise, 0.0), cascade.generate(noise, 0.0)
    np.testing.assert_array_equal(raw.ranges, filtered.ranges)
    raw_m, filtered_m = ((one.values - truth.values[..., :6])[:, 10:, :2].std() for one in (raw, filtered))
    assert filtered_m < 0.7 * raw_m
