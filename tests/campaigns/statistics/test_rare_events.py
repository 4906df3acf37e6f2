import numpy as np
import pytest
from scipy import special

from navbench.campaigns.statistics.evidence import Evidence
from navbench.campaigns.statistics.rare.importance import Mixture
from navbench.sim import PluginError
from navbench.verification import replay
from support import hidden_modes, sums_of_squares
from support.engine import evidence, judged, plugin, run_here, scoring, shift
from support.problems import PROBLEMS, normal_tail, sigmas

pytestmark = pytest.mark.usefixtures("no_plots")


def hidden(role, name, **parameters):
    return plugin(role, f"hidden_modes.py:{name}", **parameters)


def detector(name, level=1.0):
    return plugin("algorithm", f"problems.py:{name}", level=level)


@pytest.mark.parametrize("problem", [name for name, (_, size, _, _) in PROBLEMS.items() if size < 50])
def test_known_probabilities(problem):
    name, size, level, truth = PROBLEMS[problem]
    found = evidence(shift(size), detector(name, level), "false_alarm", method="rare_event", risk=0.01)
    assert found.method == "rare_event"
    assert found.lower < truth < found.upper < 4 * truth


@pytest.mark.parametrize(("rate", "expected"), [(0.5e-8, "pass"), (2e-8, "fail")])
def test_auto_steers_at_1e_8_and_says_why(rate, expected):
    outcome, found = judged(shift(50), detector("TwoSided", sigmas(rate / 2)), "false_alarm", maximum=1e-8)
    assert (outcome, found.details["technique"]) == (expected, "importance_sampling")
    assert found.basis == "searched"
    assert all(search in found.reason for search in ("by the score", "by loud noise", "by pushes"))
    assert any("noise model" in note for note in found.notes)


def on_squares(problem, **parameters):
    return shift(sums_of_squares.PROBLEMS[problem][0]), plugin(
        "algorithm", "sums_of_squares.py:Monitor", problem=problem, **parameters
    )


@pytest.mark.parametrize(("problem", "unusual"), [("yes/no on 60 values", "loud"), ("too quiet", "quiet")])
def test_scaled_noise_measures_a_sum_of_squares_to_a_few_percent(problem, unusual):
    found = evidence(*on_squares(problem), "false_alarm", maximum=1e-6, risk=1e-3)
    assert found.details["technique"] == "importance_sampling" and f"noise: {unusual} noise." in found.reason
    assert found.lower < sums_of_squares.RATE < found.upper < 2 * found.lower
    assert any("another ratio in the same score" in text for text in found.scope) == (unusual == "quiet")


def test_noise_is_not_scaled_where_most_of_it_plays_no_part():
    found = evidence(*on_squares("10 of 100 values"), "false_alarm", maximum=1e-6, rough=True)
    assert found.details["technique"] != "importance_sampling"


@pytest.mark.parametrize("other", ["a hidden mean test", "an F-test", "a t-test"])
def test_a_sum_of_squares_hides_no_other_test_in_its_score(other):
    outcome, found = judged(*on_squares(f"beside {other}"), "false_alarm", maximum=2e-9)
    assert outcome == "fail" and found.lower < sums_of_squares.RATE < found.upper


def test_a_ratio_that_no_search_can_measure_is_noticed():
    outcome, found = judged(*on_squares("beside an F-test", yes_or_no=True), "false_alarm", maximum=5e-9)
    assert outcome == "inconclusive" and "named test of its own" in found.objections[0]


def test_a_mixture_of_faces_and_a_scale_weighs_its_draws_to_the_normal_distribution():
    mixture = Mixture(np.array([[4.0, 0, 0, 0, 0, 0]]), scale=2.2, scaled_probability=5e-5)
    points = mixture.draw(np.random.default_rng(0), 100_000)[0]
    weights = mixture.weigh(points)[0]
    for event, truth in (
        (points[:, 0] > 4, normal_tail(4)),
        (np.square(points).sum(axis=1) > 30, special.chdtrc(6, 30)),
    ):
        assert abs((weights * event).mean() - truth) < 4 * (weights * event).std() / np.sqrt(len(points)) < 0.05 * truth


@pytest.mark.parametrize("size", [1, 20])
def test_a_detector_far_better_than_its_limit_passes_on_a_bound(size):
    outcome, found = judged(shift(size), detector("Linear", 30.0), "false_alarm", maximum=1e-12)
    assert (outcome, found.estimate) == ("pass", None)


def test_plain_trials_show_a_mode_that_the_searches_met_seldom_or_never():
    outcome, found = judged(shift(8), detector("RareMode"), "false_alarm", maximum=1e-8)
    assert outcome == "fail" and found.lower < 5e-5 < found.upper


