"""The status of stations whose true motion is known."""

import re
from collections import Counter

import numpy as np
import pytest

from navbench.verification import apply
from support.displacement import START, rows_of, simulate, write
from support.engine import allowed_errors

DAY = np.datetime64(START)
SINCE = np.arange(900) - 600
AFTER = SINCE >= 0
# The motion east in mm. None of the first five leaves anything.
MOTIONS = {
    "none": 0.0 * SINCE,
    "offset of 15 mm for 30 days": 15.0 * (AFTER & (SINCE < 30)),
    "offset of 20 mm for 200 days": 20.0 * (AFTER & (SINCE < 200)),
    "snow that grows to 12 mm and falls": 12 * np.clip(SINCE / 50, 0, 1) * (SINCE < 50),
    "30 mm that fade": 30 * AFTER * np.exp(-np.abs(SINCE) / 40),
    "step of 5 mm": 5.0 * AFTER,
    "step of 7 mm": 7.0 * AFTER,
    "offset that leaves 5 mm": -10.0 * AFTER + 15 * (SINCE >= 30),
    "20 mm, then 12 mm back": 20.0 * AFTER - 12 * (SINCE >= 30),
    "slip of 20 mm in 120 days": 20 * np.clip(SINCE / 120, 0, 1),
}


def statuses(folder, motions, seed, noise=None, **settings):
    files = []
    series = simulate(len(motions), seed=seed, onset_day=869, vertical=True, **noise or {}).values
    for k, (values, east_mm) in enumerate(zip(series, motions, strict=True)):
        values[:, 0] += east_mm
        files.append(write(folder / f"s{k}.csv", values))
    apply("displacement.robust", files, folder / "out", overrides={"plots": 0} | settings, isolate=False)
    return rows_of(folder / "out/status.csv")


def test_a_station_has_moved_if_its_motion_leaves_something(tmp_path):
    rows = statuses(tmp_path, list(MOTIONS.values()), 0, {"white_mm": 0.7, "flicker_mm_per_yr025": 1.5})
    assert [row["status"] for row in rows] == ["steady"] * 5 + ["moved"] * 5
    for row, east_mm in zip(rows[5:], list(MOTIONS.values())[5:], strict=True):
        assert float(row["east_mm"]) == pytest.approx(east_mm[-1], abs=4 * float(row["east_sigma_mm"]))
    shifts = {row["source"]: row for row in rows_of(tmp_path / "out/shifts.csv")}
    dated = [(shifts[name]["kind"], shifts[name]["time"], shifts[name]["last_step"]) for name in ("s1.csv", "s7.csv")]
    assert dated == [(kind, str(DAY + 600), str(DAY + 630)) for kind in ("excursion", "shift")]


def test_a_step_that_raises_no_alarm_is_found(tmp_path):
    (row,) = statuses(tmp_path, [MOTIONS["step of 7 mm"]], 0, threshold=1000)
    assert "shift" not in [alarm["kind"] for alarm in rows_of(tmp_path / "out/alarms.csv")]
    assert row["status"] == "moved"


def test_small_steps_add_up(tmp_path):
    stairs = 2.5 * np.clip((SINCE + 500) // 200, 0, 3)
    (row,) = statuses(tmp_path, [stairs], 0, {"white_mm": 0.5, "flicker_mm_per_yr025": 0.5})
    assert [shift["kind"] for shift in rows_of(tmp_path / "out/shifts.csv")] == ["small"] * 3
    assert row["status"] == "moved"


def test_a_record_too_noisy_to_show_a_step_is_not_steady(tmp_path):
    (row,) = statuses(tmp_path, [MOTIONS["none"]], 0, {"white_mm": 6, "flicker_mm_per_yr025": 20})
    assert row["status"] == "unverified"


def test_afterslip_moves_a_station_after_its_coordinates_were_set(tmp_path):
    quake = AFTER * (100 + 30 * np.log1p(np.abs(SINCE) / 10))
    rows = statuses(tmp_path, [quake, 100.0 * AFTER], 0, since=str(DAY + 630))
    assert [row["status"] for row in rows] == ["moved", "steady"]
    # The slowest part of the afterslip passes for velocity, and the sigma does not allow for that.
    assert float(rows[0]["east_mm"]) == pytest.approx(quake[-1] - quake[630], rel=0.25)


def test_a_step_among_the_first_solutions_is_in_doubt_until_the_user_dates_the_coordinates(tmp_path):
    step = [30.0 * (np.arange(900) >= 3)]
    (row,) = statuses(tmp_path, step, 0)
    assert row["status"] == "unverified"
    assert statuses(tmp_path, step, 0, since=re.search(r"since=(\S+)", row["reason"])[1])[0]["status"] == "steady"


def test_steady_claims_less_of_the_last_days_than_of_the_rest(tmp_path):
    (row,) = statuses(tmp_path, [MOTIONS["none"]], 0)
    earlier_mm, recent_mm = re.search(r"under (\S+) mm, or (\S+) mm in its last", row["reason"]).groups()
    assert float(earlier_mm) < float(recent_mm)


def test_a_step_inside_a_gap_is_not_given_one_date(tmp_path):
    days = np.r_[:300, 340:500]
    values = simulate(onset_day=869, vertical=True).values[0, days]
    values[days >= 320, 0] += 40
    file = write(tmp_path / "a.csv", values, days)
    done = apply("displacement.robust", file, tmp_path / "out", overrides={"plots": 0}, isolate=False)
    assert f"between {DAY + 299} and {DAY + 340}" in done.summary[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", MOTIONS)
def test_how_often_the_status_is_wrong(tmp_path, name):
    trials = 100
    counts = Counter(row["status"] for row in statuses(tmp_path, [MOTIONS[name]] * trials, 2024))
    print(name, dict(counts))
    assert counts["steady" if abs(MOTIONS[name][-1]) > 1 else "moved"] <= allowed_errors(trials, 0.05)
