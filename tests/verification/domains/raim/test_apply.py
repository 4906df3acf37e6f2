"""`apply` and the recorded scenario, on a made-up station whose position is known."""

import csv
import re
from datetime import timedelta

import numpy as np
import pytest

from navbench.algorithms.raim import Tls
from navbench.sim import InputError, PluginError
from navbench.sim.gnss import read_observations, read_orbits
from navbench.sim.raim import Receiver, RecordedRanges, linearise
from navbench.verification import apply
from support.raim_station import POSITION_M, records, write_precise, write_station
from support.rinex_writer import START, header_line, navigation_text, yuma_text

pytest.importorskip("sidereon")


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    return write_station(tmp_path_factory.mktemp("station"))


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch, request):
    if "report" not in request.node.name:
        monkeypatch.setattr("navbench.verification.domains.raim.figures.recording.fix_pieces", lambda *arguments: [])


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def applied(files, folder, algorithm="raim.tls", **overrides):
    done = apply(algorithm, files, folder / "out", overrides=overrides, isolate=False, domain="raim")
    return done, table(folder / "out" / "series.csv")


def worst_error_m(rows):
    return np.abs(np.array([[float(row[key]) for key in ("x_m", "y_m", "z_m")] for row in rows]) - POSITION_M).max()


def highest(files):
    recording = linearise(read_observations(files[0]), [read_orbits(files[1])])
    return recording.satellites[np.nanargmin(recording.ranges.geometry[0, 0, :, 2])]


@pytest.mark.parametrize(
    "settings", [{}, {"systems": "g"}, {"systems": "E"}, {"ionosphere": "dual_frequency"}], ids=str
)
def test_exact_ranges_give_the_position(station, tmp_path, settings):
    done, rows = applied(station[::-1], tmp_path, **settings)
    assert len(rows) == 20 and list(rows[0])[:2] == ["source", "time"] and not done.warnings
    assert {(row["status"], row["excluded"]) for row in rows} == {("ok", "")}
    assert worst_error_m(rows) < 0.01


@pytest.mark.parametrize("bias_m", [50, 1000, 299792.458, -1.5e7])
def test_a_fault_of_any_size_is_excluded_and_leaves_the_position(station, tmp_path, bias_m):
    satellite = highest(station)
    _, rows = applied(station, tmp_path, bias_m={satellite.lower(): bias_m})
    assert {(row["status"], row["excluded"]) for row in rows} == {("excluded", satellite)}
    assert worst_error_m(rows) < 0.1


def test_the_report_and_alarms_of_a_fault_in_the_file_and_of_too_few_satellites(station, tmp_path):
    satellite = highest(station)

    def change(names, codes):
        codes["C1C"][5:9, names.index(satellite)] += 80
        codes["C1C"][12, np.flatnonzero(np.isfinite(codes["C1C"][12]))[4:]] = np.nan

    done, rows = applied(write_station(tmp_path, change=change), tmp_path, "raim.wls")
    assert [row["excluded"] for row in rows[4:10]] == ["", *[satellite] * 4, ""]
    assert [rows[12][key] for key in ("status", "score", "x_m", "vpl_m")] == ["unavailable", "", "", ""]
    (event,) = table(tmp_path / "out" / "alarms.csv")
    assert (event["time"], event["end"], event["excluded"]) == (rows[5]["time"], rows[8]["time"], satellite)
    assert "15 with no alarm, 4 with a satellite excluded" in done.summary[1]
    assert "<img" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("settings", [{"mask_deg": 80}, {"mask_db_hz": 99}])
def test_a_report_with_nothing_available(station, tmp_path, settings):
    done, rows = applied(station, tmp_path, "raim.araim", **settings)
    assert {row["status"] for row in rows} == {"unavailable"} and "20 unavailable" in done.summary[1]
    assert done.exit_status == 2 and "no position at any epoch" in done.errors[0]


