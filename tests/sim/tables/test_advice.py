"""Each refusal's advice is followed as --set would take it, and the file is never edited."""

import re

import numpy as np
import pytest

from navbench.sim import InputError
from navbench.sim.inertial import ImuFormat, read_imu_log
from navbench.sim.inertial.formats.fix_files import read_fixes
from navbench.sim.inertial.formats.fixes import FixFormat
from navbench.sim.seismometer.formats.reading import ReadOptions
from navbench.sim.sensor import Recorded
from navbench.sim.tables import read_table
from navbench.verification import inspect
from navbench.verification.config.overrides import parse_assignments

LEVELS = np.random.default_rng(1).normal(1, 0.02, 50).round(4)
IMU = "gx (deg/s),gy (deg/s),gz (deg/s),ax (g),ay (g),az (g)"


@pytest.fixture
def save(tmp_path):
    def write(header, row):
        lines = [header, *(row(k, x) for k, x in enumerate(LEVELS)), ""]
        (path := tmp_path / "log.csv").write_text("\n".join(lines), "utf-8")
        return path

    return write


def advice(text):
    return parse_assignments(re.findall(r"set (\w+=\S+)\.$", str(text)))


def refusal(read):
    with pytest.raises(InputError) as refused:
        read()
    return str(refused.value)


@pytest.mark.parametrize(
    ("header", "time", "damaged"),
    [
        ("time", "2024-03-01 10:00:{:04.1f}", "2165-165-165 165:165:85"),
        ("time", "2024-03-01 10:00:{:04.1f}", "2024-02-30 10:00:02.0"),
        ("time", "2024-03-01 10:00:{:04.1f}", "2024-03-01 10:00:60.0"),
        ("time", "2024-03-01 10:00:{:04.1f}+01:00", "2024-03-01 10:00:02.0"),
        ("time", "13/03/2024 10:00:{:04.1f}", "13/03/1024 10:00:02.0"),
        ("time", "10:00:{:04.1f}", "10:0#:02"),
        ("time (s)", "{}", "2.O"),
        ("time (s)", "{}", "1e25"),
        ("gps_week,gps_tow_s", "2300,{}", "-1,2"),
        ("year,month,day,hour,minute,second", "2024,2,28,10,0,{}", "2024,2,30,10,0,2"),
    ],
)
def test_a_damaged_time_is_left_out_in_every_domain(save, header, time, damaged):
    path = save(f"{header},{IMU}", lambda k, x: f"{damaged if k == 20 else time.format(k / 10)},0,0,0,0,0,{x}")
    keys = advice(refusal(lambda: Recorded(path).log))
    log, imu = Recorded(path, **keys).log, read_imu_log(path, ImuFormat(**keys))
    record = ReadOptions(channel="az", **keys).read(path)
    assert np.array_equal(log.values[:, 0], np.delete(LEVELS, 20)) and len(imu.times_s) == 49
    assert [len(part.values) for part in record.channels[0].segments] == [20, 29]
    for notes in (log.notes, imu.warnings, record.warnings):
        assert "1 row with no readable time, the first on line 22" in str(notes)


def test_skipping_is_not_advised_for_a_mistaken_format(save):
    path = save("time,x", lambda k, x: f"{13 + k // 24}/03/2024 {k % 24}:00,{x}")
    assert "skip_bad_rows" not in refusal(lambda: Recorded(path, date_order="mdy").log)


def test_a_summary_below_the_rows_is_no_sample(save):
    path = save("time (s),acc (g)", lambda k, x: f"{k},{x}" + "\nMean,1.0" * (k == 49))
    keys = advice(refusal(lambda: ReadOptions().read(path)))
    assert ReadOptions(**keys).read(path).channels[0].samples == 50
    assert inspect(save("time (s),x", lambda k, x: f"{k},{x}" + "\nMean,1" * (k == 49)))["channels"][0]["samples"] == 50


