"""Strapdown and the loose filter beside pyins, on the same ten minutes at 100 Hz, and the memory of long trials."""

import subprocess
import sys

import numpy as np
import pytest

from navbench.algorithms.inertial import Loose, Strapdown
from navbench.sim.inertial import Survey

LONG_TRIALS = """
title = "A thousand one-hour flights"
[scenario.flight]
use = "inertial.survey"
duration_s = 3600
rate_hz = 100
[algorithm.smoother]
use = "inertial.tight"
smooth = true
[[measurement]]
id = "error"
metric = "inertial.error"
max_trials = 1000
"""
# The peak of this process alone: ru_maxrss would start from that of the process that spawned it.
PEAK_KB = """
import re, sys
from navbench.verification import run
assert run(sys.argv[1], sys.argv[2], workers=0)["error"]["trials"] == 1000
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.fixture(scope="module")
def flight():
    scenario = Survey(duration_s=600, rate_hz=100, lever_arm_m=(0, 0, 0))
    return scenario.generate(np.random.default_rng(1).standard_normal((1, scenario.noise_size)), 0.0)[0]


@pytest.fixture(scope="module")
def peer():
    pytest.importorskip("pyins")
    from inertial import pyins_adapter

    return pyins_adapter


def test_strapdown(flight, peer, speedup, figure):
    # pyins is spared its coning and sculling corrections, which it takes beforehand.
    start, increments = peer.start(flight), peer.increments(flight)
    ratio = speedup(lambda: Strapdown(False).estimate(flight), lambda: peer.integrate(start, increments), rounds=20)
    figure("inertial: strapdown, samples a second over pyins'", ratio, at_least=3)


def test_loose_filter(flight, peer, speedup, figure):
    increments = peer.increments(flight)
    ratio = speedup(lambda: Loose().estimate(flight), lambda: peer.loose(flight, increments), peer_rounds=1)
    figure("inertial: loose filter, speed over pyins", ratio, at_least=100)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory_of_a_thousand_hours(tmp_path, benchmark, figure):
    (tmp_path / "long.toml").write_text(LONG_TRIALS)
    command = [sys.executable, "-c", PEAK_KB, tmp_path / "long.toml", tmp_path / "run"]
    done = benchmark.pedantic(lambda: subprocess.run(command, check=True, capture_output=True), rounds=1)
    figure("inertial: 1,000 one-hour trials, peak memory (MB)", int(done.stdout.split()[-1]) / 1024, at_most=1000)
