"""Exact ranges on any signals, with any source of clocks, must give the station's position and no residual."""

from datetime import timedelta

import numpy as np
import pytest

from navbench.sim import InputError
from navbench.sim.gnss import read_observations, read_orbits
from navbench.sim.raim import Receiver, linearise
from support.raim_station import POSITION_M, records, write_precise, write_station
from support.rinex_writer import START, navigation_text

pytest.importorskip("sidereon")
DUAL = {"ionosphere": "dual_frequency"}


def linearised(observations, *orbits, **settings):
    orbits = [read_orbits(path) for path in orbits]
    return linearise(read_observations(observations), orbits, Receiver(**{"systems": "GEC"} | settings))


def worst_error_m(recording):
    """Of any range at the true position, once each receiver clock is taken out."""
    ranges = recording.ranges
    errors_m = (ranges.pseudorange_m - np.linalg.norm(ranges.satellite_position_m - POSITION_M, axis=-1))[0]
    assert (ranges.present.sum(axis=2) >= 5).all()
    groups = (row[ranges.clocks[0, 0] == clock] for row in errors_m for clock in np.unique(ranges.clocks))
    return max(np.nanmax(group) - np.nanmin(group) for group in groups if np.isfinite(group).any())


def used(recording):
    return [name for name, seen in zip(recording.satellites, recording.ranges.present[0].T, strict=True) if seen.all()]


def without_model(navigation):
    navigation.write_text("".join(line for line in navigation.open() if "IONOSPHERIC" not in line))
    return navigation


@pytest.mark.parametrize(
    "tracked",
    [
        *("G C1W", "G C2W", "G C1C C5X", "E C5Q", "E C1X C5X", "C C2I", "C C2I C6I"),
        *(pytest.param(more, marks=pytest.mark.slow) for more in ("G C5Q", "G C1C C2L", "G C2W C5Q", "C C6I")),
        *(pytest.param(more, marks=pytest.mark.slow) for more in ("E C1C", "E C7Q", "E C1C C7Q", "E C7Q C5Q")),
    ],
)
def test_any_one_or_two_frequencies_with_broadcast_or_precise_clocks(tmp_path, tracked):
    system, *codes = tracked.split()
    observations, navigation = write_station(tmp_path, 2, tracked={system: codes})
    precise, settings = write_precise(tmp_path / "precise", navigation), DUAL if len(codes) == 2 else {}
    # RINEX rounds to a millimetre, which close frequencies multiply by up to 40.
    for orbits in ([navigation], [navigation, precise]):
        recording = linearised(observations, *orbits, **settings)
        assert worst_error_m(recording) < 0.05 and not recording.warnings


def test_precise_clocks_of_beidou_2_are_those_of_b1i_and_b2i(tmp_path):
    observations, navigation = write_station(tmp_path, 2, tracked={"G": ["C1C"], "C": ["C2I"]})
    newer = [f"C{number}" for number in range(19, 30)]
    navigation.write_text(navigation_text([record for record in records(systems="GC") if record[0] not in newer]))
    recording = linearised(observations, navigation, write_precise(tmp_path / "sp3", navigation, bands={"C": "27"}))
    assert worst_error_m(recording) < 0.02 and sum(name[0] == "C" for name in used(recording)) > 2


def test_precise_clocks_alone_choose_their_own_pair_or_say_what_is_missing(tmp_path):
    observations, navigation = write_station(tmp_path, 2, tracked={"E": ["C1C", "C7Q", "C5Q"]})
    precise = write_precise(tmp_path / "precise", navigation)
    recording = linearised(observations, precise)
    assert recording.signals == ("Galileo E1 with Galileo E5a",) and worst_error_m(recording) < 0.02
    assert "with no group delay" in linearised(observations, precise, ionosphere="none").warnings[0]


def test_a_system_never_mixes_precise_and_broadcast_clocks(tmp_path):
    observations, navigation = write_station(tmp_path, 2)
    everyone = used(linearised(observations, navigation))
    recording = linearised(observations, navigation, write_precise(tmp_path / "sp3", navigation, without=everyone[:1]))
    assert worst_error_m(recording) < 0.02 and used(recording) == everyone[1:]
    assert "missing from the orbit file" in recording.warnings[0] and f"{everyone[0]} (2)" in recording.warnings[0]
    # With hardly any of a system in the precise file, all of it takes the broadcast orbits.
    few = write_precise(tmp_path / "sp3", navigation, without=[name for name in everyone[1:] if name[0] == "G"])
    recording = linearised(observations, navigation, few)
    assert worst_error_m(recording) < 0.02 and used(recording) == everyone


def test_consecutive_precise_files_are_joined(tmp_path):
    observations, navigation = write_station(tmp_path, 8, tracked={"G": ["C1C", "C2W"]}, first_epoch=24)
    everyone = used(linearised(observations, navigation))
    first = write_precise(tmp_path / "first", navigation, nodes=range(10))
    for nodes in (range(10, 20), range(9, 20)):
        recording = linearised(observations, write_precise(tmp_path / "next", navigation, nodes=nodes), first)
        assert worst_error_m(recording) < 0.02 and used(recording) == everyone
    # A satellite that the next file lacks is known up to the last epoch of the first.
    second = write_precise(tmp_path / "next", navigation, nodes=range(10, 20), without=everyone[:1])
    recording = linearised(observations, second, first)
    assert recording.ranges.present[0, :, recording.satellites.index(everyone[0])].tolist() == [True] * 3 + [False] * 5


