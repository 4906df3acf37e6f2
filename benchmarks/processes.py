"""CPU time of a call, and wall time and peak memory of a command."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

# A child's peak starts from its parent's, so a small process stands between pytest and the command.
_GO_BETWEEN = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_BYTES_A_UNIT = 1 if sys.platform == "darwin" else 1024


class Usage(NamedTuple):
    wall_s: float
    peak_mb: float


def best_cpu_s(function, rounds):
    """The least CPU time of one call, after a first call that compiles and fills caches."""
    function()
    times = []
    for _ in range(rounds):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def python_usage(*arguments, **environment):
    """The peak is that of the largest process, workers included."""
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, *map(str, arguments)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=os.environ | environment).stdout
    wall_s, peak = map(float, printed.split())
    return Usage(wall_s, peak * _BYTES_A_UNIT / 1e6)


def navbench_usage(*arguments, **environment):
    return python_usage("-m", "navbench.cli", *arguments, **environment)
