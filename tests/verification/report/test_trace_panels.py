import numpy as np
import pytest

from navbench.sim import PluginError
from navbench.verification.report import evidence_plots, plotting
from navbench.verification.report.samples import Trace
from navbench.verification.report.trace_panel import trace_panel
from support.engine import run_here


def drawn(lines, is_score=False, **more):
    epochs = len(next(iter(lines.values())))
    draw, caption = trace_panel(
        Trace(np.arange(epochs), "epoch", lines, np.ones(epochs, bool), None, is_score, **more), "It"
    )
    panel = plotting.new_panels(1)[1][0]
    draw(panel)
    return panel, caption


def test_a_trial_of_one_epoch_is_a_bar_for_each_test():
    panel, _ = drawn({"up": np.array([0.4]), "down": np.array([1.2]), "off": np.array([-np.inf])}, is_score=True)
    assert [bar.get_height() for bar in panel.patches[:2]] == [0.4, 1.2]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["up", "down", "off"]


@pytest.mark.parametrize(("spike", "is_close_up"), [(0.0, True), (5.0, False)])
def test_only_a_steady_tone_is_shown_close_up(spike, is_close_up):
    values = np.sin(0.3 * np.arange(10_000))
    values[4000] += spike
    panel, caption = drawn({"": values})
    assert ("last 100 samples" in caption) == (panel.lines[0].get_xdata()[0] == 9900) == is_close_up


def test_a_long_trial_is_cut_soon_after_the_alarm_that_was_timed():
    panel, caption = drawn({"": np.arange(4000) / 100}, is_score=True, first_alarm=100)
    assert panel.lines[0].get_xdata()[-1] == 124 and "first alarm" in caption


TRACKER = """
from navbench.campaigns import Outcomes
from navbench.sim import Signals, Truth


class Plane:
    noise_size, truth_unit = 20, "m"

    def generate(self, noise, fault):
        values = noise.reshape(-1, 10, 2) * [0.001, 5.0]
        return Signals(values), Truth(values=np.zeros_like(values))


class Mine:
    def estimate(self, signals):
        return signals.values


class Last:
    def measure(self, batch):
        return batch.estimate.values[:, -1, 1]


class Shortened:
    def measure(self, batch):
        return Outcomes(batch.estimate.values[:, -1, 1], by_epoch=batch.estimate.values[:, 4:, 1])


class score:
    def measure(self, batch):
        return Outcomes(batch.estimate.values[:, -1, 1], by_epoch=batch.estimate.values[:, :, 1])


class Signed:
    kind = "rms"

    def measure(self, batch):
        return Outcomes(batch.estimate.values[:, -1, 1] ** 2, by_epoch=batch.estimate.values[:, :, 1])
"""


@pytest.fixture
def worst_trial(tmp_path, monkeypatch):
    def of(metric):
        traces = []
        monkeypatch.setattr(evidence_plots, "plots_for", lambda *arguments: traces.append(arguments[-1]) or [])
        top = {"scenario": {"plane": {"use": "mine.py:Plane"}}}
        entry = run_here(tmp_path, {"metric": metric, "max": 1e6}, source=TRACKER, top=top)["R1"]
        return entry, traces[0]

    return of


def test_the_worst_trial_of_an_estimator_shows_the_error_that_was_measured(worst_trial):
    entry, trace = worst_trial("rms_error")
    assert trace.label == "rms_error (m)"
    assert np.sqrt(np.mean(trace.lines[""] ** 2)) == pytest.approx(
        entry["points"][0]["details"]["histogram"]["to"], 1e-5
    )


@pytest.mark.parametrize("metric", ["mine.py:Last", "flops"])
def test_no_trial_is_shown_that_need_not_explain_the_metric(worst_trial, metric):
    assert worst_trial(metric)[1] is None


@pytest.mark.parametrize(
    ("metric", "said"), [("Shortened", r"shape \(5, 6\); expected .* = \(5, 10\)"), ("Signed", "must hold squares")]
)
def test_values_by_epoch_that_would_be_misdrawn_are_refused(worst_trial, metric, said):
    with pytest.raises(PluginError, match=said):
        worst_trial(f"mine.py:{metric}")


def test_a_metric_that_is_named_score_gets_no_threshold(worst_trial):
    trace = worst_trial("mine.py:score")[1]
    assert trace.label == "score" and not trace.is_score


def test_a_start_outside_the_window_does_not_set_the_scale():
    errors = np.append([70.0, 20.0], np.full(8, 2.0))
    panel = plotting.new_panels(1)[1][0]
    trace_panel(Trace(np.arange(10), "epoch", {"": errors}, errors < 10, None, False), "It")[0](panel)
    assert panel.get_ylim() == (0, 4)
