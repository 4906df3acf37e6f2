import gzip
from datetime import timedelta

import numpy as np
import pytest

from navbench.sim import InputError
from navbench.sim.gnss import read_observations
from navbench.sim.gnss.formats import sidereon_adapter
from support import rinex_writer as rinex

pytest.importorskip("sidereon")
hatanaka = pytest.importorskip("hatanaka")

C = 299792458.0
L1_M = C / 1575.42e6
SATELLITES = [f"G{number:02d}" for number in range(1, 15)]
CODE_M = 2e7 + 1e3 * np.arange(14) + 0.125 * np.arange(4)[:, None]
HEADER = rinex.observation_header({"G": ["C1C", "L1C"]})
ROW = {"G04": [2e7, 1e8]}


def epoch(second, rows=ROW, **options):
    return rinex.epoch_record(rinex.START + timedelta(seconds=second), rows, **options)


def sample(version, count=14, **options):
    codes = ["C1", "L1", "D1", "S1", "P2", "L2"] if version < 3 else ["C1C", "L1C", "D1C", "S1C", "C2W", "L2W"]
    code = CODE_M[:, :count]
    columns = [code, code / L1_M, code * 0 - 100, code * 0 + 45, code + 3, code * 1227.6e6 / C]
    return rinex.observation_text(SATELLITES[:count], dict(zip(codes, columns, strict=True)), version, **options)


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda text: gzip.compress(hatanaka.rnx2crx(text))])
def test_every_version_and_packing_reads_alike(write, version, pack):
    flags = np.zeros((4, 14), int)
    flags[1, :4] = 1, 4, 5, 2
    found = read_observations(write(pack(sample(version, lock_flags=flags, position_m=(6378137, 0, 0)).encode())))
    l1, l2 = found.signal("GPS L1 C/A"), found.signal("G2W")
    assert (found.interval_s, found.time_system, l1.satellites) == (1.0, "GPS", tuple(SATELLITES))
    assert found.times[3] == np.datetime64("2024-03-05T12:00:03")
    assert found.approximate_position_m.tolist() == [6378137, 0, 0]
    for values in (l1.code_m, l1.carrier_m, l2.code_m - 3, l2.carrier_m):
        np.testing.assert_allclose(values, CODE_M, rtol=0, atol=2e-4)
    np.testing.assert_allclose(l1.range_rate_m_per_s, 100 * L1_M)
    assert np.argwhere(l1.lost_lock).tolist() == [[1, 0], [1, 2]]
    assert np.argwhere(l1.half_cycle).tolist() == [[1, 3]]


def test_rinex_2_shares_a_carrier_between_codes(write):
    text = rinex.observation_text(["G01"], {"C1": [[2e7]], "P1": [[2e7 + 1]], "L1": [[1e8]]}, 2.11)
    signal = read_observations(write(text)).signal("GPS L1 P")
    assert (signal.code_m.item(), signal.carrier_m.item()) == (2e7 + 1, 1e8 * L1_M)


def test_rinex_2_answers_to_any_component_of_a_modern_signal(write):
    found = read_observations(write(rinex.observation_text(["E01"], {"C1": [[2e7]]}, 2.11)))
    assert found.signal("E1C").code_m == found.signal("Galileo E1").code_m == 2e7


@pytest.mark.parametrize("name", ["Müller".ljust(60).encode("cp1252"), "관측소".encode().ljust(60)])
def test_names_in_other_alphabets_and_windows_line_ends(write, name):
    content = sample(3.04, 1, extra="@MARKER NAME\n").replace("\n", "\r\n").encode().replace(b"@", name)
    np.testing.assert_array_equal(read_observations(write(content)).signal().code_m, CODE_M[:, :1])


def test_glonass_wavelengths_need_the_channel(write):
    slots = rinex.header_line("  1 R01 -7", "GLONASS SLOT / FRQ #")
    text = rinex.observation_text(["R01", "R02"], {"C1C": [[2e7] * 2], "L1C": [[1e8] * 2]}, extra=slots)
    found = read_observations(write(text))
    signal = found.signal("GLONASS L1 C/A")
    np.testing.assert_allclose(signal.carrier_m, [[1e8 * C / 1598.0625e6, np.nan]], rtol=1e-14)
    assert "no frequency channel for R02" in signal.warnings[0]
    assert found.signal("R1C", {"R02": 6}).wavelength_m[1] == pytest.approx(C / 1605.375e6)