def test_an_unhealthy_satellite_is_left_out_and_named_also_with_precise_orbits(station, tmp_path):
    satellite, precise = highest(station), write_precise(tmp_path / "precise", station[1])
    (flagged := tmp_path / "flagged").write_text(navigation_text(records(unhealthy=[satellite])))
    for files in ([flagged], [precise, flagged]):
        done, rows = applied([station[0], *files], tmp_path, bias_m={satellite: 500})
        assert {row["status"] for row in rows} == {"ok"} and worst_error_m(rows) < 0.1
        assert f"unhealthy are left out (epochs): {satellite} (20)" in done.warnings[0]
        done, rows = applied([station[0], *files], tmp_path, bias_m={satellite: 500}, keep_unhealthy=True)
        assert {row["excluded"] for row in rows} == {satellite} and "unhealthy are kept" in done.warnings[0]
    done, rows = applied([station[0], precise], tmp_path, systems="G")
    assert "two frequencies are combined" in done.warnings[0] and worst_error_m(rows) < 0.1
    assert "Not in `systems`, and so not used: Galileo (E)." in done.summary


def test_consecutive_files_are_one_recording(station, tmp_path):
    halves = [write_station(tmp_path, 11)[0], write_station(tmp_path, 10, first_epoch=10)[0]]
    settings = {"bias_m": {highest(station): 80}, "nominal_epochs": 2}
    whole = applied(station, tmp_path, **settings)[1]
    done, rows = applied([halves[1], station[1], halves[0]], tmp_path, **settings)
    assert [row["source"] for row in rows] == ["station.rnx"] * 9 + ["station10.rnx"] * 9
    assert [row | {"source": ""} for row in rows] == [row | {"source": ""} for row in whole]
    assert len(table(tmp_path / "out" / "alarms.csv")) == 1 and "2 files, joined" in done.summary[0]
    joined, one = (RecordedRanges(observations=files, orbits=station[1]) for files in (tuple(halves), station[0]))
    np.testing.assert_array_equal(joined.cut(np.arange(1), 9.0)[0].values, one.cut(np.arange(1), 9.0)[0].values)


def test_files_of_two_stations_are_not_joined(station, tmp_path):
    later = write_station(tmp_path, 5, first_epoch=20)[0]
    end = header_line("", "END OF HEADER")
    later.write_text(later.read_text().replace(end, header_line("ELSE", "MARKER NAME") + end))
    assert sum("epochs of" in line for line in applied([*station, later], tmp_path)[0].summary) == 2
    with pytest.raises(InputError, match="cannot be joined: their markers"):
        RecordedRanges(observations=(station[0], later), orbits=station[1]).nominal()


def test_a_navigation_file_for_each_system(station, tmp_path):
    for system in "GE":
        (tmp_path / system).write_text(navigation_text([record for record in records() if record[0][0] == system]))
    assert applied([station[0], tmp_path / "G", tmp_path / "E"], tmp_path)[1] == applied(station, tmp_path)[1]
    assert "no Galileo orbit" in applied([station[0], tmp_path / "G"], tmp_path)[0].warnings[0]


def test_orbits_of_another_day_show_both_dates(station, tmp_path):
    (wrong := tmp_path / "wrong").write_text(navigation_text(records(START + timedelta(days=1))))
    with pytest.raises(InputError, match=r"2024-03-05.*2024-03-06"):
        applied([station[0], wrong], tmp_path)


@pytest.mark.parametrize(
    ("files", "settings", "message"),
    [
        ([0], {}, "Add a navigation"),
        ([1], {}, "Add a RINEX observation"),
        ([0, 2], {}, "YUMA almanac, too coarse"),
        ([0, 1], {"systems": "GR"}, "letters from"),
        ([0, 1], {"systems": "C"}, "no orbit for"),
        ([0, 1], {"bias_m": {"G99": 5}}, "no code of G99"),
        ([0, 1], {"nominal_epochs": 20}, "from 0 to 19"),
    ],
)
def test_bad_input_is_named(station, tmp_path, files, settings, message):
    (almanac := tmp_path / "almanac").write_text(yuma_text())
    with pytest.raises(InputError, match=message):
        applied([(*station, almanac)[k] for k in files], tmp_path, **settings)


OWN = """
import numpy as np
from navbench.algorithms import Detection

class Quiet:
    def score(self, signals):
        return np.zeros(signals.values.shape[:2])

class Still:
    def estimate(self, signals):
        return np.zeros((*signals.values.shape[:2], 3))

class Wild:
    def score(self, signals):
        return Detection(Quiet().score(signals), excluded=np.full(signals.values.shape[:2], 99))
"""


