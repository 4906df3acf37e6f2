"""Every built-in scenario that can be lengthened gives a window of the time that is asked for, from the same start."""

import numpy as np
import pytest

from navbench.sim import InputError
from support.engine import plugin

SCENARIOS = [
    ("gbas.station", {}, 15),
    ("gbas.station", {"watch": "fault"}, 400),
    ("raim.pseudoranges", {"epochs": 3, "onset": 2, "interval_s": 0.1}, 0.3),
    ("displacement.station", {}, 100 * 86_400),
    ("displacement.network", {}, 400 * 86_400),
    ("seismometer.sine", {"duration_s": 1}, 3),
    ("inertial.rest", {"duration_s": 5, "onset_s": 2}, 9),
    ("inertial.gravity_line", {"duration_s": 9, "onset_s": 2}, 12),
]


def window(scenario):
    signals, truth = scenario.generate(np.zeros((1, scenario.noise_size)), 0.0)
    watched = truth.watched(1, signals.values.shape[1])[0]
    return watched.argmax(), watched.sum() * signals.interval_s


@pytest.mark.parametrize(("name", "keys", "duration_s"), SCENARIOS)
def test_the_window_lasts_as_long_as_asked(name, keys, duration_s):
    scenario = plugin("scenario", name, **keys).build()
    assert window(scenario.lasting(duration_s)) == (window(scenario)[0], pytest.approx(duration_s))


def test_an_outage_is_not_lengthened():
    with pytest.raises(InputError, match="outage"):
        plugin("scenario", "inertial.rest", outage_s=5).build().lasting(60)
