"""The simulated scenario: its noise, sky, faults and schedule."""

import numpy as np
import pytest
from scipy import special

from navbench.algorithms.gbas import Ccd, InnovationMonitor
from navbench.sim import InputError, earth
from navbench.sim.gbas import Ranging, Station
from navbench.sim.gnss import nominal_gps
from navbench.sim.noise import gauss_markov
from support.rinex_writer import yuma_text


def trials(station, count, fault=0.0, seed=1):
    return station.generate(np.random.default_rng(seed).standard_normal((count, station.noise_size)), fault)


@pytest.mark.parametrize("monitor", ["ccd", "innovation"])
def test_injection_has_mean_zero_and_deviation_one_over_f(monitor):
    station, count = Station(monitor=monitor), 4000
    errors = station.injection_error(trials(station, count, "mde")[0]) * station.specification.inflation
    assert abs(errors.mean()) < 4 / np.sqrt(count)
    assert abs(errors.std() - 1) < 4 / np.sqrt(2 * count)


@pytest.mark.parametrize(("monitor", "kind"), [("ccd", Ccd), ("innovation", InnovationMonitor)])
def test_with_no_inflation_the_miss_rate_is_the_allocation(monitor, kind):
    station, detector, count = Station(monitor=monitor, inflation=1, miss_probability=0.1), kind(inflation=1), 4000
    detector.fit(trials(Station(duration_s=1000), 500, seed=2)[0])
    signals, truth = trials(station, count, "mde")
    missed = np.mean(detector.score(signals).score[:, truth.watch] < 1)
    # Counting leaves 0.005, and 0.7% in the fitted sigma moves the threshold by 0.045 σ, which is 0.008.
    assert missed == pytest.approx(0.1, abs=0.03)


def test_multipath_is_the_shared_gauss_markov_process_from_a_steady_start():
    station = Station(code_noise_m=0, carrier_noise_m=0, drift_m_per_s=0, multipath_m=1)
    noise, epochs = np.random.default_rng(1).standard_normal((3, station.noise_size)), station.timing.epochs
    signals = station.generate(noise, 0.0)[0]
    expected = gauss_markov(noise[:, -2 * epochs : -epochs], 20) * station.noise_scale(signals.elevation_rad)
    np.testing.assert_allclose(signals.values, expected, rtol=1e-6)


def test_heavy_multipath_is_students_t_with_the_same_variance():
    station = Station(code_noise_m=0, carrier_noise_m=0, drift_m_per_s=0, multipath_dof=8, lead_s=0, check_s=1)
    signals, count = trials(station, 100_000)[0], 100_000
    values = signals.values[:, 0] / station.noise_scale(signals.elevation_rad[:, 0]) / 0.063
    for level in (1.0, 4.0):
        expected = 2 * special.stdtr(8, -level * np.sqrt(8 / 6))
        assert np.mean(np.abs(values) > level) == pytest.approx(expected, abs=4 * np.sqrt(expected / count))


def test_sky_follows_the_constellation_and_trials_sample_it_evenly():
    station = Station()
    site_m = earth.ecef_from_geodetic(np.radians(37.5), np.radians(127.0), 0.0)
    for one in station.sky.passes[::9]:
        k = one.epochs // 3
        position_m = nominal_gps().positions_m((one.first + k) * 0.5)[int(one.satellite[1:]) - 1]
        assert station.sky.range_m[one.offset + k] == pytest.approx(np.linalg.norm(position_m - site_m), abs=0.01)
        elevation_rad = earth.azimuth_elevation_rad(site_m, position_m)[1]
        assert station.sky.elevation_rad[one.offset + k] == pytest.approx(elevation_rad, abs=1e-4)
    elevation_rad = trials(station, 4000)[0].elevation_rad
    assert np.degrees(elevation_rad.min()) >= 5
    assert np.mean(elevation_rad[:, 240] > 0.7) == pytest.approx(np.mean(station.sky.elevation_rad > 0.7), abs=0.035)


def test_an_almanac_replaces_the_constellation(tmp_path):
    (tmp_path / "yuma.txt").write_text(yuma_text((7, 31)))  # the second is unhealthy
    assert {one.satellite for one in Station(almanac=tmp_path / "yuma.txt").sky.passes} == {"G07"}