def test_plug_ins_of_ones_own(station, tmp_path):
    (own := tmp_path / "own.py").write_text(OWN)
    assert worst_error_m(applied(station, tmp_path, f"{own}:Quiet")[1]) < 0.01
    assert {row["status"] for row in applied(station, tmp_path, f"{own}:Quiet", mask_deg=80)[1]} == {"unavailable"}
    assert {row["status"] for row in applied(station, tmp_path, f"{own}:Still")[1]} == {"unmonitored"}
    with pytest.raises(PluginError, match="channel's index"):
        applied(station, tmp_path, f"{own}:Wild")


def test_recorded_trials_are_apart_and_never_share_an_epoch_with_calibration(tmp_path):
    def change(names, codes):
        for code in codes.values():
            code[21] = np.nan

    files = write_station(tmp_path, 40, change, noise_m=1.0)
    settings = {"observations": files[0], "orbits": files[1], "position_m": tuple(POSITION_M)}
    scenario = RecordedRanges(**settings, epochs=3, onset=1, spacing_s=60)
    whole = linearise(read_observations(files[0]), [read_orbits(files[1])], Receiver()).ranges.values[0]
    epoch_of = {np.nansum(row): k + (k >= 21) for k, row in enumerate(whole)}
    indices = np.arange(scenario.recorded_trials)
    (sound, _), (faulty, truth) = scenario.cut(indices, 0.0), scenario.cut(indices, 100.0)
    assert [epoch_of[np.nansum(row)] for row in scenario.nominal().values[0]] == [0, 1, 2, 3]
    assert [epoch_of[np.nansum(trial[0])] for trial in sound.values] == [5, 9, 13, 17, 22, 26, 30, 34]
    found = Tls().score(faulty)
    np.testing.assert_array_equal(found.excluded, np.column_stack([np.full(8, -1), truth.faulty, truth.faulty]))
    assert len(set(truth.faulty)) > 5 and np.abs(found.estimate - truth.values).max() < 5
    blind = RecordedRanges(**settings, epochs=3, spacing_s=60, mask_db_hz=99)
    assert blind.recorded_trials == 8 and not Tls().score(blind.cut(indices, 100.0)[0]).judged.any()
    with pytest.raises(InputError, match="from every fix"):
        RecordedRanges(**settings | {"position_m": (37.0, 127.0, 300.0)}).cut(indices[:1], 0.0)


def test_a_recording_that_is_noisier_than_its_model_is_said_to_be_so_first(tmp_path):
    files, settings = write_station(tmp_path, 30, noise_m=15.0), {"algorithm": "raim.wls"}
    first = applied(files, tmp_path, **settings)[0].summary[0]
    assert "protection levels do not hold" in first
    scale = float(re.search(r"sigma_scale=([\d.]+)", first)[1])
    sigma_m = linearise(read_observations(files[0]), [read_orbits(files[1])]).ranges.sigma_m
    assert scale == pytest.approx(15 / np.nanmedian(sigma_m), rel=0.25)
    done, rows = applied(files, tmp_path, sigma_scale=scale, **settings)
    assert "error model" not in done.summary[0] and {row["status"] for row in rows} == {"ok"}


def test_araim_says_when_its_risk_may_be_twice_the_stated_one(station, tmp_path):
    assert "twice the stated risk" in applied(station, tmp_path, "raim.araim")[0].summary[-1]
    assert "twice" not in " ".join(applied(station, tmp_path, "raim.araim", exclusion_budget="shared")[0].summary)


def test_one_faulty_satellite_is_no_fault_of_the_error_model(station, tmp_path):
    faulty = highest(station)

    def add_fault(names, codes):
        codes["C1C"][:, names.index(faulty)] += 80

    done, rows = applied(write_station(tmp_path, 10, change=add_fault), tmp_path)
    assert {row["excluded"] for row in rows} == {faulty} and "error model" not in done.summary[0]
    assert f"a fault on {faulty}, or the sigmas are too small" in " ".join(done.summary)
