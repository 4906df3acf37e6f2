import numpy as np
import pytest

from navbench.verification.report import plotting
from navbench.verification.report.samples import Trace
from navbench.verification.report.trace_panel import trace_panel


def drawn(lines, is_score=False):
    epochs = len(next(iter(lines.values())))
    draw, caption = trace_panel(Trace(np.arange(epochs), "epoch", lines, np.ones(epochs, bool), None, is_score), "It")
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