def test_plain_trials_overrule_searches_that_missed_a_mode(monkeypatch):
    blind = evidence(shift(8), detector("Linear", 7.0), "false_alarm", maximum=1e-8, rough=True)
    monkeypatch.setattr("navbench.campaigns.statistics.rare.verify._searched", lambda *_: blind)
    outcome, found = judged(shift(8), detector("RareMode"), "false_alarm", maximum=1e-8)
    assert (outcome, found.basis) == ("fail", "counted")
    assert "plain trials contradict them" in found.reason


def test_plain_events_that_the_searches_do_not_explain_set_the_bounds(monkeypatch):
    loose = Evidence(1e-9, 5e-10, 4.5e-5, method="rare_event", basis="searched")
    monkeypatch.setattr("navbench.campaigns.statistics.rare.verify._searched", lambda *_: loose)
    outcome, found = judged(shift(8), detector("RareMode"), "false_alarm", maximum=4.6e-5, method="rare_event")
    assert outcome == "inconclusive" and found.lower < 5e-5 < found.upper


def test_a_rare_miss():
    found = evidence(shift(16), detector("Linear", 3.0), "missed_detection", 2.2, maximum=1e-7, risk=1e-3)
    assert found.lower < normal_tail(4 * 2.2 - 3) < found.upper < 2 * found.lower


@pytest.mark.parametrize("name", ["Cliff", "FalseSummit", "StuckSensor"])
def test_a_failure_that_the_score_does_not_lead_to_is_found(name):
    assert judged(shift(20), detector(name), "false_alarm", maximum=1e-8)[0] == "fail"


def test_a_detector_that_nothing_makes_alarm_never_passes():
    outcome, found = judged(shift(4), detector("Saturating"), "false_alarm", maximum=1e-8, max_trials=600_000)
    assert (outcome, found.method) == ("inconclusive", "monte_carlo")
    assert "No search found a way to the event" in found.reason


@pytest.mark.parametrize("problem", hidden_modes.PROBLEMS)
def test_hidden_ways_to_fail_are_bounded_and_reach_a_verdict(problem):
    (scenario, its_keys), (monitor, keys), truth = hidden_modes.PROBLEMS[problem]
    setting = hidden("scenario", scenario, **its_keys), hidden("algorithm", monitor, **keys), "false_alarm"
    outcome, found = judged(*setting, maximum=10 * truth)
    assert outcome == "pass"
    assert found.lower < truth < found.upper


@pytest.mark.slow
def test_a_mean_test_under_a_sigma_test_in_600_values():
    found = evidence(shift(600), hidden("algorithm", "SigmaOrMean", mean_rate=1e-6), "false_alarm", maximum=1e-8)
    assert 1e-8 < found.lower < 1e-6 < found.upper


def test_named_tests_are_searched_apart_and_added():
    monitor = hidden("algorithm", "SigmaOrMean", sigma_rate=1e-9, mean_rate=4e-9, named=True)
    found = evidence(shift(8), monitor, "false_alarm", maximum=1e-8, risk=1e-3)
    (sigma_low, sigma_high), (mean_low, mean_high) = (
        found.details["tests"][name]["interval"] for name in ("sigma", "mean")
    )
    assert sigma_low < 1e-9 < sigma_high and mean_low < 4e-9 < mean_high
    assert found.upper == pytest.approx(sigma_high + mean_high, rel=1e-9)


def test_tests_that_alarm_together_are_not_counted_twice_in_the_estimate(tmp_path):
    source = scoring("{'one': x / 5.5, 'same': x / 5.5}")
    entry = run_here(
        tmp_path,
        {"max": 1e-5, "method": "rare_event"},
        source=source,
        top={"scenario": {"s": {"use": "gaussian.shift", "epochs": 1}}},
    )["R1"]
    assert entry["estimate"] == pytest.approx(normal_tail(5.5), rel=0.15)
    assert entry["interval"][1] > 2 * normal_tail(5.5)


def test_counting_says_how_often_each_test_alarmed(tmp_path):
    entry = run_here(tmp_path, {"max": 0.5, "min_trials": 16384}, source=scoring("{'high': x > 3, 'low': x < -2.5}"))[
        "R1"
    ]
    for name, level in (("high", 3), ("low", 2.5)):
        expected = 1 - (1 - normal_tail(level)) ** 20
        found = entry["points"][0]["details"]["tests"][name]["estimate"]
        assert found == pytest.approx(expected, abs=4 * np.sqrt(expected / 16384))


