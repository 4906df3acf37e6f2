import numpy as np
import pytest
from scipy import special

from navbench.algorithms import gaussian
from navbench.algorithms.sensor import Adaptive, ChiSquare, Cusum, Limit
from navbench.sim import InputError, Signals
from navbench.sim.sensor import add_fault
from support.sensor import autoregressive

TRIALS, EPOCHS = 20_000, 30


@pytest.fixture(scope="module")
def white():
    return np.random.default_rng(1).standard_normal((TRIALS * EPOCHS, 2))


def readings(white):
    """Two correlated columns, far from zero and of unlike size."""
    return Signals((autoregressive(white @ [[1.0, 50.0], [0.0, 20.0]], 0.8) + 1000).reshape(TRIALS, EPOCHS, 2))


def scored(detector, signals):
    detector.fit(signals)
    return detector.score(signals)


def assert_rate(alarms, probability):
    assert abs(alarms.sum() - len(alarms) * probability) < 4 * np.sqrt(len(alarms) * probability)


def test_the_limit_check_against_the_normal_tail(white):
    one = Signals(readings(white).values[:, :, 1])
    assert_rate(scored(Limit(2.0), one).score[:, -1] >= 1, 2 * special.ndtr(-2.0))


def test_the_chi_square_test_has_its_stated_rate_on_correlated_columns(white):
    assert_rate(scored(ChiSquare(false_alarm=0.05), readings(white)).score[:, -1] >= 1, 0.05)


def test_the_cusum_equals_the_textbook_one_on_the_true_innovations(white):
    found = scored(Cusum(h=4.0, max_order=1), Signals(readings(white).values[:, :, 0]))
    expected = gaussian.Cusum(h=4.0).score(Signals(white[:, 0].reshape(TRIALS, EPOCHS)[:, 1:].copy()))
    assert found.judged[0].tolist() == [False] + [True] * (EPOCHS - 1)
    for name in ("rise", "fall"):
        np.testing.assert_allclose(found.tests[name][:, 1:], expected.tests[name], atol=0.06)


@pytest.mark.parametrize("kind", [Limit, Cusum, ChiSquare])
def test_missing_readings_and_bad_calibrations(white, kind):
    detector, values = kind(), readings(white).values[:500]
    with pytest.raises(InputError, match="not been calibrated"):
        detector.score(Signals(values))
    with pytest.raises(InputError, match="constant"):
        detector.fit(Signals(0 * values))
    detector.fit(Signals(values))
    values[:, 10:13] = np.nan
    values[0, 25:, 0] += 100
    assert (detector.score(Signals(values[:2])).score.max(axis=1) >= 1).tolist() == [True, False]


def drifting(rows, seed=1):
    """A cycle of ±100 and a random walk, under noise that doubles."""
    white, walk = np.random.default_rng(seed).standard_normal((2, rows))
    return 1e7 + 100 * np.sin(np.arange(rows) / 200) + 0.05 * walk.cumsum() + white * np.linspace(1, 2, rows)


def test_the_adaptive_detector_is_quiet_on_drift_and_names_each_fault():
    values, detector = drifting(12_000), Adaptive()
    detector.fit(Signals(values[None, :6000]))
    windows = values[6000:].reshape(-1, 75)
    assert (detector.score(Signals(windows)).score >= 1).sum() == 0
    for kind, size, test in [
        ("spike", 25, "jump"),
        ("step", 12, "shift"),
        ("noise", 6, "noise"),
        ("stuck", 9, "stuck"),
    ]:
        found = detector.score(Signals(add_fault(windows, kind, size, 45))).tests[test] >= 1
        assert not found[:, :45].any()
        assert found.any(axis=1).mean() > 0.9


def test_the_adaptive_detector_scores_a_window_as_it_does_in_service():
    values, detector = np.round(drifting(3000)), Adaptive(length=5)
    values[2000:2100] = values[2000]
    whole = scored(detector, Signals(values[None]))
    windows = detector.score(Signals(values.reshape(-1, 50)))
    assert windows.judged[0].tolist() == [False] * 25 + [True] * 25
    np.testing.assert_allclose(windows.score[:, 25:], whole.score.reshape(-1, 50)[:, 25:])


def test_the_adaptive_thresholds_are_exceeded_as_often_as_stated_and_ignore_wild_readings():
    values = np.random.default_rng(3).standard_normal((2, 40_040))
    values[0, 5000::10_000] = 1e6
    detector = Adaptive(margin=1.0)
    detector.fit(Signals(values[:1]))
    alarms = detector.score(Signals(values[1:])).tests["jump"][0, 40:].reshape(-1, 20).max(axis=1) >= 1
    assert abs(alarms.sum() - 100) < 4 * np.sqrt(2 * 100)  # the calibration's own count varies as much


def test_the_adaptive_detector_skips_a_missing_reading_and_refuses_short_windows():
    values = drifting(1000)[None]
    with pytest.raises(InputError, match="Lower `length`"):
        Adaptive().fit(Signals(values.reshape(-1, 40)))
    (detector := Adaptive()).fit(Signals(values))
    values[0, 500] = np.nan
    assert np.flatnonzero(~detector.score(Signals(values)).judged[0]).tolist() == [*range(40), *range(500, 541)]