@pytest.mark.parametrize(
    ("target", "code", "carrier"), [("code", 1, 0), ("carrier", 0, 1), ("both", 1, 1), ("ionosphere", 0.5, -0.5)]
)
@pytest.mark.parametrize("shape", ["ramp", "step"])
def test_faults_go_where_they_are_sent(target, code, carrier, shape):
    station = Station(target=target, shape=shape, step_m=3.0)
    quiet, faulty = (trials(station, 2, fault)[0] for fault in (0.0, 2.0))
    error_m = np.r_[np.zeros(400), 3.0 + 2.0 * (0.5 * np.arange(83) if shape == "ramp" else np.ones(83))]
    np.testing.assert_allclose(faulty.code_m - quiet.code_m, [code * error_m] * 2, atol=1e-6)
    np.testing.assert_allclose(faulty.carrier_m - quiet.carrier_m, [carrier * error_m] * 2, atol=1e-6)


@pytest.mark.parametrize("settings", [{"shape": "step"}, {"target": "carrier"}, {"check_s": 20}])
def test_any_kind_of_fault_reaches_the_mde(settings):
    station = Station(**settings)
    signals = station.generate(np.zeros((1, station.noise_size)), "mde")[0]
    assert station.injection_error(signals) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("monitor", "held", "left"), [("ccd", False, 2.8e-7), ("innovation", False, 1.9e-6), ("innovation", True, 5.6e-5)]
)
def test_what_is_left_of_a_fault_at_the_next_onset(monitor, held, left):
    station = Station(monitor=monitor, hold_offset=held)
    specification, (onset, check, duration) = station.specification, station.timing
    signals = Ranging(np.zeros((1, 2500)), 0.5, carrier_m=np.zeros((1, 2500)))
    station.add_fault(signals, np.ones(1), onset, duration)
    values = specification.statistic.of(signals)[0]
    following = onset + round((specification.duration_s + specification.rest_s) / 0.5)
    assert abs(values[following] / values[onset + check]) == pytest.approx(left, rel=0.04)


def test_the_day_has_four_receivers_and_faults_on_the_first_alone():
    station, checks = Station(), []
    quiet_day = station.day(np.random.default_rng(1))
    for (arc, onsets), quiet in zip(station.schedule(np.random.default_rng(1)), quiet_day, strict=True):
        added = arc.signals.values - quiet.signals.values
        assert len(added) == 4
        assert not added[1:].any()
        assert np.count_nonzero(added[0]) == 82 * len(onsets)
        checks += (arc.first + onsets).tolist()
    assert len({epoch % 1000 for epoch in checks}) == 1
    assert 7 * 172 < len(checks) < 9 * 172


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"orbits": "brdc.24n"}, "no effect in a simulation"),
        ({"observations": "site.24o", "multipath_dof": 5}, "no effect on a recording"),
        ({"observations": []}, "empty list"),
        ({"duration_s": 10}, "before its check"),
        ({"interval_s": 30}, "meaningless"),
        ({"interval_s": 10, "monitor": "innovation"}, "none falls between"),
        ({"mask_deg": 89.9}, "No satellite stays"),
        ({"target": "both"}, "No MDE is specified"),
        ({"step_m": 1.0}, "No MDE is specified"),
        ({"code_noise_m": np.inf}, "finite"),
    ],
)
def test_senseless_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        trials(Station(**settings), 1, "mde")


FOUR = {"code_step_m": 0.5, "code_ramp_m_per_s": -0.03, "carrier_step_m": -0.2, "carrier_ramp_m_per_s": 0.01}


def test_code_and_carrier_take_any_step_and_ramp():
    station = Station(**FOUR)
    faulty, sound = (trials(station, 2, fault)[0] for fault in (2.0, 0.0))
    time_s = (np.arange(station.timing.epochs) - station.timing.onset) * 0.5
    for name, step_m, rate in (("code_m", 0.5, -0.03), ("carrier_m", -0.2, 0.01)):
        expected_m = 2 * (time_s >= 0) * (step_m + rate * time_s)
        np.testing.assert_allclose(getattr(faulty, name) - getattr(sound, name), [expected_m] * 2, atol=1e-7)
    with pytest.raises(InputError, match="`target` would have no effect"):
        Station(target="carrier", **FOUR)


def test_four_values_are_scaled_together_to_the_mde():
    station, count = Station(**FOUR), 1000
    errors = station.injection_error(trials(station, count, "mde")[0]) * station.specification.inflation
    assert abs(errors.mean()) < 4 / np.sqrt(count)
    with pytest.raises(InputError, match="No MDE"):
        trials(Station(code_step_m=1, carrier_step_m=1), 1, "mde")
