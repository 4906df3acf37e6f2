"""The consistency metrics against closed forms, on filters that are tuned right and wrong."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from navbench.algorithms import Estimate, sample_by_sample
from navbench.algorithms.gaussian import Kalman
from navbench.campaigns.metrics.accuracy import RmsError
from navbench.campaigns.metrics.consistency import Coverage, Nees, Nis, Whiteness, normalised_squares
from navbench.sim import InputError, PluginError, Signals, Truth
from navbench.sim.gaussian import StateSpace
from navbench.verification import run
from support.filters import TRACK, Returning, batch_of, mean_within, measured

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.mark.parametrize(("metric", "expected"), [(Nees(), 1), (Nis(), 1), (Whiteness(), 0), (Coverage(), 0.95)])
def test_the_optimal_filter_is_consistent(metric, expected):
    assert mean_within(measured(metric, TRACK, Kalman()).values, expected)


@pytest.mark.parametrize(("q", "r"), [(0.05, 1), (1, 0.2), (10, 1)])
def test_a_mistuned_filter_of_a_random_walk_has_its_closed_forms(q, r):
    scenario = StateSpace(1, 0.1, 1, 1, 1, epochs=1100, onset=100)
    prior = linalg.solve_discrete_are([[1]], [[1]], [[0.1 * q]], [[r]]).item()
    gain = prior / (prior + r)
    error = ((1 - gain) ** 2 * 0.1 + gain**2) / (1 - (1 - gain) ** 2)
    innovation = error + 0.1 + 1
    claimed = (1 - gain) * prior
    expected = {
        Nees(): error / claimed,
        Nis(): innovation / (prior + r),
        Whiteness(): (error + 0.1 - gain * innovation) / innovation,
        Coverage(probability=0.9): stats.chi2.cdf(stats.chi2.ppf(0.9, 1) * claimed / error, 1),
    }
    for metric, value in expected.items():
        assert mean_within(measured(metric, scenario, Kalman(q, r), trials=100).values, value), metric


def test_absent_elements_and_known_directions_add_no_freedom():
    rng = np.random.default_rng(1)
    root, vectors = rng.normal(size=(3, 3)), rng.normal(size=(1, 3, 3))
    matrices = np.stack([root @ root.T, root @ root.T, root[:, :2] @ root[:, :2].T])
    vectors[0, 1, 1], vectors[0, 2] = np.nan, root[:, :2] @ [1.0, 2.0]
    square, freedom = normalised_squares(vectors, matrices[None])
    kept = vectors[0, 1, ::2]
    whole = vectors[0, 0] @ np.linalg.solve(matrices[0], vectors[0, 0])
    assert square[0] == pytest.approx([whole, kept @ np.linalg.solve(matrices[1, ::2, ::2], kept), 5], rel=1e-5)
    assert freedom[0] == pytest.approx([3, 2, 2], abs=1e-5)


def changed(**changes):
    """The optimal filter, with fields of its output passed through functions."""

    def estimate(signals):
        found = Kalman().estimate(signals)
        return replace(found, **{name: change(getattr(found, name)) for name, change in changes.items()})

    return Returning(estimate)


@pytest.mark.parametrize(
    "spoil", [np.negative, np.triu, lambda P: P * np.nan, lambda P: P * np.inf, lambda P: P + 9 * (1 - np.eye(2))]
)
def test_a_matrix_that_is_no_covariance_censors_its_trials(spoil):
    outcomes = measured(Nees(), TRACK, changed(covariance=spoil), trials=4)
    assert outcomes.censored.all()
    assert "`covariance` is NaN, not symmetric" in outcomes.warning


@pytest.mark.parametrize("metric", [Nees(), Nis(), Whiteness(), Coverage()])
def test_a_filter_that_claims_nothing_is_not_judged(metric):
    outcomes = measured(metric, TRACK, Returning(lambda signals: Kalman().estimate(signals).values), trials=4)
    assert not outcomes.counted.any()
    assert "Return" in outcomes.warning


def test_variances_sigmas_and_flat_matrices_say_the_same():
    def variances(P):
        return np.einsum("teii->tei", P)

    def with_sigma(signals):
        found = Kalman().estimate(signals)
        return Estimate(found.values[..., None], sigma=np.sqrt(variances(found.covariance))[..., None])

    def nees(algorithm, **keys):
        return measured(Nees(**keys), TRACK, algorithm, trials=4).values

    assert nees(changed(covariance=lambda P: P.reshape(4, -1, 4))) == pytest.approx(nees(Kalman()))
    each_alone = (nees(Kalman(), components=(0,)) + nees(Kalman(), components=(1,))) / 2
    assert nees(changed(covariance=variances)) == pytest.approx(each_alone)
    assert nees(Returning(with_sigma)) == pytest.approx(each_alone)
    with pytest.raises(PluginError, match=r"expected \(4, 60, 2, 2\)"):
        nees(changed(covariance=lambda P: P[0]))


def test_epochs_with_no_update_are_passed_over():
    def thinned(innovation):
        return np.where(np.arange(60)[:, None] % 3 == 0, innovation, np.nan)

    sparse, mistuned = changed(innovation=thinned), Kalman()
    assert mean_within(measured(Nis(), TRACK, sparse).values, 1)
    u = batch_of(TRACK, mistuned, 5).estimate
    u = (u.innovation[..., 0] / np.sqrt(u.innovation_covariance[..., 0, 0]))[:, 12::3]
    expected = [row[1:] @ row[:-1] / np.linalg.norm(row[1:]) / np.linalg.norm(row[:-1]) for row in u]
    assert measured(Whiteness(), TRACK, sparse, trials=5).values == pytest.approx(expected)


def test_a_filter_cannot_pass_by_leaving_out_the_innovations_that_its_gate_rejects(tmp_path):
    def gated(signals):
        found = Kalman(1, 0.3).estimate(signals)  # its NIS is near 3
        is_kept = found.innovation**2 < 3 * found.innovation_covariance[..., 0]
        return replace(found, innovation=np.where(is_kept, found.innovation, np.nan))

    asked = {"scenario": TRACK, "algorithm": Returning(gated), "max": 1.3, "max_trials": 128}
    metrics = {"NIS": "nis", "WHITE": "whiteness", "STATED": Nis(skipped_updates="ignore")}
    campaign = {"requirement": [asked | {"id": name, "metric": metric} for name, metric in metrics.items()]}
    results = run(campaign, tmp_path, workers=0, report=False)
    assert [results[name]["verdict"] for name in metrics] == ["inconclusive", "inconclusive", "pass"]
    assert "even where a gate rejects" in results["NIS"]["scope"][0]
    assert results["WHITE"]["estimate"] is None
    assert "Lengthen" not in str(results["NIS"]["notes"])


@pytest.mark.parametrize("metric", [Nis(), Whiteness()])
def test_measurements_that_are_lost_at_random_censor_nothing(metric):
    class Lossy:
        noise_size = 60

        def generate(self, noise, fault):
            return Signals(np.where(noise[:, 30:] > 1, np.nan, noise[:, :30])), Truth()

    def estimate(signals):
        ones = np.ones(signals.values.shape)
        return Estimate(ones, innovation=signals.values, innovation_covariance=ones)

    outcomes = measured(metric, Lossy(), Returning(estimate), trials=50)
    assert not outcomes.censored.any() and not outcomes.warning


@pytest.mark.parametrize("factor", [np.nan, np.inf, -1.0, 0.0])
@pytest.mark.parametrize("metric", [Nees(), Nis(), Whiteness()])
def test_a_bad_variance_in_one_trial_is_named_and_never_left_out(metric, factor):
    def spoil(matrices):
        return matrices * np.array([factor, 1, 1])[:, None, None, None]

    outcomes = measured(metric, TRACK, changed(covariance=spoil, innovation_covariance=spoil), trials=3)
    assert outcomes.counted is None or outcomes.counted.all()
    assert outcomes.censored[0] or outcomes.values[0] > 1e6
    assert not outcomes.censored[1:].any() and "covariance`" in outcomes.warning


def test_other_bad_outputs_are_named():
    assert "`covariance` is NaN" in measured(Coverage(), TRACK, changed(covariance=np.negative), trials=2).warning
    assert "only NaN" in measured(Nis(), TRACK, changed(innovation=lambda y: y * np.nan), trials=2).warning
    with pytest.raises(PluginError, match="filter returned an infinite `innovation`"):
        measured(Nis(), TRACK, changed(innovation=lambda y: y * np.inf), trials=2)


def returning_by_sample(outputs):
    @sample_by_sample
    class Filter:
        def update(self, z):
            return outputs(z[0])

    return Filter()


def test_a_shortened_name_is_completed():
    with pytest.raises(PluginError, match="Did you mean 'innovation_covariance'"):
        measured(Nis(), TRACK, returning_by_sample(lambda z: {"estimate": [z, 0], "innovation_cov": 1}), trials=2)


def test_the_cure_for_an_estimate_of_fewer_columns_works():
    with pytest.raises(PluginError, match=r"give 0, with any sigma.*components = \[0\]"):
        measured(RmsError(), TRACK, returning_by_sample(lambda z: {"estimate": z, "sigma": 1}), trials=2)
    padded = returning_by_sample(lambda z: {"estimate": [z, 0], "sigma": [1, 0]})
    for metric in (RmsError((0,)), Nees((0,))):
        assert mean_within(measured(metric, TRACK, padded, trials=20).values, 1)


def test_the_linear_model_does_not_load_numba():
    code = "import sys; from navbench.sim.gaussian import StateSpace; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_lone_max_on_whiteness_limits_both_signs(tmp_path):
    campaign = {
        "scenario": {"track": {"use": TRACK}},
        "algorithm": {"nervous": {"use": "gaussian.kalman", "process_factor": 300}},
        "requirement": [{"id": "W", "metric": "whiteness", "max": 0.1}],
    }
    entry = run(campaign, tmp_path, workers=0)["W"]
    assert (entry["verdict"], entry["min"], entry["estimate"] < -0.2) == ("fail", -0.1, True)


class Compass:
    """A heading near south, read with an error of a hundredth of a turn. Few trials come near the wrap."""

    noise_size = 21

    def __init__(self, turn=2 * np.pi, **declared):
        self.turn = turn
        vars(self).update(declared)

    def generate(self, noise, fault):
        heading = np.broadcast_to(0.3 + 0.07 * noise[:, :1], (len(noise), 20))
        read, true = ((angle - np.rint(angle)) * self.turn for angle in (heading + 0.01 * noise[:, 1:], heading))
        return Signals(read), Truth(values=true)


AS_READ = Returning(lambda signals: signals.values)


@pytest.mark.parametrize(
    "scenario",
    [
        Compass(angle_columns=(0,)),
        Compass(360, angle_columns=[0], truth_unit="deg"),
        Compass(400, angle_columns={0: 400}),
    ],
)
def test_declared_angles_wrap(scenario):
    outcomes = measured(RmsError(), scenario, AS_READ, trials=2000)
    assert mean_within(outcomes.values, (0.01 * scenario.turn) ** 2)
    assert not outcomes.warning


@pytest.mark.parametrize(("turn", "words"), [(2 * np.pi, "jumps by 2π"), (360, "{0: 360}")])
def test_an_undeclared_wrap_in_few_trials_is_named_beside_the_verdict(tmp_path, turn, words):
    requirement = {
        "id": "R",
        "scenario": Compass(turn),
        "algorithm": AS_READ,
        "metric": "rms_error",
        "max": 0.011 * turn,
    }
    assert any(words in text for text in run({"requirement": [requirement]}, tmp_path, workers=0)["R"]["scope"])


@pytest.mark.parametrize("sigma", [0.5, 2, 6, 100, 400])
def test_large_plain_errors_are_not_taken_for_wraps(sigma):
    scenario = StateSpace(0, 1, 1, sigma**2, 1)
    assert not measured(RmsError(), scenario, AS_READ).warning


@pytest.mark.parametrize(
    ("scenario", "words"),
    [(Compass(360, angle_columns=(0,)), "unit is not stated"), (Compass(angle_columns=(1,)), "0 to 0")],
)
def test_a_wrong_declaration_is_refused(scenario, words):
    with pytest.raises(InputError, match=words):
        measured(RmsError(), scenario, AS_READ)
