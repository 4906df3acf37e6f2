import numpy as np
import pytest

from navbench.sim import InputError
from navbench.sim.sensor import Recorded
from support.sensor import peaks_of, write_log

START = np.datetime64("2024-03-01T12:00:00")


def readings(rows, first=0):
    """Each names its row, but does not count the rows."""
    return 3.0 * np.arange(first, first + rows) + np.arange(rows) % 2


def rows_of(values):
    return (np.asarray(values) // 3).astype(int).tolist()


def dated(path, rows=40, first=0, header="time,level,rpm,anomaly"):
    lines = (
        f"{START + first + k},{x},{100 * (k % 10)},{int(12 <= k < 15)}\n" for k, x in enumerate(readings(rows, first))
    )
    path.write_text(f"{header}\n{''.join(lines)}")
    return path


def scenario(file, **keys):
    return Recorded(file, **{"columns": "level", "epochs": 4, "onset": 2, "calibration_share": 0.0} | keys)


def all_windows(recorded):
    return recorded.cut(np.arange(recorded.recorded_trials), 0.0)[0].values


@pytest.mark.parametrize(
    ("start", "end"), [(5, 9), ("2024-03-01 12:00:05", 9.0), ("2024-03-01T13:00:05+01:00", "2024-03-01 12:00:09")]
)
def test_start_and_end_are_seconds_or_dates(tmp_path, start, end):
    assert rows_of(scenario(dated(tmp_path / "a.csv"), start=start, end=end).log.values[:, 0]) == [5, 6, 7, 8]


def test_rows_outside_where_are_gaps(tmp_path):
    found = scenario(dated(tmp_path / "a.csv", 20), where={"column": "rpm", "min": 300, "max": 700})
    assert rows_of(all_windows(found)) == [[3, 4, 5, 6], [13, 14, 15, 16]]


@pytest.mark.parametrize(
    "labels",
    [None, "12 14\n", "name;End;Start\nvalve;2024-03-01 12:00:14;2024-03-01 12:00:12\n"],
    ids=["column", "seconds", "dates"],
)
def test_labelled_rows_reach_neither_calibration_nor_trials(tmp_path, labels):
    (tmp_path / "faults.csv").write_text(labels or "")
    path = tmp_path / ("faults.csv" if labels else "anomaly")
    found = scenario(dated(tmp_path / "a.csv", 23), labels=path, calibration_share=0.4)
    assert found.recording.files[0].faults == ((12, 15),)
    assert rows_of(found.nominal().values) == [[0, 1, 2, 3], [4, 5, 6, 7]]
    assert rows_of(all_windows(found)[:, 0]) == [8, 15, 19]


def marked(tmp_path, log, labels):
    (tmp_path / "faults.csv").write_text(labels)
    return scenario(log, labels=tmp_path / "faults.csv").recording.files[0].faults


@pytest.mark.parametrize(
    "labels",
    [
        "start,end\n45352.500139,45352.500162\n",
        "start,end\n739312.500139,739312.500162\n",
        "start,end\n1709294412,1709294414\n",
        "start,end\n1709294412000,1709294414000\n",
        "start (ms),end (ms)\n12000,14000\n",
        "start (min),end (min)\n0.2,0.24\n",
    ],
)
def test_labels_may_be_numbers_of_any_usual_kind(tmp_path, labels):
    assert marked(tmp_path, dated(tmp_path / "a.csv"), labels) == ((12, 15),)


def test_labels_are_on_the_clock_of_the_log_or_else_from_its_first_row(tmp_path):
    log = tmp_path / "a.csv"
    log.write_text("time_s,level\n" + "".join(f"{20 + k},{x}\n" for k, x in enumerate(readings(40))))
    assert marked(tmp_path, log, "32 34\n") == marked(tmp_path, log, "12 14\n") == ((12, 15),)
    with pytest.raises(InputError, match="no fault lies within"):
        marked(tmp_path, log, "45352.5 45352.6\n")


def test_labels_that_may_be_days_or_seconds_need_their_unit(tmp_path):
    log = tmp_path / "a.csv"
    log.write_text("time,level\n" + "".join(f"{START + 3600 * k},{x}\n" for k, x in enumerate(readings(40))))
    with pytest.raises(InputError, match="day numbers or seconds"):
        marked(tmp_path, log, "start,end\n45353,45353.125\n")
    assert marked(tmp_path, log, "start (d),end\n45353,45353.125\n") == ((12, 16),)
    assert marked(tmp_path, log, "start (s),end\n45353,47000\n") == ((13, 14),)


def test_labels_may_be_true_and_false_but_no_other_words_and_not_blank(tmp_path):
    def faults(healthy, faulty):
        rows = "".join(f"{k},{x},{faulty if k == 7 else healthy}\n" for k, x in enumerate(readings(20)))
        (tmp_path / "a.csv").write_text(f"time_s,level,state\n{rows}")
        return scenario(tmp_path / "a.csv", labels="state").recording.files[0].faults

    assert faults("False", "TRUE") == faults(0, 2.5) == ((7, 8),)
    with pytest.raises(InputError, match="holds text, such as 'ok'"):
        faults("ok", "leak")
    with pytest.raises(InputError, match="Write 0 in the healthy rows"):
        faults("", 1.25)


def test_the_label_is_no_reading(tmp_path):
    assert scenario(dated(tmp_path / "a.csv"), columns=(), labels="anomaly").log.columns == ("level", "rpm")


def test_overlapping_windows_evaluate_each_unseen_row_once(tmp_path):
    found = scenario(dated(tmp_path / "a.csv"), overlap=True, calibration_share=0.5)
    assert rows_of(all_windows(found)[:, 2:].ravel()) == list(range(20, 40))
    assert max(rows_of(found.nominal().values.ravel())) == 19


def test_whole_files_calibrate_in_the_order_of_their_numbers(tmp_path):
    (folder := tmp_path / "logs [old]").mkdir()
    paths = [dated(folder / f"day{day}.csv", 10, 100 * day) for day in (9, 10, 11)]
    for file in (folder / "day*.csv", tuple(paths)):
        found = scenario(file, calibration_share=0.3, overlap=True)
        assert rows_of(found.nominal().values[:, 0]) == [900, 902, 904, 906]
        assert rows_of(all_windows(found)[:, 0]) == [1000, 1002, 1004, 1006, 1100, 1102, 1104, 1106]
    assert scenario(folder / "day*.csv").input_files() == paths
    assert scenario(tuple(paths), calibration_share=0.99).calibration_rows == 20


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": 9, "end": 5}, "not after start"),
        ({"start": "noon"}, "is no time"),
        ({"start": 500}, "No row lies within.*dates run from 2024-03-01 12:00:00"),
        ({"where": {"column": "rpm", "minimum": 1}}, "unknown key 'minimum'"),
        ({"where": {"column": "rpm"}}, "write it as"),
        ({"where": {"column": "rpm", "min": 1000}}, "'rpm' runs from 0 to 900"),
        ({"labels": "faults.csv"}, "neither a file nor a column"),
        ({"labels": "level", "columns": "rpm", "start": 1}, "every chosen row is labelled"),
    ],
)
def test_bad_keys_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        scenario(dated(tmp_path / "a.csv"), **keys).nominal()