def test_satellites_on_another_code_or_another_band_are_used_or_named(tmp_path):
    def change(names, codes):
        seen = np.flatnonzero(np.isfinite(codes["C1C"]).all(axis=0))
        codes["C1W"] += 3.0
        codes["C1C"][:, seen[0]] = codes["C5Q"][:, seen[4:6]] = np.nan
        codes["C1C"][:, seen[1:4]] = codes["C1W"][:, seen[1:4]] = np.nan

    tracked = {"G": ["C1C", "C1W", "C5Q"]}
    everyone = used(linearised(*write_station(tmp_path, 4, tracked=tracked), mask_deg=0))
    files = write_station(tmp_path, 4, change, tracked=tracked)
    recording = linearised(*files, mask_deg=0)
    assert used(recording) == everyone and worst_error_m(recording) < 0.02
    assert recording.signals == ("GPS L1 C/A", "GPS L5")
    (warning,) = linearised(*files, mask_deg=0, **DUAL).warnings
    assert "without the frequencies" in warning and [name for name in everyone if name in warning] == everyone[1:6]


def test_with_no_ionosphere_model_the_choice_follows_the_data(tmp_path):
    def one_stray_value(names, codes):
        codes["C2W"][1:] = codes["C2W"][:, 3:] = np.nan

    observations, navigation = write_station(tmp_path, 3, one_stray_value, tracked={"G": ["C1C", "C2W", "C5Q"]})
    recording = linearised(observations, without_model(navigation))
    assert recording.signals == ("GPS L1 C/A with GPS L5",) and worst_error_m(recording) < 0.02
    observations, navigation = write_station(tmp_path, 3, one_stray_value, tracked={"G": ["C1C", "C2W"]})
    recording = linearised(observations, without_model(navigation))
    assert recording.signals == ("GPS L1 C/A",) and "the delay is left in" in recording.warnings[0]


def test_the_file_of_the_day_before_lends_no_ionosphere_model(tmp_path):
    observations, navigation = write_station(tmp_path, 4, tracked={"G": ["C1C"]})
    # These records expire after the third epoch, and come with another model.
    earlier = navigation_text(records(START - timedelta(seconds=7200 - 360), systems="G")[:1])
    (before := tmp_path / "before").write_text(earlier.replace("G01", "G30").replace("9.00000E+04", "9.00000E+06"))
    alone, both = (linearised(observations, *files).ranges for files in ([navigation], [before, navigation]))
    np.testing.assert_array_equal(both.values, alone.values)


def test_one_frequency_cannot_be_combined(tmp_path):
    with pytest.raises(InputError, match=r"two usable frequencies.*it has GPS L5.*`ionosphere`"):
        linearised(*write_station(tmp_path, 1, tracked={"G": ["C5Q"]}), **DUAL)


def test_a_flag_on_e5a_counts_only_where_e5a_is_used(tmp_path):
    observations, navigation = write_station(tmp_path, 2, tracked={"E": ["C1C", "C5Q"]})
    everyone, inav = used(linearised(observations, navigation)), records(systems="E")
    fnav = [(name, time, old | {"sources": 258.0, "health": 48.0}) for name, time, old in inav if name == everyone[0]]
    navigation.write_text(navigation_text(inav + fnav))
    assert used(linearised(observations, navigation)) == everyone
    recording = linearised(observations, navigation, **DUAL)
    assert used(recording) == everyone[1:] and f"left out (epochs): {everyone[0]} (2)" in recording.warnings[0]


@pytest.mark.parametrize(("code", "is_beidou_3"), [("C7I", False), ("C7D", True)])
def test_a_low_beidou_number_on_a_new_signal_takes_no_delay_of_b2i(tmp_path, code, is_beidou_3):
    observations, navigation = write_station(tmp_path, 2, tracked={"C": ["C2I", code]})

    def ranges_m(extra_s):
        changed = [(name, time, fields | {"second_delay": extra_s}) for name, time, fields in records(systems="C")]
        navigation.write_text(navigation_text(changed))
        recording = linearised(observations, navigation, **DUAL)
        low = [name in used(recording) and name < "C19" for name in recording.satellites]
        return recording.ranges.pseudorange_m[0][:, low]

    change_m = np.abs(ranges_m(2e-8) - ranges_m(0.0))
    assert change_m.size and ((change_m < 0.01) == is_beidou_3).all()


def test_a_beidou_orbit_is_geostationary_by_its_elements_and_not_its_number(tmp_path):
    def position_m(name, **fields):
        (tmp_path / "orbits").write_text(navigation_text([(name, START, fields)]))
        return read_orbits(tmp_path / "orbits").states(np.array([START], "M8[ns]"), [name], 600.0).position_m

    for fields in ({"sqrt_a": 5282.6, "i0": 0.96}, {"sqrt_a": 6493.4, "i0": 0.09}):
        np.testing.assert_array_equal(position_m("C03", **fields), position_m("C30", **fields))


def test_a_system_with_no_orbit_is_named(tmp_path):
    observations, navigation = write_station(tmp_path, 2, tracked={"C": ["C2I"]})
    navigation.write_text(navigation_text(records(systems="G")))
    with pytest.raises(InputError, match="no orbit of BeiDou"):
        linearised(observations, navigation)
