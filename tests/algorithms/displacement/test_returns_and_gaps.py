"""The alarms of displacement.robust around bad days, returns and gaps."""

import numpy as np
import pytest

from navbench.algorithms.displacement import Robust
from navbench.sim import Signals
from support.displacement import simulate
from support.engine import allowed_errors

TRIALS, ONSET = 12, 800
SINCE = np.arange(1131) - ONSET


def quiet(trials=TRIALS):
    return simulate(trials, onset_day=1100, outliers_per_yr=0).values


def events(values):
    return [[e for e in trial if e.day >= ONSET] for trial in Robust().score(Signals(values)).extras["events"]]


def standing(trial):
    withdrawn = {day for event in trial for day in event.withdraws}
    return [event for event in trial if event.kind == "shift" and event.day not in withdrawn]


def with_bad_days(values, sizes_mm):
    values[:, ONSET - 12 : ONSET] = np.nan
    values[:, ONSET : ONSET + len(sizes_mm)] += np.outer(sizes_mm, [-1.0, 0.3])
    return values


def test_a_departure_that_shrinks_from_day_to_day_is_no_shift():
    for trial in events(with_bad_days(quiet(), [500, 390, 270])[:, : ONSET + 60]):
        assert [(event.kind, event.onset) for event in trial] == [("outlier", ONSET)]


@pytest.mark.parametrize("sizes_mm", [[500, 390, 270], [400, 400, 400], [300, 310, 150, 140, 500], [30] * 6])
def test_bad_days_leave_no_shift_and_a_later_step_is_one(sizes_mm):
    values = with_bad_days(quiet(), sizes_mm)
    values[:, ONSET + 140 :, 1] += 20
    for (shift,) in map(standing, events(values)):
        assert shift.onset == ONSET + 140 and shift.size_mm == pytest.approx([0, 20], abs=4 * shift.sigma_mm.max())


@pytest.mark.parametrize(("first_mm", "second_mm"), [(100, -60), (20, -35), (10, 0)])
def test_a_step_that_leaves_the_station_elsewhere_is_no_return(first_mm, second_mm):
    values = quiet()
    values[:, :, 0] += first_mm * (SINCE >= 0) + second_mm * (SINCE >= 30)
    for trial in events(values):
        assert [event.kind for event in trial if event.withdraws or event.note] == []
        assert len(standing(trial)) == 1 + bool(second_mm)


@pytest.mark.parametrize("gap_days", [20, 85])
def test_a_long_gap_gets_a_shift_or_a_bound_that_holds_the_step(gap_days):
    values = quiet(40)
    values[:, ONSET - gap_days : ONSET] = np.nan
    values[:, ONSET:, 0] += 6
    firsts = [trial[0] for trial in events(values)]
    assert {(event.kind, event.onset) for event in firsts} <= {("gap", ONSET), ("shift", ONSET)}
    bounds_mm = np.array([event.horizontal_mm[2] for event in firsts if event.kind == "gap"])
    assert (bounds_mm < 6).sum() <= allowed_errors(len(bounds_mm), 0.05) and np.median(bounds_mm) < 18


def test_slow_slip_over_weeks_is_reported_as_shifts():
    values = quiet()
    values[:, :, 0] += 20 * np.clip(SINCE / 20, 0, 1)
    assert all(map(standing, events(values)))