def test_files_that_do_not_belong_together_are_refused(tmp_path):
    first = write_log(tmp_path / "a.csv", readings(30), "time_s,level (bar)")
    others = {
        "repeats the readings": write_log(tmp_path / "copy.csv", readings(20), "time_s,level (bar)"),
        "in kPa": write_log(tmp_path / "kpa.csv", readings(30, 50), "time_s,level (kPa)"),
        "a row every 0.0001 s": write_log(tmp_path / "fast.csv", readings(30, 50), "time_ms,level (bar)"),
        "No file matches": tmp_path / "*.txt",
    }
    for message, other in others.items():
        with pytest.raises(InputError, match=message):
            scenario((first, other)).nominal()


def test_a_fault_beyond_the_range_is_named_and_can_prevent_a_pass(tmp_path):
    path = dated(tmp_path / "a.csv")
    assert scenario(path, within_range=True).review(None, 100.0, 0.1).objections == ()
    assert "whole range, 118" in scenario(path).review(None, 120.0, 0.1).notes[0]
    assert "shows nothing" in scenario(path, within_range=True, fault_kind="ramp").review(None, 60.0, 0.1).objections[0]


def test_no_pass_is_owed_to_restarting_a_detector_with_a_long_memory(tmp_path):
    path = write_log(tmp_path / "a.csv", 0.3 + np.random.default_rng(1).standard_normal(6000))
    found = scenario(path, epochs=20, onset=10, overlap=True)
    total = peaks_of(lambda signals: signals.values.cumsum(axis=1) / 40)
    assert "remembers more than the 10 epochs" in found.review(total, 0.0, 0.05).objections[0]
    assert found.review(peaks_of(lambda signals: signals.values / 3), 0.0, 0.05).objections == ()
