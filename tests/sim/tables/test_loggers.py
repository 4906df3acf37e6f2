"""Tables as loggers and instruments write them."""

import numpy as np
import pytest

from navbench.sim import InputError
from navbench.sim.sensor import Recorded
from navbench.sim.tables import read_table
from navbench.verification import inspect

LEVELS = np.random.default_rng(1).normal(4, 0.02, 90).round(4)
STAMPS = [f"2024-03-01 {k // 60:02}:{k % 60:02}:00" for k in range(90)]


@pytest.fixture
def save(tmp_path):
    def write(head, row):
        (path := tmp_path / "log.txt").write_text(
            head + "".join(f"{row(k, x)}\n" for k, x in enumerate(LEVELS)), "utf-8"
        )
        return path

    return write


@pytest.mark.parametrize(
    ("head", "row", "name", "unit", "interval_s"),
    [
        (
            '"TOA5","Site","CR1000"\n"TIMESTAMP","RECORD","Flow_Avg"\n"TS","RN","l/s"\n"","","Avg"\n',
            lambda k, x: f'"{STAMPS[k]}",{k},{x}',
            "Flow_Avg (l/s)",
            "l/s",
            60,
        ),
        (
            "TOA5,1,,,\nTIMESTAMP,RECORD,a,b,Flow\nTS,RN,,,\n,,Avg,Avg,Smp\n",
            lambda k, x: f"{STAMPS[k]},{k},0,0,{x}",
            "Flow",
            "",
            60,
        ),
        (
            "# gauge\nsite_no\tdatetime\t1_00065\n15s\t20d\t14n\n",
            lambda k, x: f"01\t{STAMPS[k]}\t{x}",
            "1_00065",
            "",
            60,
        ),
        (
            "Channels\t1\t\nY_Unit_Label\tN\t\nDelta_X\t0,001\t\n***End_of_Header***\t\t\nX_Value\tF\tComment\n",
            lambda k, x: f"\t{x}".replace(".", ",") + "\tstart" * (k == 3),
            "F (N)",
            "N",
            1e-3,
        ),
        ("X,CH1,Start,Increment,\nSequence,Volt,-1e-3,1e-6\n", lambda k, x: f"{k},{x},", "CH1 (Volt)", "Volt", 1e-6),
        ("", lambda k, x: f"{['Record Length,90', 'Source,CH1'][k] if k < 2 else ','},,{k / 1e3},{x},", "4", "", 1e-3),
        ('"date","Flow"\n', lambda k, x: f'"{2 * k + 1}","{STAMPS[k]}",{x}', "Flow", "", 60),
        ("Station,North\ntime (s),A\n", lambda k, x: f"{k},{x}", "A", "", 1),
        (",Left,,Right,\ntime (s),x,y,x,y\n", lambda k, x: f"{k},0,0,0,{x}", "Right y", "", 1),
        (
            '"#","Date Time, GMT+02:00","Temp, °C (S/N: 1)"\n',
            lambda k, x: f"{k},{STAMPS[k]},{x}",
            "Temp, °C (S/N: 1)",
            "°C",
            60,
        ),
        ("# phase, in seconds\n# one reading a second\n", lambda k, x: x, "0", "", None),
        ("# columns: time_s phase\n# made by: me\n", lambda k, x: f"{k} {x}", "phase", "", 1),
        ("Sample rate: 50 Hz\nlevel\n", lambda k, x: x, "level", "", 0.02),
        (
            "#YY MM DD hh mm DPD\n#yr mo dy hr mn sec\n",
            lambda k, x: f"2024 03 01 {k // 60:02} {k % 60:02} {x}",
            "DPD (sec)",
            "sec",
            60,
        ),
        ("Rig 4,,\n%time (s),a,level\n", lambda k, x: f"{k},0,{x}" + "\nTotal,0,9" * (k == 89), "level", "", 1),
        ("date,level\n", lambda k, x: f"{k + 1},{STAMPS[k]},{x}", "level", "", 60),
        ("mjd,level\n", lambda k, x: f"{60000 + k},{x}", "level", "", 86400),
        ("TIMESTAMP_START,level\n", lambda k, x: f"20240301{k // 60:02}{k % 60:02},{x}", "level", "", 60),
        ("time (s),level\n", lambda k, x: f"{k},{x}" + "\nLogging paused" * (k == 50), "level", "", 1),
    ],
    ids=range(19),
)
def test_headers(save, head, row, name, unit, interval_s):
    log = Recorded(save(head, row)).log
    assert (log.columns, log.units, log.interval_s) == ((name,), (unit,), pytest.approx(interval_s))
    assert np.array_equal(log.values[:, 0], LEVELS)


def test_keys_state_a_layout_that_cannot_be_told(save):
    path = save("time_s,400,500\n1,1,1\n", lambda k, x: f"{k},{x},{-x}")  # wavelengths, and a row of gains
    log = Recorded(path, "500", header_row=1, data_row=3).log
    assert np.array_equal(log.values[:, 0], -LEVELS) and log.interval_s == 1
    path = save("time,level\n", lambda k, x: f"{k},{x},1,2")
    with pytest.raises(InputError, match=r"does not fit the header.*header_row.* 0 to number"):
        read_table(path)
    assert np.array_equal(read_table(path, header_row=0).numbers(1), LEVELS)


def test_advice_on_bad_rows_and_bare_commas(save):
    path = save("time (s),level\n", lambda k, x: f"{k},{x}" + "\n7,7,7" * (k == 9))
    with pytest.raises(InputError, match="set skip_bad_rows=true"):
        read_table(path)
    assert np.array_equal(read_table(path, skip_bad_rows=True).numbers("level"), LEVELS)
    path = save("", lambda k, x: f"{k},25")
    with pytest.raises(InputError, match="Set decimal to"):
        read_table(path)
    assert (read_table(path, decimal=",").numbers(0)[3], read_table(path, decimal=".").numbers(1)[3]) == (3.25, 25)


