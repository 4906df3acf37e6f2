"""A plug-in that breaks in one trial of many leaves that trial to `replay`."""

import re

import numpy as np
import pytest

from navbench.campaigns.harness import noise_streams
from navbench.sim import InputError, PluginError
from navbench.verification import replay
from support.engine import run_here

pytestmark = pytest.mark.usefixtures("no_plots")

LEVEL = 2.713  # one standard normal value in 300 lies above it
RAISES = f"""
class Mine:
    def score(self, signals):
        if (signals.values[:, 7] > {LEVEL}).any():
            raise ArithmeticError("no root")
        return 0 * signals.values
"""
GIVES_NAN = f"""
class Mine:
    def score(self, signals):
        return np.where((signals.values > {LEVEL}) & (np.arange(20) == 7), np.nan, 0.0)
"""
WORLD = """
from navbench.sim import Truth
class World:
    noise_size = 20
    def generate(self, noise, fault):
        return noise.copy(), Truth(values=noise)
"""


def noise(trials):
    return np.concatenate(list(noise_streams.noise_blocks(1, noise_streams.JUDGING, 20, 0, trials)))


@pytest.mark.parametrize(("source", "cause"), [(RAISES, "ArithmeticError"), (GIVES_NAN, "returned NaN")])
def test_the_error_names_the_trial_and_the_share_and_its_inputs_are_saved(tmp_path, source, cause):
    with pytest.raises(PluginError, match=cause) as raised:
        run_here(tmp_path, source=source)
    trial, broken, seen = (
        int(number.replace(",", ""))
        for number in re.search(r"was trial (\d+)\..* in (\d+) of ([\d,]+) trials", str(raised.value)).groups()
    )
    breaks = noise(seen)[:, 7] > LEVEL
    assert (trial, broken) == (breaks.argmax(), breaks.sum())
    assert f"navbench replay {tmp_path / 'out'} R1" in str(raised.value)
    assert "During handling" not in str(raised.value)
    assert np.array_equal(np.load(tmp_path / "out/broken_trial.npz")["values"][0], noise(seen)[trial])


def test_the_trial_replays_until_the_plug_in_is_mended(tmp_path):
    with pytest.raises(PluginError):
        run_here(tmp_path, {"metric": "missed_detection", "fault": [-9, 0.5], "max": 0.5}, source=RAISES)
    trial = (noise(1000)[:, 7] + 0.5 > LEVEL).argmax()
    with pytest.raises(PluginError, match=f"(?s)Trial {trial} of R1 breaks.*no root"):
        replay(tmp_path / "out", "R1", isolate=False)
    saved = np.loadtxt(tmp_path / f"out/replay/R1-trial{trial}.csv", delimiter=",", skiprows=1)
    assert saved[:, 1] == pytest.approx(noise(1000)[trial] + 0.5)
    with pytest.raises(InputError, match="ended at point 1 of R1"):
        replay(tmp_path / "out", "R2")
    mended = RAISES.replace(str(LEVEL), "99")
    (tmp_path / "mine.py").write_text(mended)
    assert replay(tmp_path / "out", "R1", isolate=False).trial == trial
    run_here(tmp_path, source=mended)
    assert not (tmp_path / "out/broken_trial.npz").exists()


def test_a_trial_that_only_a_search_reaches_is_kept_too(tmp_path):
    source = RAISES.replace(str(LEVEL), "6").replace("0 * signals.values", "signals.values / 7")
    with pytest.raises(PluginError, match=r"(?s)no root.*of a search"):
        run_here(tmp_path, {"max": 1e-9}, source=source)
    assert np.load(tmp_path / "out/broken_trial.npz")["values"][0, 7] > 6


@pytest.mark.parametrize("stream", ["probe", "check"])
def test_an_error_in_the_first_checks_is_traced_to_a_trial_that_judges(tmp_path, stream):
    level = next(noise_streams.noise_blocks(1, stream, 20, 0, 3))[:, 7].max() - 1e-9
    source = RAISES.replace(str(LEVEL), str(level)).replace("def score", "def estimate")
    top = {"scenario": {"walk": {"use": "mine.py:World"}}}
    with pytest.raises(PluginError, match=f"That was trial {(noise(1000)[:, 7] > level).argmax()}. So far"):
        run_here(tmp_path, {"metric": "rms_error"}, source=source + WORLD, top=top)