@pytest.mark.parametrize("cell", ["<0.5", "1.0.2", "1e999"])
def test_a_damaged_reading_is_named_or_left_out(save, cell):
    path = save("time (s),x", lambda k, x: f"{k},{cell if k == 20 else x}")
    message = refusal(lambda: Recorded(path).log)
    assert "set `missing` to it" in message
    for keys in (advice(message), {"missing": cell}):
        assert np.array_equal(Recorded(path, **keys).log.values[:, 0], np.delete(LEVELS, 20))


def test_damage_in_a_table_of_fixes(save):
    path = save("gps_time_s,lat,lon,height", lambda k, x: f"{'2.O' if k == 20 else k},48,11,{'1..2' if k == 9 else x}")
    assert len(read_fixes(path, FixFormat(**advice(refusal(lambda: read_fixes(path))))).times_s) == 48


@pytest.mark.parametrize("code", ["65535", "4294967295", "-3276.8", "-1234567"])
def test_stating_one_missing_value_keeps_the_others_missing(save, code):
    codes = {3: code, 13: code, 23: code, 30: "-9999"}
    path = save("time (s),x", lambda k, x: f"{k},{codes.get(k, x)}")
    (note,) = (note for note in Recorded(path).log.notes if "If it is no reading" in note)
    log = Recorded(path, **advice(note)).log
    assert np.array_equal(log.values[:, 0], np.delete(LEVELS, list(codes)))


def test_a_fill_value_is_kept_beside_a_stated_one(save):
    path = save("time (s),x", lambda k, x: f"{k},{ {3: -1, 30: -9999}.get(k, x) }")
    values = Recorded(path, **advice(Recorded(path, missing=-1).log.notes[0])).log.values
    assert (len(values), values.min()) == (49, -9999)


def test_two_columns_of_one_name(save):
    path = save("time (s),x,x", lambda k, x: f"{k},{x},{-x}")
    assert refusal(lambda: Recorded(path, "x").log).endswith("position instead: 1 or 2.")
    assert np.array_equal(Recorded(path, "2").log.values[:, 0], -LEVELS)


@pytest.mark.parametrize(
    ("header", "cell", "unit"),
    [("time,x", "{} °C", "°C"), ("time,x", "{}%", "%"), ("", "x={}", ""), ("", "x: {}V", "V")],
)
def test_names_and_units_in_the_cells_need_no_edit(save, header, cell, unit):
    log = Recorded(save(header, lambda k, x: f"2024-03-01 10:00:{k:02},{cell.format(x)}"), "x").log
    assert (log.units, log.values[:, 0].tolist()) == ((unit,), LEVELS.tolist())


def test_a_cell_in_another_unit_is_refused(save):
    table = read_table(save("time (s),x (m)", lambda k, x: f"{k},{x}{'mV' if k == 20 else 'V'}"))
    assert "line 22" in refusal(lambda: table.numbers("x")) and table.columns[1].unit == "m or V"


@pytest.mark.parametrize(
    ("wrong", "advised", "mended"),
    [
        ({"header_row": 2, "data_row": 2}, "Raise it", {"header_row": 2, "data_row": 3}),
        ({"data_row": 99}, "Lower those", {"data_row": 3}),
        ({"topic": "pump"}, "Remove it", {}),
        ({"time_unit": "ms"}, "Remove the key", {}),
        ({"time_column": "note"}, "Correct time_column", {"time_column": "time"}),
        ({"time_column": "x,time"}, "make no time", {"time_column": "time"}),
        ({"columns": "y"}, "Name one of those", {"columns": "x"}),
    ],
)
def test_a_wrong_key_is_named(save, wrong, advised, mended):
    path = save("Rig 4\ntime (s),x,note", lambda k, x: f"{k},{x},idle")
    assert advised in refusal(lambda: Recorded(path, **wrong).log)
    assert np.array_equal(Recorded(path, **mended).log.values[:, 0], LEVELS)
