"""Detection, exclusion and protection levels, against tables, closed forms and the ARAIM example."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special

from navbench.algorithms.raim import Araim, Tls, Wls
from navbench.algorithms.raim.decision import thresholds
from navbench.algorithms.raim.fault_modes import fault_modes
from navbench.algorithms.raim.separation import protection_level
from navbench.algorithms.raim.wls import detectable_biases
from navbench.campaigns import count_flops
from navbench.sim import InputError, Signals
from navbench.verification.domains.raim.figures.published import ARAIM_SETTINGS, araim_example
from support.raim_problems import DUAL, one_epoch, simulate, weighted_system

SOLVERS = ("downdate", "sequential", "svd")
MONITORS = [*(Tls(solver) for solver in SOLVERS), Wls(), Araim()]
EIGHT = simulate(1, satellites=8, span_h=0)
every_monitor = pytest.mark.parametrize("monitor", MONITORS, ids=[*SOLVERS, "wls", "araim"])


def within_four_sigma(events, probability):
    return abs(events.mean() - probability) < 4 * np.sqrt(probability * (1 - probability) / events.size)


def test_the_table_for_five_to_ten_satellites():
    assert np.sqrt(thresholds(1 / 15000, 6)[1:]) == pytest.approx([3.988, 4.385, 4.686, 4.939, 5.163, 5.366], abs=6e-4)
    biases = detectable_biases(1 / 15000, 1e-3, 6)[1:]
    assert biases == pytest.approx([7.078, 7.388, 7.609, 7.788, 7.941, 8.077], abs=6e-4)


def test_the_araim_example():
    found = Araim(**ARAIM_SETTINGS).score(araim_example())
    assert [*found.protection_level.ravel(), found.extras["emt_m"].item()] == pytest.approx(
        [14.9, 19.7, 11.8], abs=0.05
    )
    assert found.extras["accuracy_m"].item() == pytest.approx(1.47, abs=0.005)
    modes = fault_modes((0,) * 5 + (1,) * 5, (1e-4,) * 10, (1e-4,) * 10, 1e-3)
    assert (len(modes.priors) - 1, modes.unmonitored) == (57, pytest.approx(1.02e-8, abs=5e-11))


def test_the_named_tests_are_the_separations_of_each_axis():
    ranges, _ = simulate(5, 8, satellites=8, offset_m=0)
    found = Araim(extra_variance_m2=0).score(ranges)
    multiples = -special.ndtri(np.array([9e-8 / 32, 9e-8 / 32, 3.9e-6 / 16]))
    for trial in range(5):
        solved = [
            (np.linalg.lstsq(design, b)[0][1:], np.diag(np.linalg.inv(design.T @ design))[1:])
            for design, b in (weighted_system(ranges, trial, without) for without in [(), *range(8)])
        ]
        (whole, variance), *subsets = solved
        east, north, up = np.max([abs(x - whole) / np.sqrt(v - variance) for x, v in subsets], axis=0) / multiples
        assert [found.tests[name][trial, 0] for name in ("horizontal", "vertical")] == pytest.approx(
            [max(east, north), up]
        )


def test_values_by_constellation_follow_the_satellites_also_through_an_exclusion():
    ranges, truth = simulate(20, 1000, constellations=DUAL)
    swapped, _ = simulate(20, constellations=DUAL[::-1])
    by_system = {"constellation_prior": {"G": 1e-8, "E": 1e-4}, "satellite_prior": {"G": 1e-5, "E": 1e-4}}
    monitor = Araim(**by_system, nominal_bias_m={"G": 0.1, "E": 2.0}, extra_variance_m2={"G": 0.2, "E": 3.0})
    lost = ranges.satellites[np.arange(20), 0, truth.faulty]
    swapped.values[swapped.satellites == lost[:, None, None]] += 1000
    np.testing.assert_allclose(
        monitor.score(ranges).protection_level, monitor.score(swapped).protection_level, atol=1e-3
    )


def test_each_constellations_values_count_for_its_own_satellites_alone():
    galileo = simulate(5, constellations=("galileo",))[0]
    own = Araim({"G": 0.01, "E": 1e-5}, {"G": 0.01, "E": 1e-8}, nominal_bias_m={"G": 9, "E": 0.5}).score(galileo)
    np.testing.assert_equal(own.protection_level, Araim().score(galileo).protection_level)
    with pytest.raises(InputError, match="no value for the satellites of system E"):
        Araim({"G": 1e-5}).score(galileo)
    with pytest.raises(InputError, match="need `satellites`"):
        Araim({"G": 1e-5}).score(araim_example())


def test_a_constellation_on_two_clocks_is_still_one_constellation():
    ranges = replace(simulate(5, satellites=16)[0], clocks=np.arange(16) % 2)
    monitor = Araim(constellation_prior=1e-4)
    assert np.isinf(monitor.score(ranges).protection_level).all()
    assert np.isfinite(monitor.score(replace(ranges, satellites=None)).protection_level).all()


def test_one_constellation_cannot_vouch_against_its_own_fault():
    found = Araim(constellation_prior=1e-4).score(simulate(5, satellites=8)[0])
    assert found.judged.all() and np.isinf(found.protection_level).all()


@given(arrays(float, (3, 5), elements=st.floats(0.01, 1)), st.floats(-12, -3))
def test_a_protection_level_spends_just_its_risk(terms, exponent):
    priors, offsets, sigmas = np.r_[2, 1e-3 * terms[0, 1:]], 100 * terms[1], 30 * terms[2]
    level = protection_level(priors, offsets, sigmas, 10**exponent)
    at, below = (priors @ special.ndtr((offsets - x) / sigmas) for x in (level, level - 1e-3))
    assert at <= 10**exponent * (1 + 1e-9) < below


@pytest.mark.parametrize("monitor", [Tls(false_alarm=0.02), Wls(false_alarm=0.02)])
@pytest.mark.parametrize("sky", [{"satellites": 5}, {"constellations": DUAL}, {"epochs": 3}], ids=str)
def test_false_alarms_come_at_the_declared_rate(monitor, sky):
    found = monitor.score(simulate(20_000, **sky)[0])
    assert within_four_sigma(found.score[:, -1][found.judged[:, -1]] >= 1, 0.02)


def test_araim_stays_within_its_false_alarm_budget():
    monitor = Araim(vertical_false_alarm=0.02, horizontal_false_alarm=0.02)
    assert 0.01 < (monitor.score(simulate(10_000, satellites=8)[0]).score >= 1).mean() < 0.04


def test_least_squares_against_lapack():
    ranges, _ = simulate(5, constellations=DUAL)
    found, tls = Wls().score(ranges), Tls().score(ranges)
    for trial in range(5):
        design, b = weighted_system(ranges, trial)
        gains = np.linalg.pinv(design)
        residual_maker, position_gains = np.eye(len(b)) - design @ gains, gains[-3:]
        assert found.estimate[trial, 0] == pytest.approx(position_gains @ b)
        assert found.statistic[trial, 0] == pytest.approx(b @ residual_maker @ b)
        bias = detectable_biases(1 / 15000, 1e-3, 30)[len(b) - design.shape[1]]
        for level_m, part, multiple in zip(
            found.protection_level[trial, 0], np.split(position_gains, [2]), (3.717, 3.291), strict=True
        ):
            slope = (np.linalg.norm(part, axis=0) / np.sqrt(np.diag(residual_maker))).max()
            assert level_m == pytest.approx(slope * bias + multiple * np.linalg.norm(part, 2), rel=1e-4)
    np.testing.assert_allclose(tls.estimate, found.estimate, atol=1e-6)
    np.testing.assert_allclose(tls.statistic, found.statistic, rtol=1e-6)


def test_misses_follow_the_noncentral_chi_square():
    sky = {"satellites": 6, "span_h": 0, "faulty": 2}
    noncentrality = Wls().score(simulate(1, 10, error_ratio=0, **sky)[0]).statistic.item()
    expected = special.chndtr(thresholds(1 / 15000, 2)[2], 2, noncentrality)
    assert 0.01 < expected < 0.99
    assert within_four_sigma(Tls().score(simulate(10_000, 10, **sky)[0]).score < 1, expected)


@pytest.mark.parametrize("fault", [4, 8, 16])
def test_a_loose_protection_level_is_passed_but_within_its_risk(fault):
    ranges, truth = simulate(20_000, fault, satellites=6)
    found = Wls(false_alarm=0.1, missed_detection=0.3).score(ranges)
    passed = (np.abs(found.estimate - truth.values)[..., 2] > found.protection_level[..., 1]) & (found.score < 1)
    assert 0 < passed.mean() < 0.3


@every_monitor
@pytest.mark.parametrize("fault", [1000, -3e5, 1e8])
def test_the_faulty_satellite_is_excluded_and_leaves_no_trace(monitor, fault):
    ranges, truth = simulate(50, fault, constellations=DUAL)
    found = monitor.score(ranges)
    np.testing.assert_array_equal(found.excluded[:, 0], truth.faulty)
    ranges.values[np.arange(50), 0, truth.faulty] = np.nan
    without = monitor.score(ranges)
    np.testing.assert_allclose(found.estimate, without.estimate, atol=1e-6)
    if isinstance(monitor, Araim):
        assert (found.protection_level > without.protection_level).all()
    else:
        np.testing.assert_equal(found.protection_level, without.protection_level)


@every_monitor
def test_detection_needs_one_spare_satellite_and_exclusion_two(monitor):
    none, one, two = (monitor.score(simulate(20, 1e4, satellites=n, span_h=0)[0]) for n in (4, 5, 6))
    assert not none.judged.any() and np.isnan(none.estimate).all()
    assert (one.score >= 1).all() and (one.excluded == -1).all()
    assert one.protection_level is None or np.isinf(one.protection_level).all()
    assert (two.excluded >= 0).all()


@every_monitor
def test_each_constellation_costs_a_clock_and_a_lone_satellite_counts_for_nothing(monitor):
    ranges, _ = simulate(1, satellites=7, span_h=0)
    spare = [
        monitor.score(replace(ranges, clocks=np.array([[clocks]]))).extras["spare"].item()
        for clocks in ([0] * 7, [0] * 5 + [3, 3], [0] * 6 + [1], [0, 0, 0, 1, 1, 2, 2], [0, 0, 0, 0, 1, 2, 3])
    ]
    assert spare == [3, 2, 2, 1, 0]


@every_monitor
def test_two_satellites_on_one_clock_cannot_be_told_apart(monitor):
    ranges, _ = simulate(20, 1000, satellites=9, span_h=0, faulty=8)
    found = monitor.score(replace(ranges, clocks=np.array([0] * 7 + [1, 1])))
    assert (found.score >= 1).all() and (found.excluded == -1).all()


@every_monitor
def test_two_faults_are_not_cured_by_one_exclusion(monitor):
    ranges, _ = simulate(20, 1000, constellations=DUAL, faulty=0)
    ranges.values[..., 1] -= 700
    found = monitor.score(ranges)
    assert (found.score >= 1).all() and (found.excluded == -1).all()


@every_monitor
@pytest.mark.parametrize("off_the_cone", [0, 1])
def test_singular_geometry_is_unavailable(monitor, off_the_cone):
    """At one elevation, height and clock are alike. With one satellite off it, that one's fault cannot be seen."""
    azimuth, elevation = np.arange(8.0), np.r_[np.full(8 - off_the_cone, 0.5), np.full(off_the_cone, 1.2)]
    geometry = -np.column_stack(
        [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
    )
    assert not monitor.score(one_epoch([0] * 7 + [1000], geometry)).judged.item()


@every_monitor
def test_every_monitor_can_be_counted_through_an_exclusion(monitor):
    ranges, truth = simulate(1, 1000, satellites=8, span_h=0)
    plain, counted = monitor.score(ranges), count_flops(monitor.score, ranges)
    assert counted.result.excluded.item() == truth.faulty.item() and counted.total > 1000
    np.testing.assert_allclose(counted.result.estimate, plain.estimate, atol=1e-8)


def test_a_margin_trades_exclusions_for_fewer_wrong_ones():
    ranges, truth = simulate(3000, 15, satellites=7)
    bold, careful = (Tls(exclusion_margin=margin).score(ranges).excluded[:, 0] for margin in (0, 6))
    wrong = [((excluded >= 0) & (excluded != truth.faulty)).sum() for excluded in (bold, careful)]
    assert wrong[1] < wrong[0] / 5 and 0 < (careful >= 0).sum() < (bold >= 0).sum()


@every_monitor
@given(st.floats(), st.integers(0, 2))
def test_no_absurd_number_passes_for_a_sound_range(monitor, value, where):
    ranges, truth = copy.deepcopy(EIGHT)
    (ranges.values, ranges.geometry[..., 0], ranges.sigma_m)[where][0, 0, 3] = (
        abs(value) + 1e-3 if where == 2 else value
    )
    with np.errstate(all="ignore"):
        found = monitor.score(ranges)
    assert found.judged.item() != np.isnan(found.score.item())
    if found.score.item() < 1 or found.excluded.item() >= 0:
        assert np.linalg.norm(found.estimate - truth.values) < 100


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (Signals(np.zeros((1, 5))), "needs pseudoranges"),
        (one_epoch(np.zeros(6), np.zeros((6, 2))), "geometry of shape"),
        (one_epoch(np.zeros(6), np.zeros((6, 3)), sigma_m=0), "sigma_m above 0"),
        (one_epoch(np.zeros(6), np.zeros((6, 3)), clocks=-1), "clocks from 0"),
    ],
)
def test_bad_signals_are_named(signals, message):
    with pytest.raises(InputError, match=message):
        Tls().score(signals)