@pytest.mark.parametrize(("system", "behind_s"), [("GPS", 0), ("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_time_systems(write, system, behind_s):
    found = read_observations(write(sample(3.04, 1, time_system=system)))
    assert found.gps_times[0] - found.times[0] == np.timedelta64(behind_s, "s")


def test_events_gaps_zeros_and_power_failure(write):
    comment = rinex.event_record(rinex.header_line("> 2024 03 05 12 00  0.5000000  0  1", "COMMENT"))
    body = [epoch(0), comment, epoch(1, {"G04": [0.0, None]}), epoch(1, flag=6), epoch(2), epoch(9, flag=1)]
    found = read_observations(write(HEADER + "".join(body)))
    np.testing.assert_array_equal(found.signal().code_m[:, 0], [2e7, np.nan, 2e7, 2e7])
    for flags in (found.power_failure, found.after_gap, found.signal().lost_lock[:, 0]):
        assert flags.tolist() == [False, False, False, True]
    assert len(found.skipped) == 3
    assert found.approximate_position_m is None


@pytest.mark.parametrize("part_lines", [1, 1000])
def test_header_changes_and_scale_factors_hold_from_their_event_on(write, monkeypatch, part_lines):
    monkeypatch.setattr(sidereon_adapter, "_PART_LINES", part_lines)
    change = rinex.type_lines({"G": ["L1C", "S1C", "C1C"]}) + rinex.header_line("G   10   1 L1C", "SYS / SCALE FACTOR")
    later = {"G04": [1e9, 40.0, 2e7]}
    text = HEADER + epoch(0) + rinex.event_record(change) + epoch(1, later) + epoch(2, later)
    signal = read_observations(write(text)).signal()
    np.testing.assert_allclose([signal.code_m, signal.carrier_m], np.ones((3, 1)) * [[[2e7]], [[1e8 * L1_M]]])


def test_header_claims_give_way_to_the_epochs(write):
    claims = rinex.time_line(rinex.START + timedelta(hours=1), "TIME OF LAST OBS") + rinex.header_line(
        "1.0", "INTERVAL"
    )
    found = read_observations(write(sample(3.04, 1, interval_s=30, extra=claims)))
    assert found.interval_s == 30
    assert "before the header's last epoch" in found.warnings[0]
    assert "30 s apart, not 1 s" in found.warnings[1]


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_a_cut_at_any_byte_is_refused_or_loses_only_whole_epochs(write, version):
    text = sample(version, 2, lock_flags=np.ones((4, 2), int))
    whole, accepted = read_observations(write(text)).signal("G2W"), set()
    for end in range(1, len(text)):
        try:
            part = read_observations(write(text[:end])).signal("G2W")
        except InputError as error:
            assert "sample.dat" in str(error)
            continue
        accepted.add(count := len(part.code_m))
        np.testing.assert_array_equal(part.carrier_m, whole.carrier_m[:count])
        assert part.lost_lock.all()
    assert accepted == {1, 2, 3, 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER[:-30], "cut off in its header"),
        (HEADER, "no epoch"),
        (HEADER + epoch(0)[:-8], "line 7: the file is cut off in mid-line"),
        (HEADER + epoch(0)[:-8] + "\n" + epoch(1), "line 7: a value is cut short"),
        (HEADER + epoch(0).replace("G04", "G04 "), "line 7: .*out of its columns"),
        (HEADER + epoch(0) + epoch(1) + epoch(0, {"G04": [3e7]}), "line 10: .* comes after 2024-03-05 12:00:01"),
        (HEADER + epoch(1) + epoch(0), "line 8: .* comes after 2024-03-05 12:00:01"),
        (HEADER + epoch(0).replace("0  1", "0  2") + epoch(1), "states 2 satellites, but has 1"),
        (HEADER + epoch(0) + "G05  20000000.000\n" + epoch(1), "line 8: expected the start of an epoch"),
        (HEADER + epoch(0, {"G04": [2e7, 1e8, 45.0]}), "longer than the header's 2 values"),
        (HEADER + epoch(0, {"E04": [2e7]}), "no observation types for E04"),
        (HEADER + epoch(0) + HEADER + epoch(1), "line 8: a second file"),
        (HEADER + rinex.event_record("\n\n")[:-2] + epoch(0) + epoch(1), "needs a header line"),
        (sample(2.11, extra=rinex.header_line("    10     1    L1", "OBS SCALE FACTOR")), "scale factors"),
        (sample(3.04, time_system="PST"), "'PST' is not a time system"),
        (rinex.navigation_text([]), "holds RINEX navigation, but RINEX observations"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_bad_files(write, text, message):
    with pytest.raises(InputError, match=message):
        read_observations(write(text))


def test_cut_hatanaka(write):
    packed = hatanaka.rnx2crx(sample(3.04))
    for text in (packed[:-2], "".join(packed.splitlines(keepends=True)[:-1])):
        with pytest.raises(InputError, match="cut off"):
            read_observations(write(text))


def test_missing_and_mistyped_signals(write):
    found = read_observations(write(sample(3.04, 1)))
    with pytest.raises(InputError, match="that it has: GPS L1 C/A, GPS L2 P"):
        found.signal("Galileo E1")
    with pytest.raises(InputError, match="Did you mean 'Galileo E1'"):
        found.signal("Galilleo E1")


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_repeated_epochs_are_dropped_with_a_warning(write, version):
    header, end, body = sample(version).partition("END OF HEADER\n")
    lines = body.splitlines(keepends=True)
    each = len(lines) // 4
    recording = read_observations(write(header + end + "".join(lines[: 3 * each] + lines[each:])))
    np.testing.assert_array_equal(recording.signal().code_m, CODE_M)
    (warning,) = recording.warnings
    assert "is there twice" in warning and "in all: 2" in warning and "other values" not in warning


@pytest.mark.parametrize(("version", "count"), [(2.11, 13), (2.11, 14), (3.04, 14)])
def test_of_a_satellite_listed_twice_the_first_is_kept(write, version, count):
    recording = read_observations(write(sample(version, count).replace("G03", "G02", 1)))
    expected_m = CODE_M[:, :count].copy()
    expected_m[0, 2] = np.nan
    np.testing.assert_array_equal(recording.signal().code_m, expected_m)
    assert "G02 in epoch" in recording.warnings[0] and "other values" in recording.warnings[0]