@pytest.mark.parametrize("scores", ["{}", "{'a': x, 'b': x[:, :1]}", "{'a': x, 'b': np.nan * x}", "{1: x}"])
def test_broken_named_tests_are_refused(tmp_path, scores):
    with pytest.raises(PluginError, match=r"named tests|NaN"):
        run_here(tmp_path, source=scoring(scores))


def test_a_yes_or_no_monitor_with_a_very_wide_margin_passes():
    assert (
        judged(shift(5), hidden("algorithm", "Limit", level=9.0, flag=True), "false_alarm", maximum=1e-8)[0] == "pass"
    )


@pytest.mark.parametrize(("minimum", "expected"), [(1 - 1e-7, "pass"), (1 - 1e-10, "fail")])
def test_a_minimum_near_one_is_its_opposite_event(minimum, expected):
    outcome, found = judged(
        shift(1), hidden("algorithm", "Limit", level=6.0), "missed_detection", 1e-3, minimum=minimum
    )
    assert outcome == expected
    assert 1 - found.estimate == pytest.approx(2 * normal_tail(6), rel=0.15)


def test_a_failure_that_no_score_led_to_can_be_replayed(tmp_path):
    results = run_here(tmp_path, {"max": 1e-8}, source=scoring("np.abs(x) > 5.5"))
    assert (results["R1"]["verdict"], results["R1"]["basis"]) == ("fail", "searched")
    assert replay(results.folder, "R1", isolate=False).value == 1


@pytest.mark.parametrize("max_trials", [1, 1000, 150_000, 900_000])
def test_max_trials_holds_and_too_few_for_every_search_give_no_pass(max_trials):
    outcome, found = judged(
        shift(20), detector("Linear", sigmas(1e-10)), "false_alarm", maximum=1e-8, max_trials=max_trials
    )
    assert 0 < found.trials <= max_trials
    assert outcome == ("pass" if max_trials == 900_000 else "inconclusive")


@pytest.mark.slow
@pytest.mark.parametrize(("epochs", "rate", "expected"), [(2500, 1e-10, "fail"), (50_000, 1e-14, "pass")])
def test_a_rare_change_of_variance_in_many_values(epochs, rate, expected):
    setting = hidden("scenario", "Contaminated", epochs=epochs, rate=rate), hidden("algorithm", "Limit", level=7.7)
    outcome, found = judged(*setting, "false_alarm", maximum=1e-8)
    assert outcome == expected
    assert found.upper > epochs * 2 * (rate * normal_tail(7.7 / 5) + normal_tail(7.7))


@pytest.mark.parametrize("rate", [1e-2, 1e-8])
def test_calibration_finds_the_normal_quantile(tmp_path, rate):
    algorithm = {"chart": {"use": "gaussian.shewhart", "threshold": 1.0, "calibrate": {"false_alarm": rate}}}
    results = run_here(tmp_path, {"max": 2 * rate}, top={"algorithm": algorithm})
    reached = -np.expm1(20 * np.log1p(-2 * normal_tail(results.data["setups"][0]["alarm_level"])))
    # Four standard errors of the 1,000 alarms that set the level.
    assert reached == pytest.approx(rate, rel=4 / np.sqrt(1000))
    assert results["R1"]["verdict"] == "pass"


def test_a_yes_or_no_sign_test_gets_a_wider_bound(tmp_path):
    """The searches mix slowly in a corner of the noise space, and fall short there."""
    source = scoring("np.cumsum(x > 0, axis=1) >= 29")
    entry = run_here(
        tmp_path, {"max": 2.8e-8}, source=source, top={"scenario": {"s": {"use": "gaussian.shift", "epochs": 30}}}
    )["R1"]
    assert entry["verdict"] != "pass" and entry["interval"][1] > 31 / 2**30
    assert any("no graded score" in note for note in entry["notes"])


def test_a_ratio_beside_a_test_of_size_is_found_in_quantised_signals(tmp_path):
    """Steps of a twentieth of a sigma change the F-test's rate of 1e-7 by a few percent."""
    squares = "(np.round(20 * x) / 20) ** 2"
    level = special.fdtri(10, 10, 1 - 1e-7)
    ratio = f"({squares})[:, 10:].sum(axis=1) / (1e-6 + ({squares})[:, :10].sum(axis=1)) / {level}"
    source = scoring(f"np.maximum(({squares}).sum(axis=1) / 100, {ratio})[:, None] + 0 * x")
    entry = run_here(tmp_path, {"max": 2e-8}, source=source)["R1"]
    assert entry["verdict"] != "pass" and entry["interval"][1] > 1e-7
    assert any("quantised" in note for note in entry["notes"])
