"""What a recording's errors are measured against, and what `apply` hands over and writes."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest

from navbench.sim.earth import ecef_from_geodetic
from navbench.verification import apply, run
from navbench.verification.domains.inertial.recorded import Recorded
from support.inertial import START_GPS_S, imu_rows, write_imu, write_pos
from support.inertial_starts import MEMS, ORIGIN, Start, Weave

START = Start(Weave(heading_deg=170, lead_s=10), duration_s=70)
SIGNALS, TRUTH = START.simulate(np.random.default_rng(1))
ERRORS = {term: value for term, value in vars(MEMS).items() if value}
KNOWN = {"axes": "frd", "time_offset_s": 0.0, "imu": "mems", "errors": ERRORS}
WITHHELD = {"keep_every": 2, "settle_s": 30, "outage_s": 0}


@pytest.fixture
def files(tmp_path):
    return write_imu(tmp_path / "imu.csv", imu_rows(SIGNALS)), write_pos(tmp_path / "fixes.pos", SIGNALS, False)


def degrade(path, rows, quality, sigma_m):
    """Move these fixes 3 m north, under another quality and sigma."""
    header, *lines = (line.split() for line in path.read_text().splitlines())
    for cells in lines[rows]:
        cells[2], cells[5], cells[7:10] = f"{float(cells[2]) + 2.7e-5:.9f}", str(quality), [str(sigma_m)] * 3
    path.write_text("".join(" ".join(cells) + "\n" for cells in (header, *lines)))


def applied(files, algorithm="inertial.loose", **settings):
    done = apply(algorithm, files, files[0].parent / "out", overrides=KNOWN | settings, isolate=False)
    with (done.folder / "series.csv").open() as file:
        return "\n".join(done.summary + done.warnings), list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("navbench.verification.domains.inertial.figures.recording.trajectory_pictures", lambda *_: [])


@pytest.mark.parametrize(("quality", "sigma_m", "name"), [(5, 3.0, "single"), (2, 0.01, "float"), (1, 3.0, "fixed")])
def test_coarse_fixes_are_no_truth_and_are_counted(files, quality, sigma_m, name):
    degrade(files[1], np.s_[42:60:2], quality, sigma_m)  # withheld ones
    text, _ = applied(files, withhold_fixes=True, smooth=True, **WITHHELD)
    count, rms_m = re.search(r"At (\d+) withheld fixes: (\S+) m", text).groups()
    assert f"too coarse: 9 {name}" in text and count == "10" and float(rms_m) < 0.06


@pytest.mark.parametrize(("settings", "verdict"), [({}, "inconclusive"), ({"truth_sigma_m": 3}, "pass")])
@pytest.mark.slow
def test_nothing_passes_against_single_point_fixes_unless_they_are_accepted(files, no_plots, settings, verdict):
    degrade(files[1], np.s_[:], 5, 3.0)
    settings = {"use": "inertial.recorded", "imu_log": "imu.csv", "fixes": "fixes.pos", "watch": "withheld"} | settings
    settings |= {"window_s": 1, "axes": "frd", "heading_deg": 170, "settle_s": 20, "outage_s": 0}
    lines = ["[scenario.s]", *(f"{key} = {value!r}" for key, value in settings.items()), "[algorithm.a]"]
    lines += ["use = 'inertial.loose'", "[[requirement]]", "id = 'H'", "metric = 'inertial.error'", "max = 2.0"]
    (campaign := files[0].parent / "c.toml").write_text("\n".join(lines))
    results = run(campaign, out=campaign.parent / "run", workers=0)
    assert (results.exit_status == 0) == (verdict == "pass")
    assert ("good enough to be the truth" in (campaign.parent / "run" / "results.json").read_text()) == (
        verdict != "pass"
    )


def write_reference(path, truth=TRUTH):
    rows = [np.arange(len(truth)) + START_GPS_S, ecef_from_geodetic(*ORIGIN.geodetic(truth[:, :3]).T)]
    rows += [truth[:, 3:6], np.degrees(truth[:, 6:]) % 360]
    np.savetxt(path, np.column_stack(rows), "%.5f", ",", header="gps_time,x,y,z,vn,ve,vd,roll,pitch,yaw", comments="")
    return path


def test_a_reference_gives_the_errors_of_position_and_attitude(files, tmp_path):
    wrong = TRUTH + np.r_[1.0, np.zeros(7), np.radians(5)]
    text, rows = applied(files, reference=write_reference(tmp_path / "reference.csv", wrong), smooth=True)
    found = re.search(r"horizontal (\S+) m.*yaw ([\d.]+)°", text).groups()
    assert [float(value) for value in found] == pytest.approx([1, 5], rel=0.06)
    assert re.search(r"within three sigmas: horizontal .*yaw \(0%\)", text)
    # Most rows lie between the reference's, and its yaw passes through 180°.
    assert [float(row["error_yaw_deg"]) for row in rows] == pytest.approx(np.full(len(rows), -5), abs=0.8)


def test_the_scenario_takes_its_truth_from_a_reference(files, tmp_path):
    reference = write_reference(tmp_path / "reference.csv")
    scenario = Recorded(imu_log=files[0], fixes=files[1], reference=reference, watch="withheld", **WITHHELD, **KNOWN)
    signals, truth = scenario.cut(np.arange(1), 0.0)
    assert np.allclose(truth.values[0, :, 3:], TRUTH[1:70, 3:], atol=1e-4)
    assert np.allclose(ORIGIN.grid_m(signals.origin.geodetic(truth.values[0, :, :3])), TRUTH[1:70, :3], atol=1e-3)


def test_the_series_has_the_whole_bias(files):
    unbiased = replace(START, imu=replace(MEMS, gyro_bias_deg_per_h=0, accel_bias_ug=0))
    rows = imu_rows(unbiased.simulate(np.random.default_rng(1))[0])
    write_imu(files[0], rows + np.array([0, 0.5, -0.3, 0.8, 0, 0, 0.004]))
    last = applied(files)[1][-1]
    found = [float(last[f"gyro_bias_{axis}_deg_per_s"]) for axis in ("forward", "right", "down")]
    assert found == pytest.approx([0.5, -0.3, 0.8], abs=0.02)
    assert float(last["accel_bias_down_m_per_s2"]) == pytest.approx(0.004 * 9.80665, abs=0.003)


def test_an_estimator_can_have_the_log_as_it_is(files, tmp_path):
    """Even one that the alignment refuses: these gyros have the wrong sign."""
    rows = imu_rows(SIGNALS) * [1, -1, -1, -1, 1, 1, 1]
    write_imu(files[0], rows)
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n\nclass Mine:\n    def estimate(self, signals):\n"
        "        return np.zeros((*signals.values.shape[:2], 9)) + signals.increments[0, 50, 2] * 1e3\n"
    )
    text, series = applied(files, f"{tmp_path / 'mine.py'}:Mine", align=False)
    assert "Not aligned" in text
    assert float(series[0]["velocity_north_m_per_s"]) == pytest.approx(np.radians(rows[50:52, 3].mean()) * 50, abs=1e-5)


def test_fixes_without_a_week_take_that_of_the_log(files, tmp_path):
    place = ORIGIN.geodetic(SIGNALS.values[0, :, :3]) * (180 / np.pi, 180 / np.pi, 1)
    table = np.column_stack([(START_GPS_S + SIGNALS.times_s) % 604800, place, np.full((71, 3), 0.02)])
    np.savetxt(tmp_path / "gnss.txt", table, "%.10f")
    assert applied((tmp_path / "gnss.txt", files[0]))[1][0]["time"].startswith("2025-07-08T19:00:01")


def test_a_phone_against_its_reference(real_data, tmp_path):
    files = [real_data / "inertial" / f"comma_{name}.csv" for name in ("imu", "fixes", "reference")]
    settings = {"axes": "frd", "fix_sigma_m": 1.5, "reference": files[2]}
    done = apply("inertial.loose", files[:2], tmp_path, overrides=settings, isolate=False)
    assert not done.warnings
    assert float(re.search(r"horizontal (\S+) m", "".join(done.summary))[1]) < 3


@pytest.mark.parametrize("kind", ["step", "noise", "frozen", "drag_off"])
def test_a_fault_on_a_recording_begins_with_each_window(files, kind):
    keys = {"fault_kind": kind, "fault_sensor": "gyro_y" if kind in ("step", "noise") else None}
    scenario = Recorded(imu_log=files[0], fixes=files[1], watch="given", **keys, **KNOWN, **WITHHELD)
    (faulty, truth), (healthy, _) = (scenario.cut(np.array([0, 2]), size) for size in (3.0, 0.0))
    for trial, onset in enumerate(truth.onset):
        since_s, imu_since_s = (times_s - faulty.times_s[onset] for times_s in (faulty.times_s, faulty.imu_times_s[1:]))
        rate = np.degrees(faulty.increments - healthy.increments)[trial, :, 1] / np.diff(faulty.imu_times_s)
        moved_m = np.linalg.norm((faulty.values - healthy.values)[trial, :, :2], axis=1)
        given = ~np.isnan(moved_m)
        if kind == "step":
            assert rate == pytest.approx(3 * (imu_since_s > 1e-6))
        elif kind == "noise":
            assert np.array_equal(rate != 0, imu_since_s > 1e-6)
            assert np.array_equal(scenario.cut(np.array([2]), 3.0)[0].increments[0], faulty.increments[1])
        elif kind == "frozen":
            assert np.array_equal(moved_m > 0, given & (since_s >= 0) & (since_s < 3))
        else:
            assert moved_m[given] == pytest.approx(3 * np.maximum(since_s[given], 0))
