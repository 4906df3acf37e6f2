"""The published filter beside filterpy, and how the robust detector's time grows."""

import time

import numpy as np
import pytest

from navbench.algorithms.displacement.kalman_filter import Model, run_filter
from navbench.algorithms.displacement.robust.detector import Robust
from navbench.algorithms.displacement.trajectory.fit import Trajectory
from navbench.algorithms.displacement.trajectory.shifts import shifts_of
from navbench.sim.displacement.simulated import Station

TRIALS, DAYS = 1024, 731


def simulate(trials, days, **settings):
    station = Station(onset_day=days // 2, watched_days=days - days // 2, **settings)
    return station.generate(np.random.default_rng(0).standard_normal((trials, station.noise_size)), 20.0)[0]


def test_filter_against_filterpy(speedup, figure):
    kalman = pytest.importorskip("filterpy.kalman")
    signals, model = simulate(TRIALS, DAYS), Model(np.array([1.0, 1.5]), np.array([1e-6, 2e-6]))
    P0, F, Q, H, R = model.matrices(np.ones(1))

    def ours():
        return run_filter(signals.values, signals.present, model)

    def peer():
        one = kalman.KalmanFilter(6, 2)
        one.P, one.F, one.Q, one.H, one.R = P0.copy(), F[0], Q[0], H, R
        return one.batch_filter(signals.values[-1, :, :, None], update_first=True)[0][:, ::3, 0]

    difference_mm = np.abs(ours().position[-1] - peer()).max()
    assert difference_mm < 1e-9
    figure("displacement: Kalman filter less filterpy's (mm)", difference_mm, at_most=1e-9)
    figure("displacement: Kalman steps a second over filterpy's", speedup(ours, peer, work_ratio=TRIALS), at_least=500)


def test_robust_detector_takes_linear_time(benchmark, figure):
    def cpu_s(signals):
        start = time.process_time()
        Robust().score(signals)
        return time.process_time() - start

    usual, long = (simulate(1, 7305 * k, vertical=True, gaps_per_yr=4, offsets_per_yr=1) for k in (1, 10))
    benchmark.pedantic(cpu_s, (usual,), rounds=3, warmup_rounds=1)
    usual_s, long_s = (min(cpu_s(signals) for _ in range(5)) for signals in (usual, long))
    figure("displacement: robust detector on 20 years (s)", usual_s, at_most=0.2)
    figure("displacement: its time for 200 years over that for 20", long_s / usual_s, at_most=13)


def test_the_fit_of_twenty_years(benchmark, figure):
    """With an offset of ten days in most years, so that there are some thirty terms to find."""
    signals = simulate(1, 7305, vertical=True, gaps_per_yr=4, offsets_per_yr=1, offset_mm=8, offset_days=10)
    days = np.flatnonzero(signals.present[0])

    def cpu_s():
        start = time.process_time()
        Robust().score(signals)
        shifts_of(Trajectory(days, signals.values[0, days]))
        return time.process_time() - start

    benchmark.pedantic(cpu_s, rounds=1, warmup_rounds=1)
    figure("displacement: alarms and fit of 20 rough years (s)", min(cpu_s() for _ in range(2)), at_most=2)