def test_levels_after_an_exclusion_get_one_share_of_the_risk():
    ranges, truth = simulate(1, 1000, satellites=8, span_h=0)
    found = Araim(nominal_bias_m=0, extra_variance_m2=0, constellation_prior=0).score(ranges)
    rest = np.setdiff1d(range(8), truth.faulty)
    designs = [weighted_system(ranges, 0, [*truth.faulty, *without])[0] for without in [(), *rest[:, None]]]
    whole, *subsets = (np.linalg.inv(design.T @ design)[3, 3] for design in designs)
    thresholds_m = -special.ndtri(3.9e-6 / 14) * np.sqrt(np.array(subsets) - whole)
    level_m = found.protection_level[0, 0, 1]
    risk = (
        2 * special.ndtr(-level_m / whole**0.5) + 1e-5 * special.ndtr((thresholds_m - level_m) / np.sqrt(subsets)).sum()
    )
    assert found.excluded[0, 0] == truth.faulty[0]
    assert risk == pytest.approx((9.8e-8 - (8e-5) ** 2 / 2) / 9, rel=1e-3)


def test_a_shared_budget_holds_over_all_outcomes():
    """With a risk so large that it can be counted, and exclusions by chance at many epochs."""
    settings = {"vertical_risk": 0.1, "satellite_prior": 0.01, "vertical_false_alarm": 0.9, "constellation_prior": 0}
    settings |= {"nominal_bias_m": 0, "extra_variance_m2": 0}
    ranges, truth = simulate(3000, satellites=7, span_h=0)

    def misleads(budget):
        found = Araim(exclusion_budget=budget, **settings).score(ranges)
        return np.abs(found.estimate - truth.values)[..., 2] > found.protection_level[..., 1]

    assert 0 < misleads("shared").mean() < min(0.1, misleads("separate").mean())
