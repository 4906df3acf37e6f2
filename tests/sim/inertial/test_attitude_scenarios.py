"""The attitude scenarios, their metric and their baseline, against scipy's rotations, VQF and a real recording."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from navbench.algorithms.inertial import Complementary
from navbench.campaigns.metrics.accuracy import RmsError, estimation_errors
from navbench.sim import InputError, PluginError
from navbench.sim.inertial import Attitude
from navbench.sim.inertial.recorded_attitude import RecordedAttitude
from navbench.verification.domains.inertial.attitude_metrics import AttitudeError
from support.filters import Returning, batch_of, measured
from support.inertial import trials

PERFECT = Attitude(only=(), field_noise_ut=0, hard_iron_ut=0, soft_iron=0, duration_s=6, onset_s=2)
HEADER = "time (s),gx (rad/s),gy (rad/s),gz (rad/s),ax (m/s2),ay (m/s2),az (m/s2),mx (uT),my (uT),mz (uT),qw,qx,qy,qz"


def rotation(quaternions):
    return Rotation.from_quat(np.roll(quaternions, -1, axis=-1))


def quaternions_of(rotations):
    return np.roll(rotations.as_quat(), 1, axis=-1)


def rms_deg(scenario, algorithm, part="total", fault=0.0, count=1):
    return np.sqrt(measured(AttitudeError(part), scenario, algorithm, count, fault).values.mean())


@pytest.mark.parametrize(("frame", "up", "field"), [("ned", -1, (28.68, 0, 40.96)), ("enu", 1, (0, 28.68, -40.96))])
def test_perfect_sensors_agree_with_the_truth(frame, up, field):
    signals, truth = trials(replace(PERFECT, frame=frame))
    attitude = rotation(truth.values[0])
    assert attitude.apply(signals.field_ut[0]) == pytest.approx(np.tile(field, (600, 1)), abs=0.01)
    assert attitude.apply(signals.accel_m_per_s2[0]).mean(axis=0) == pytest.approx([0, 0, 9.8 * up], abs=0.01)
    turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec()
    assert np.abs(turns * 100 - signals.gyro_rad_per_s[0, 1:]).max() < 2e-4  # the Earth's rate, and coning


@pytest.mark.parametrize("trajectory", ["swing", "rest", "drive", "survey"])
def test_vqf_follows_the_simulated_imu(trajectory):
    vqf = pytest.importorskip("vqf")

    def estimate(signals):
        sensors = signals.gyro_rad_per_s[0], signals.accel_m_per_s2[0], signals.field_ut[0]
        return vqf.VQF(signals.interval_s).updateBatch(*sensors)["quat9D"][None]

    assert rms_deg(replace(PERFECT, frame="enu", trajectory=trajectory), Returning(estimate)) < 1


def turned(turn, form=quaternions_of):
    """A filter that is off by a rotation in navigation axes."""
    return Returning(lambda signals: form(turn * rotation(trials(PERFECT)[1].values[0]))[None])


@pytest.mark.parametrize("form", [quaternions_of, lambda r: -quaternions_of(r), lambda r: r.as_euler("ZYX")[:, ::-1]])
def test_the_parts_of_a_known_error(form):
    turn = Rotation.from_euler("zx", [3, 4], degrees=True)
    found = [rms_deg(PERFECT, turned(turn, form), part) for part in ("total", "heading", "tilt")]
    assert found == pytest.approx([np.degrees(turn.magnitude()), 3, 4])


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        (turned(Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])), "east-north-up"),
        (turned(Rotation.identity(), lambda r: quaternions_of(r.inv())), "its inverse"),
        (turned(Rotation.identity(), Rotation.as_quat), "order x, y, z, w"),
        (turned(Rotation.identity(), lambda r: r.as_euler("ZYX", degrees=True)[:, ::-1]), "in degrees"),
    ],
)
def test_another_convention_is_named(algorithm, words):
    assert words in measured(AttitudeError(), PERFECT, algorithm, 1).warning


def test_zeros_are_no_attitude_and_angles_serve_the_general_metrics():
    with pytest.raises(PluginError, match="length 0"):
        rms_deg(PERFECT, Returning(lambda signals: np.zeros((1, 600, 4))))
    opposite = Returning(lambda signals: -trials(PERFECT)[1].values)
    assert not estimation_errors(batch_of(PERFECT, opposite, 1)).any()
    with pytest.raises(InputError, match="quaternions is no angle"):
        measured(RmsError(), PERFECT, opposite, 1)
    south = replace(PERFECT, truth_form="angles", heading_deg=180)
    ahead = Returning(lambda signals: trials(south)[1].values % (2 * np.pi) + [0, 0, 0.1])
    assert measured(RmsError(), south, ahead, 1).values == pytest.approx(0.01)


@pytest.mark.parametrize("frame", ["ned", "enu"])
def test_the_baseline_has_its_closed_forms(frame):
    rest, proportional = replace(PERFECT, trajectory="rest", frame=frame), Complementary(0.1, 0.2, np.inf)
    assert rms_deg(replace(PERFECT, frame=frame), Complementary()) < 0.5
    # A bias b leaves an error of b·τ, and a field d to the east one of atan(d/H).
    settled = AttitudeError("heading", "last")
    assert measured(settled, rest, proportional, 1, fault=5).values ** 0.5 == pytest.approx(1, rel=0.03)
    assert measured(settled, rest, Complementary(0.1, 0.2, 0.5), 1, fault=5).values ** 0.5 < 0.01
    disturbed = replace(rest, fault_kind="disturbance")
    assert measured(settled, disturbed, proportional, 1, fault=28.68).values ** 0.5 == pytest.approx(45, abs=0.01)
    assert rms_deg(disturbed, proportional, "tilt", fault=28.68) < 0.001


def test_the_magnetometers_errors_have_their_sizes():
    rest = replace(PERFECT, trajectory="rest", rate_hz=1, duration_s=3)
    for keys, sigma in (({"hard_iron_ut": 2}, 2), ({"soft_iron": 0.1}, 5), ({"disturbance_ut": 3}, 3)):
        found = trials(replace(rest, **keys), 1000)[0].field_ut[:, -1].std(axis=0)
        assert found == pytest.approx([sigma] * 3, rel=4 / np.sqrt(2000))
    assert rest.lasting(10).duration_s == 12


@pytest.fixture(scope="module")
def rows():
    signals, truth = trials(replace(PERFECT, frame="enu"))
    return np.column_stack([np.arange(600) / 100, signals.values[0], truth.values[0]])


def recorded(tmp_path, rows, header=HEADER, **keys):
    np.savetxt(tmp_path / "log.csv", rows, "%.9g", ",", header=header, comments="")
    return RecordedAttitude(file=tmp_path / "log.csv", **{"settle_s": 2, "window_s": 1} | keys)


def test_a_recording_gives_what_was_written(tmp_path, rows):
    scenario = recorded(tmp_path, rows, fault_sensor="accel_y")
    signals, truth = scenario.cut(np.arange(4), 0.5)
    assert (scenario.recorded_trials, signals.frame, signals.interval_s) == (4, "enu", pytest.approx(0.01))
    assert np.array_equal(truth.watch.sum(axis=0), np.arange(600) >= 200)
    added = np.zeros((4, 600, 9))
    added[..., 4] = 0.5 * (np.arange(600) >= np.array([[200], [300], [400], [500]]))
    assert np.abs(signals.values - rows[:, 1:10] - added).max() < 1e-6
    assert scenario.nominal().values.shape == (1, 200, 9)
    assert rms_deg(replace(scenario, frame="ned", reference_frame="enu"), Complementary(), count=4) < 0.5


def test_other_units_angles_marks_and_lost_rows(tmp_path, rows):
    angles = rotation(rows[:, 10:]).as_euler("ZYX", degrees=True)[:, ::-1]
    table = np.column_stack([rows[:, :10] * np.repeat([1e3, 180 / np.pi, 1 / 9.80665, 0.01], [1, 3, 3, 3]), angles])
    table = np.column_stack([table, np.arange(600) >= 100])
    table[300, 10:13] = np.nan
    header = (
        "time_ms,p,q,r,Accel X (g),Accel Y (g),Accel Z (g),mag_x_gauss,mag_y_gauss,mag_z_gauss,roll,pitch,yaw,moving"
    )
    keys = {"gyro": ("p", "q", "r"), "gyro_unit": "deg/s", "reference_unit": "deg", "field_unit": "gauss"}
    scenario = recorded(tmp_path, np.delete(table, [400, 401], 0), header, evaluate="moving", settle_s=None, **keys)
    signals, truth = scenario.cut(np.arange(scenario.recorded_trials), 0.0)
    judged = np.setdiff1d(np.arange(100, 600), [300, 400, 401])
    assert np.array_equal(np.flatnonzero(truth.watch.any(axis=0)), judged)
    assert np.abs(signals.values[0, judged] - rows[judged, 1:10]).max() < 1e-5
    assert (rotation(truth.values[0, judged]) * rotation(rows[judged, 10:]).inv()).magnitude().max() < 1e-6
    assert any("lost samples, 2 in all" in note for note in scenario.notes)


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        (lambda rows: rows, {"frame": "ned"}, 'reference_frame = "enu"'),
        (lambda rows: rows * np.repeat([1, -1], [11, 3]), {}, "do not fit the reference"),
        (lambda rows: rows[:, [*range(10), 11, 12, 13, 10]], {}, "do not fit the reference"),
        (lambda rows: rows * np.repeat([1, 57.3, 1], [1, 3, 10]), {}, "gyros do not fit"),
        (lambda rows: rows[:, [0, 2, 1, *range(3, 14)]], {}, "gyros do not fit"),
        (lambda rows: rows * np.repeat([1, 0.102, 1], [4, 3, 7]), {}, "accelerometers do not fit"),
        (lambda rows: rows * np.repeat([1, 0], [10, 4]), {}, "length 0"),
        (lambda rows: rows, {"settle_s": 7}, "no row to judge"),
    ],
)
def test_a_log_that_contradicts_itself_is_refused(tmp_path, rows, change, keys, words):
    with pytest.raises(InputError, match=words):
        recorded(tmp_path, change(rows), **keys).nominal()


def test_a_long_gap_is_refused_with_a_way_on(tmp_path, rows):
    scenario = recorded(tmp_path, np.delete(rows, np.s_[250:280], 0))
    with pytest.raises(InputError, match=r"end = 2\.799, or after it with start = 2\.8"):
        scenario.nominal()
    shapes = [
        replace(scenario, **keys).cut(np.arange(1), 0.0)[0].values.shape[1] for keys in ({"end": 2.799}, {"start": 2.8})
    ]
    assert shapes == [250, 320]


def test_vqf_on_broad_has_the_error_of_its_own_evaluation(real_data):
    vqf = pytest.importorskip("vqf")
    scenario = RecordedAttitude(file=real_data / "inertial/broad_10.csv.gz", evaluate="moving", window_s=200)

    def estimate(signals):
        sensors = signals.gyro_rad_per_s[0], signals.accel_m_per_s2[0], signals.field_ut[0]
        return vqf.VQF(signals.interval_s).updateBatch(*sensors)["quat9D"][None]

    found = [rms_deg(scenario, Returning(estimate), part) for part in ("total", "heading", "tilt")]
    assert found == pytest.approx([1.803, 1.778, 0.299], abs=5e-4)
