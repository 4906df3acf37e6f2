import re

import numpy as np
import pytest

from navbench.algorithms.displacement.robust.detector import Robust
from navbench.sim.displacement import read_series
from navbench.sim.displacement.formats.meridians import _parallel_mm_per_deg
from navbench.sim.displacement.formats.series import holds_positions
from navbench.sim.displacement.recorded import RecordedStations
from navbench.sim.tables import read_table
from navbench.verification import apply
from support.displacement import rows_of


@pytest.fixture(scope="module")
def folder(real_data):
    return real_data / "displacement"


@pytest.fixture(scope="module")
def scored(folder):
    stations = {row["station"] for row in rows_of(folder / "events.csv")} | {"CODR"}
    return sorted(path for path in folder.iterdir() if path.name.split(".")[0] in stations)


def test_only_station_series_are_claimed(real_data, folder):
    claimed = {path for path in real_data.glob("*/*") if holds_positions(path)}
    assert claimed == set(folder.iterdir()) - {folder / "events.csv"}


def test_two_centres_agree_on_one_station(folder):
    ngl, jpl = read_series(folder / "LHAS.tenv"), read_series(folder / "LHAS.series")
    _, a, b = np.intersect1d(ngl.days, jpl.days, return_indices=True)
    changes = [np.clip(np.diff(mm, axis=0), -10, 10) for mm in (ngl.position_mm[a], jpl.position_mm[b])]
    # A day's slip or a swap of components would leave no correlation.
    assert all(np.corrcoef(changes[0][:, c], changes[1][:, c])[0, 1] > 0.3 for c in range(3))
    assert ngl.position_mm[a[-1], :2] == pytest.approx(jpl.position_mm[b[-1], :2], abs=10)


def test_ngl_eastings_follow_from_its_longitudes(folder):
    table = read_table(folder / "CHAN.tenv3")
    meridian, metres, east, northing, north, longitude = (table.numbers(k)[-1] for k in (6, 7, 8, 9, 10, 21))
    ours_mm = _parallel_mm_per_deg(northing + north) * (longitude % 360 - meridian)
    assert ours_mm == pytest.approx(1000 * (metres + east), abs=0.05)


def test_the_target_on_14_stations(folder, scored, tmp_path):
    overrides = {"events": folder / "events.csv", "plots": 0}
    done = apply("displacement.robust", scored, tmp_path, overrides=overrides, isolate=False)
    found, targets, delay, _, years, rate = map(float, re.findall(r"\d+(?:\.\d+)?", done.summary[-1]))
    assert (len(scored), targets, round(years)) == (14, 15, 191)
    assert found == 15
    assert delay <= 2
    assert rate <= 0.10
    fitted, _, unexplained, _ = map(float, re.findall(r"\d+(?:\.\d+)?", done.summary[-2]))
    assert fitted == 15
    assert unexplained <= 0.10 * years


@pytest.mark.slow
def test_steps_added_to_real_series_are_found(folder, scored):
    scenario = RecordedStations(files=scored, events=folder / "events.csv")
    signals, truth = scenario.cut(np.arange(scenario.recorded_trials), 12.0)
    assert scenario.recorded_trials > 100
    assert (Robust().score(signals).score[:, truth.onset :] >= 1).any(axis=1).mean() > 0.9
