"""One file has one time axis, whichever domain reads it. Advice is followed, and gives the right values."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from navbench.sim import InputError
from navbench.sim.inertial import ImuFormat, read_imu_log
from navbench.sim.seismometer.formats.reading import ReadOptions
from navbench.sim.sensor import Recorded
from navbench.verification import inspect

START = datetime(2024, 3, 9, 23, 59, 59, 500_000)
UNIX_MS = 1_710_028_799_500
ROWS = 120
LEVELS = np.random.default_rng(1).normal(4, 0.02, 2000).round(4)


def at(row, step_s=0.01):
    return START + timedelta(seconds=row * step_s)


@pytest.fixture
def save(tmp_path):
    def write(header, rows):
        (path := tmp_path / "log.csv").write_text("\n".join([header, *rows, ""]))
        return path

    return write


def advice(text):
    """The first key with a value that a message names."""
    key, value = re.search(r"[Ss]et (\w+)=([\w,.-]*\w)", str(text)).groups()
    return {key: int(value) if value.isdecimal() else {"true": True}.get(value, value)}


@pytest.mark.parametrize(
    ("header", "time", "warning"),
    [
        ("time (ms)", lambda k: 10 * k, None),
        ("TimeUS", lambda k: 10_000 * k, None),
        ("time", lambda k: k / 100, "taken as seconds"),
        ("timestamp", lambda k: f"{(UNIX_MS + 10 * k) / 1000:.2f}", "taken as seconds"),
        ("timestamp", lambda k: UNIX_MS + 10 * k, "milliseconds since 1970"),
        ("timestamp", lambda k: (UNIX_MS + 10 * k) * 10**3, "microseconds since 1970"),
        ("timestamp", lambda k: (UNIX_MS + 10 * k) * 10**6, "nanoseconds since 1970"),
        ("time,seconds_elapsed", lambda k: f"{5000 + 10_000 * k},{k / 100}", "microseconds, which agrees with"),
        ("micros", lambda k: (10_000 * k - 500_000) % 2**32, None),
        ("time (s)", lambda k: round((86399.5 + k / 100) % 86400, 2), None),
        ("time", lambda k: f"{at(k):%H:%M:%S.%f}", None),
        ("Date,Time", lambda k: f"{at(k):%Y/%m/%d,%H:%M:%S.%f}", None),
        ("Date,Time", lambda k: f"{at(k):%d.%m.%Y,%H:%M:%S.%f}", "the day is taken to come first"),
        ("YY,MM,DD,hh,mm,ss", lambda k: f"{at(k):%y,%m,%d,%H,%M,%S.%f}", None),
        ("time", lambda k: f"{at(k):%M:%S.%f}", None),
        ("time", lambda k: f"{at(k):%a %b %d %H:%M:%S.%f %Y}", None),
        ("time", lambda k: f"{at(k):%Y-%m-%d %H:%M:%S.%f} CEST", None),
        ("time", lambda k: f"{at(k).day} days {at(k):%H:%M:%S.%f}", None),
        ("Day,Month,Hour,Min,Sec", lambda k: f"{at(k):%d,%m,%H,%M,%S.%f}", None),
        ("Year,DOY,Hour,Minute,Second,ms", lambda k: f"{at(k):%Y,%j,%H,%M,%S,%f}"[:-3], None),
        ("Date,Time,ms", lambda k: f"{at(k):%Y-%m-%d,%H:%M:%S,%f}"[:-3], None),
        ("time,usec", lambda k: f"{at(k):%H:%M:%S,%f}", None),
        ("sec,nanosec", lambda k: f"{(UNIX_MS + 10 * k) // 1000},{at(k):%f}000", None),
        ("header.stamp.sec,header.stamp.nanosec", lambda k: f"{(UNIX_MS + 10 * k) // 1000},{at(k):%f}000", None),
    ],
)
def test_every_domain_finds_100_hz(save, header, time, warning):
    names = "gx (deg/s),gy (deg/s),gz (deg/s),ax (g),ay (g),az (g)"
    path = save(f"{header},{names}", (f"{time(k)},0,0,0,0,0,{LEVELS[k] / 4}" for k in range(ROWS)))
    sensor, imu, record = Recorded(path).log, read_imu_log(path), ReadOptions(channel="az").read(path)
    assert [sensor.interval_s, imu.interval_s, record.channels[0].interval_s] == pytest.approx([0.01] * 3, rel=1e-4)
    assert (sensor.columns, len(sensor.stretches()), imu.gaps, record.channels[0].gaps) == (("az (g)",), 1, 0, [])
    for notes in (sensor.notes, imu.warnings, record.warnings):
        said = [note for note in notes if "To state it" in note]
        assert len(said) == (warning is not None) and all(warning in note for note in said)


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("phase (ns)", lambda k, x: 2 * k + x, ("phase (ns)",)),
        (
            "time (s),clock bias (ns),time_error (ns)",
            lambda k, x: f"{k},{2 * k + x},{3 * k + x}",
            ("clock bias (ns)", "time_error (ns)"),
        ),
        ("time (s),hour,min", lambda k, x: f"{k},{k // 60},{x}", ("hour", "min")),
        ("time (s),sensor,x", lambda k, x: f"{k},{'OK' if k % 50 else 'WARN'},{x}", ("x",)),
        ("time,x", lambda k, x: f"{at(k + 1, 1):%H%M%S},{x}", ("x",)),
        ("time,x", lambda k, x: f"2024/5/17 9:{k // 60}:{k % 60},{x}", ("x",)),
    ],
    ids=range(6),
)
def test_a_reading_is_not_taken_for_a_clock_nor_a_clock_for_a_reading(save, header, row, columns):
    log = Recorded(save(header, (str(row(k, LEVELS[k])) for k in range(200)))).log
    assert (log.columns, len(log.stretches()), log.interval_s) == (columns, 1, 1 if "," in header else None)


def test_a_stated_unit_replaces_the_assumption_but_not_the_header(save):
    path = save("", (f"{751 + 500 * k},{level}" for k, level in enumerate(LEVELS[:ROWS])))
    assert "taken as seconds. To state it, set time_unit" in Recorded(path).log.notes[0]
    log = Recorded(path, time_unit="ms").log
    assert (log.interval_s, log.notes) == (pytest.approx(0.5), ())
    with pytest.raises(InputError, match="another unit than time_unit"):
        inspect(save("time (s),x", ["1,2", "2,3"]), overrides={"time_unit": "ms"})


@pytest.mark.parametrize(
    ("form", "step_s"),
    [("%Y %m %d %H %M", 60), ("%Y %m %d %H", 3600), ("101 %Y %j %H%M", 600), ("%H %M %S %f", 0.25)],
)
def test_a_date_in_unnamed_parts(save, form, step_s):
    path = save("", (f"{at(k, step_s):{form}} {k * k % 7} {LEVELS[k]}" for k in range(ROWS)))
    log = Recorded(path).log
    assert (log.interval_s, log.values[:, 0].tolist()) == (step_s, [k * k % 7 for k in range(ROWS)])
    stated = Recorded(path, **advice(log.notes[-1])).log
    assert np.array_equal(stated.times, log.times) and "To state it" not in str(stated.notes)


@pytest.mark.parametrize("stated", [None, "date,hour"])
def test_the_hour_beside_a_date(save, stated):
    path = save("date,hour,x", (f"2024-03-0{k // 24 + 1},{k % 24 + 1},{LEVELS[k]}" for k in range(ROWS)))
    log = Recorded(path, time_column=stated).log
    assert (log.columns, log.interval_s, log.times[23]) == (("x",), 3600, np.datetime64("2024-03-02T00"))


def test_milliseconds_that_are_out_of_step_with_their_stamp_are_no_clock(save):
    path = save("time,ms,x", (f"{at(k, 0.02):%F %T},{k * 20 % 1000},{LEVELS[k]}" for k in range(1000)))
    assert Recorded(path, "x").log.interval_s == pytest.approx(0.02, rel=0.05)


def test_minutes_and_seconds_are_told_from_hours_and_minutes(save):
    rows = [f"{(59 + k // 60) % 60:02}:{k % 60:02},{LEVELS[k]}" for k in range(ROWS)]
    log = Recorded(save("Elapsed (mm:ss),x", rows)).log
    assert (log.interval_s, log.notes) == (pytest.approx(1), ())
    path = save("Elapsed,x", rows[60:])
    assumed = Recorded(path).log
    assert (assumed.interval_s, Recorded(path, **advice(assumed.notes[0])).log.interval_s) == pytest.approx((60, 1))
    assert not Recorded(path, time_unit="min").log.notes


def test_an_hour_that_comes_twice_keeps_its_order(save):
    clock = [at(k - 60 * (k >= 70), 60) for k in range(ROWS)]
    path = save(
        "time,zone,acc (g)", (f"{time},{'EDT' if k < 70 else 'EST'},{LEVELS[k]}" for k, time in enumerate(clock))
    )
    log = Recorded(path).log
    assert np.array_equal(log.values[:, 0], LEVELS[:ROWS]) and log.stretches() == [(0, 70), (70, ROWS)]
    assert "back an hour on line 72" in log.notes[-1] and log.elapsed_s.tolist() == list(range(0, 60 * ROWS, 60))
    assert ReadOptions().read(path).channels[0].end_s == pytest.approx(60 * ROWS, abs=60)


def test_a_restart_is_a_break_and_the_newest_row_may_come_first(save):
    rows = [f"{100 * (k % 150)},{LEVELS[k]}" for k in range(250)]
    assert Recorded(save("millis,x", rows)).log.stretches() == [(0, 150), (150, 250)]
    log = Recorded(save("millis,x", rows[149::-1])).log
    assert np.array_equal(log.values[:, 0], LEVELS[:150]) and "bottom up" in log.notes[0]


def test_rows_that_arrive_in_bursts_have_no_gaps(save):
    log = Recorded(save("time (ms),x", (f"{k // 4 * 40 + k % 4},{LEVELS[k]}" for k in range(400)))).log
    assert (len(log.stretches()), log.interval_s) == (1, pytest.approx(0.01, rel=0.01))


@pytest.mark.parametrize(
    "order",
    [np.random.default_rng(1).permutation(400), np.r_[200:400, :200], np.r_[:300, 100:400]],
    ids=["shuffled", "joined in the wrong order", "downloads that overlap"],
)
def test_sorting_is_advised_where_it_restores_the_log(save, order):
    path = save("time,x", (f"{at(k, 7)},{LEVELS[k]}" for k in order.tolist()))
    with pytest.raises(InputError, match="earlier than the row before") as refusal:
        _ = Recorded(path).log
    log = Recorded(path, **advice(refusal.value)).log
    assert np.array_equal(log.values[:, 0], LEVELS[:400]) and len(log.stretches()) == 1


def test_sorting_is_not_advised_where_it_would_mix_two_runs(save):
    path = save("time,x", (f"{at(k % 200, 7)},{LEVELS[k]}" for k in range(400)))
    with pytest.raises(InputError, match="sorting would mix them") as refusal:
        _ = Recorded(path).log
    log = Recorded(path, **advice(refusal.value)).log
    assert np.array_equal(log.values[:, 0], LEVELS[:400]) and log.stretches() == [(0, 200), (200, 400)]


def test_the_order_of_a_date_is_told_by_its_steps_or_asked_for(save):
    path = save("time,x", (f"{at(k, 3600):%y.%m.%d %H:%M},{LEVELS[k]}" for k in range(1300)))
    assert Recorded(path).log.times[0] == np.datetime64("2024-03-09T23:59")
    with pytest.raises(InputError, match="date_order=ymd"):
        _ = Recorded(path, date_order="dmy").log
    one_day = save("time,x", (f"01/02/2024 10:{k:02},{LEVELS[k]}" for k in range(9)))
    with pytest.raises(InputError, match="Set date_order"):
        _ = Recorded(one_day).log
    assert Recorded(one_day, date_order="mdy").log.times[0] == np.datetime64("2024-01-02T10:00")


def test_an_imu_whose_clock_restarts_is_read_from_there(save):
    names = "time_s,gx (deg/s),gy (deg/s),gz (deg/s),ax (g),ay (g),az (g)"
    path = save(names, (f"{k % 150 / 100},{k},0,0,0,0,1" for k in range(250)))
    with pytest.raises(InputError, match="time run backward") as refusal:
        read_imu_log(path)
    assert np.degrees(read_imu_log(path, ImuFormat(**advice(refusal.value))).rates[:, 0]) == pytest.approx(
        range(151, 250)
    )


def test_a_clock_that_stands_still_or_has_no_name(save):
    path = save("time (s),x", (f"0,{level}" for level in LEVELS[:9]))
    with pytest.raises(InputError, match="the time of every row") as refusal:
        _ = Recorded(path).log
    assert Recorded(path, **advice(refusal.value)).log.values[:, 0].tolist() == LEVELS[:9].tolist()
    path = save("x,when (min)x", (f"{level},{k * 2}" for k, level in enumerate(LEVELS[:9])))
    assert "set time_column" in Recorded(path, "x").log.notes[0]
    assert Recorded(path, time_column="1", time_unit="min").log.interval_s == 120


def test_an_accelerogram_whose_stamps_jitter_is_interpolated(save):
    times_s = np.cumsum(np.random.default_rng(1).choice([0.0013, 0.0017, 0.002, 0.003], 1500))
    record = ReadOptions().read(save("time (s),acc (m/s2)", (f"{t:.4f},{np.sin(20 * t):.6f}" for t in times_s)))
    (channel,) = record.channels
    even_s = times_s[0] + channel.interval_s * np.arange(channel.samples)
    assert channel.segments[0].values == pytest.approx(np.sin(20 * even_s), abs=1e-3) and "uneven" in record.warnings[0]
