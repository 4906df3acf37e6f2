"""Start-up, memory and scaling of whole runs, each in processes of its own."""

import os
import subprocess
import time

import pytest

from engine.support import NAVBENCH, write_campaign


def wall_s_and_peak_mb(*arguments, **environment):
    """The peak is that of the largest process, workers included."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [*NAVBENCH, *map(str, arguments)], stdout=subprocess.DEVNULL, env=os.environ | environment
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def cusum_run(folder, trials, workers):
    path = write_campaign(
        folder,
        {"max": 0.1, "min_trials": trials},
        scenario={"noise": {"use": "gaussian.shift", "epochs": 200}},
        algorithm={"chart": {"use": "gaussian.cusum", "h": 9}},
    )
    return wall_s_and_peak_mb("run", path, "--out", folder / "out", "--workers", workers, "--fresh")


def test_help(benchmark, figure):
    benchmark.pedantic(wall_s_and_peak_mb, ("--help",), rounds=5)
    figure("engine: `navbench --help` (s)", benchmark.stats["median"], at_most=0.5)


def test_memory_does_not_grow(tmp_path, benchmark, figure):
    cusum_run(tmp_path, 2**10, 0)  # compiles
    small = cusum_run(tmp_path, 2**18, 0)[1]
    large = benchmark.pedantic(cusum_run, (tmp_path, 2**22, 0), rounds=1)[1]
    figure("engine: peak memory, 4 million trials (MB)", large, at_most=1000)
    figure("engine: the same over that of 16 times fewer trials", large / small, at_most=1.1)


def test_two_workers(tmp_path, benchmark, figure):
    one = cusum_run(tmp_path, 2**24, 1)[0]
    two = benchmark.pedantic(cusum_run, (tmp_path, 2**24, 2), rounds=1)[0]
    figure("engine: two workers, times the speed of one", one / two, at_least=1.7)


@pytest.mark.parametrize(
    ("name", "target_s"),
    [
        ("gbas", 60),
        ("raim", None),
        ("displacement", None),
        ("seismometer", None),
        ("inertial", 120),
        ("gaussian", None),
    ],
)
def test_campaign_with_compilation(name, target_s, tmp_path, benchmark, figure):
    arguments, cold = ("run", name, "--out", tmp_path, "--workers", 2), {"NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    wall_s, peak_mb = benchmark.pedantic(wall_s_and_peak_mb, arguments, cold, rounds=1)
    figure(f"{name}: campaign on two cores, with compilation (s)", wall_s, at_most=target_s)
    figure(f"{name}: campaign's largest process (MB)", peak_mb, at_most=1000)