@pytest.mark.parametrize("fill", ["-9999", "-99999", "9999.9", "-999.25", "9.9e37", "unavailable", "Ice", "#DIV/0!"])
def test_fill_values_and_words_are_missing(save, fill):
    log = Recorded(save("time (s),level\n", lambda k, x: f"{k},{fill if k in (0, 40) else x}")).log
    assert np.array_equal(log.values[:, 0], np.delete(LEVELS, [0, 40])) and "2 in all" in log.notes[0]


def test_a_fill_value_is_kept_where_it_may_be_a_reading(save):
    assert len(Recorded(save("time (s),hPa\n", lambda k, x: f"{k},{999 + k % 9}")).log) == 90
    assert len(Recorded(save("time (s),x\n", lambda k, x: f"{k},{-9999 if k == 5 else x}"), missing="none").log) == 90
    path = save("time (s),x\n", lambda k, x: f"{k},{-127 if k % 30 == 5 else x}")
    assert "set missing=-127" in Recorded(path).log.notes[0]
    assert Recorded(path, missing=-127).log.values.min() > 3
    shared = save("time (s),x,y\n", lambda k, x: f"{k},-200,-200" if k % 30 == 5 else f"{k},{x},{x}")
    assert Recorded(shared).log.values.min() > 3
    path = save("time (s),x\n", lambda k, x: f"{k},{'inf' if k == 5 else x}")
    with pytest.raises(InputError, match="set missing=inf"):
        _ = Recorded(path).log
    assert len(Recorded(path, missing="inf").log) == 89


@pytest.mark.parametrize(
    ("head", "row", "topics"),
    [
        ("entity_id,state,at", lambda k, x: f"{'ab'[k // 45]},{x + 9 * (k // 45)},{STAMPS[k % 45]}", ["a", "b"]),
        ("entity_id,state,at", lambda k, x: f"{'ab'[k // 45]},{x + 9 * (k // 45)},{STAMPS[k]}", ["a", "b"]),
        ("who,state,at", lambda k, x: f"{'ab'[k % 2]},{x + 9 * (k % 2)},{STAMPS[k // 2]}", ["a", "b"]),
        ("who,state,at", lambda k, x: f"{'ab'[k % 2]},{x + 9 * (k % 2)},{STAMPS[k]}", ["a", "b"]),
        ("z,state,at", lambda k, x: f"{k // 45 + 0.5},{x + 9 * (k // 45)},{STAMPS[k % 45]}", ["0.5", "1.5"]),
        ("node,state,at", lambda k, x: f"{k % 2 + 7},{x + 9 * (k % 2)},{STAMPS[k // 2]}", ["7", "8"]),
        (
            "site,variable,state,at",
            lambda k, x: f"{'ppq'[k % 3]},{'tht'[k % 3]},{x + 9 * (k % 3 == 2)},{STAMPS[k // 3]}",
            ["p/h", "p/t", "q/t"],
        ),
    ],
    ids=range(7),
)
def test_the_series_of_a_long_table_are_never_read_as_one(save, head, row, topics):
    path = save(f"{head}\n", row)
    assert inspect(path)["topics"] == topics
    with pytest.raises(InputError, match=f"{len(topics)} series.*Set `topic`"):
        _ = Recorded(path).log
    log = Recorded(path, topic=topics[-1]).log
    assert (len(log), len(log.stretches()), log.columns) == (90 // len(topics), 1, ("state",))
    assert np.isin((log.values - 9).round(4), LEVELS).all()


def test_a_flag_or_a_mode_is_no_series(save):
    path = save(
        "time,level,flag,name\n", lambda k, x: f"{STAMPS[k]},{x},{'AP'[k % 7 % 2]},{'idle' if k < 50 else 'run'}"
    )
    assert (len(Recorded(path).log), len(Recorded(path, topic="run").log)) == (90, 40)


def test_channels_on_alternate_rows_have_rates_of_their_own(save):
    path = save("time (ms),a,b\n", lambda k, x: f"{50 * k},{x}," if k % 2 else f"{50 * k},,{x}")
    assert [(one["samples"], one["interval_s"]) for one in inspect(path)["channels"]] == [(45, 0.1), (45, 0.1)]
    log = Recorded(path, "b").log
    assert np.array_equal(log.values[:, 0], LEVELS[::2]) and (log.interval_s, log.notes) == (pytest.approx(0.1), ())
    assert "logged on other rows: 'b'" in Recorded(path).log.notes[0]


def test_inspect_takes_the_keys_of_a_scenario(save):
    path = save("time (s),level,rpm,bad\n", lambda k, x: f"{k},{x},{900 * (k < 60)},{int(20 < k < 25)}")
    keys = {"columns": "level", "start": 10, "where": {"column": "rpm", "min": 500}, "labels": "bad"}
    found = inspect(path, overrides=keys)
    assert (found["start"], found["epochs"], found["labelled_faults"]) == (10, 50, 1)


def test_one_of_several_tables_is_chosen_by_its_header(save):
    second = "\n\n,mean,4.0\ntime (s),flow,level"
    path = save("time (s),level,flow\n", lambda k, x: f"{k},{x},1{second * (k == 44)}" if k < 45 else f"{k},1,{x}")
    with pytest.raises(InputError, match=r"several tables.*line 1, and on line 49"):
        read_table(path)
    assert np.array_equal(np.concatenate([read_table(path, header_row=k).numbers("level") for k in (1, 49)]), LEVELS)
