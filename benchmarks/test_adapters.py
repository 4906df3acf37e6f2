"""What the adapters cost beside the same loop written by hand."""

import ctypes
import os

import numpy as np
import pytest

from navbench.algorithms import Command, CStep, Fmu, sample_by_sample
from navbench.sim import Signals
from support.compiled import compiled, cusum_fmu, needs_compiler, needs_fmpy, needs_octave
from support.engine import ROOT

EXAMPLES = ROOT / "examples"
# In a file of its own, so that the compiler calls the two functions as any user of the library would.
LOOP = """
#include <stddef.h>
#include "cusum.h"
void loop(const double *values, size_t trials, size_t epochs, double *score) {
    for (size_t trial = 0; trial < trials; trial++) {
        Cusum state;
        cusum_init(&state, 0.5, 13.5);
        for (size_t epoch = 0; epoch < epochs; epoch++)
            *score++ = cusum_step(&state, *values++);
    }
}
"""


def signals(trials, epochs):
    return Signals(np.random.default_rng(1).standard_normal((trials, epochs)))


@needs_compiler
@pytest.mark.parametrize(("trials", "epochs"), [(4096, 16), (256, 1000)])
def test_c_step_against_the_loop_in_c(speedup, figure, tmp_path, trials, epochs):
    example, batch = EXAMPLES / "c_step", signals(trials, epochs)
    library = compiled(tmp_path, LOOP, example / "cusum.c", f"-I{example}", "-O2", "-Wl,-Bsymbolic")
    monitor = CStep(library, "cusum_init", "cusum_step", example / "cusum.h", parameters={"k": 0.5, "h": 13.5})
    loop = ctypes.CDLL(str(library)).loop
    loop.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t, ctypes.c_void_p]

    def in_c():
        score = np.empty((trials, epochs))
        loop(batch.values.ctypes.data, trials, epochs, score.ctypes.data)
        return score

    np.testing.assert_array_equal(monitor.score(batch).score, in_c())
    ratio = speedup(lambda: monitor.score(batch), in_c, rounds=50, peer_rounds=50)
    figure(f"adapters: c_step over the same loop in C, {epochs} epochs", 1 / ratio, at_most=1.3)


@needs_fmpy
def test_fmu_against_the_simulation_of_fmpy(speedup, figure, tmp_path):
    import fmpy

    file, batch = cusum_fmu(tmp_path, 2), signals(16, 1000)
    monitor, folder = Fmu(file, outputs={"score": "cusum"}), fmpy.extract(file, tmp_path / "unpacked")
    description = fmpy.read_model_description(folder)
    series = np.rec.fromarrays([np.arange(1000.0), batch.values[0]], names="time,u")

    def simulated():
        options = {"stop_time": 1000, "output_interval": 1, "input": series, "output": ["cusum"]}
        return fmpy.simulate_fmu(folder, model_description=description, set_stop_time=False, **options)["cusum"][1:]

    np.testing.assert_allclose(monitor.score(batch).score[0], simulated())
    figure(
        "adapters: fmu, times as fast as FMPy's simulate_fmu",
        speedup(lambda: monitor.score(batch), simulated, work_ratio=16),
        at_least=100,
    )


def test_sample_by_sample_against_a_new_object_per_trial(speedup, figure):
    @sample_by_sample
    class Cusum:
        def __init__(self):
            self.total = 0.0

        def update(self, sample):
            self.total = max(0.0, self.total + sample - 0.5)
            return self.total / 13.5

    batch = signals(1024, 100)
    ratio = speedup(
        lambda: Cusum().score(batch),
        lambda: np.array([list(map(Cusum().update, row)) for row in batch.values.tolist()]),
    )
    figure("adapters: sample_by_sample over a loop written by hand", 1 / ratio)


@needs_octave
def test_one_call_of_octave(benchmark, figure):
    command = "octave-cli", "monitor.m", "{input}", "{output}"
    monitor = Command(command, parameters={"k": 0.5, "h": 13.5}, folder=EXAMPLES / "octave")
    batch, before = signals(256, 16), sum(os.times()[:4])
    benchmark.pedantic(monitor.score, (batch,), rounds=5)
    figure("adapters: CPU time of one call of Octave (s)", (sum(os.times()[:4]) - before) / 5)
