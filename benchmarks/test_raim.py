"""The TLS solvers against numpy's batched SVD of the same subsets, and the world map of availability."""

import time
import tracemalloc

import numpy as np
import pytest

from navbench.algorithms.raim import Araim, Tls
from navbench.algorithms.raim.solvers import solve_subsets
from navbench.algorithms.raim.systems import pack
from navbench.campaigns.harness.algorithm import CheckedAlgorithm
from navbench.sim.raim import Pseudoranges
from navbench.verification.domains.raim.availability import Service

SCALE, SUBSETS = Tls().scale_per_m, 24_000


@pytest.fixture(scope="module", params=[8, 12, 30])
def problem(request):
    """Ranges with a 1,000 m bias, their systems, and numpy's SVD of the subsets, which are centred beforehand."""
    n = request.param
    scenario = Pseudoranges(satellites=n)
    ranges, _ = scenario.generate(np.random.default_rng(1).standard_normal((SUBSETS // n, scenario.noise_size)), 1000.0)
    systems = pack(ranges)
    kept = np.array([np.delete(np.arange(n), k) for k in range(n)])
    rows, weights = systems.rows[:, kept] * [1, 1, 1, SCALE], systems.weights[:, kept, None]
    blocks = weights * (rows - (weights**2 * rows).sum(axis=2, keepdims=True) / (weights**2).sum(axis=2, keepdims=True))

    def numpy_svd():
        return np.linalg.svd(blocks, full_matrices=False)

    vectors = numpy_svd().Vh[:, :, 3]
    for solver in ("downdate", "sequential", "svd", "full_svd"):
        ours = solve_subsets(systems, SCALE, solver)[:, 1:, 1:4]
        np.testing.assert_allclose(ours / SCALE, -vectors[..., :3] / vectors[..., 3:] / SCALE, atol=1e-6)
    return n, ranges, systems, numpy_svd


@pytest.mark.parametrize("solver", ["downdate", "sequential", "svd", "full_svd"])
def test_against_numpy(problem, solver, speedup, figure):
    n, _, systems, numpy_svd = problem
    ratio = speedup(lambda: solve_subsets(systems, SCALE, solver), numpy_svd)
    figure(
        f"raim: {solver} kernel over numpy's SVD, {n} satellites", ratio, at_least=30 if solver == "downdate" else None
    )


def test_the_whole_monitor_against_numpy(problem, speedup, figure):
    n, ranges, _, numpy_svd = problem
    ratio = speedup(lambda: Tls().score(ranges), numpy_svd, rounds=50)
    figure(f"raim: all of raim.tls over numpy's SVD alone, {n} satellites", ratio, at_least=35)


@pytest.mark.parametrize("rival", ["svd", "full_svd"])
def test_sequential_against_our_svd(problem, rival, speedup, figure):
    n, _, systems, _ = problem
    ratio = speedup(lambda: solve_subsets(systems, SCALE, "sequential"), lambda: solve_subsets(systems, SCALE, rival))
    figure(f"raim: sequential kernel over our {rival} kernel, {n} satellites", ratio)


def test_a_world_map_of_a_day(benchmark, figure):
    """The peer is MAAST for ARAIM 2, which took 12 ms per geometry under Octave. It is not run here."""
    scenario = Pseudoranges(constellations=("gps", "galileo"), errors="airborne", satellite_m=2 / 3)
    subject = CheckedAlgorithm("araim", Araim(constellation_prior=1e-4, nominal_bias_m=0.75, extra_variance_m2=5 / 9))
    Service(grid_deg=90).survey(scenario, subject)
    start = time.process_time()
    survey = benchmark.pedantic(Service(grid_deg=10, step_s=300).survey, (scenario, subject), rounds=1)
    seconds = time.process_time() - start
    figure("raim: a 10° map of a day at 300 s, GPS and Galileo, CPU seconds", seconds, at_most=10)
    figure("raim: the same per geometry, µs", 1e6 * seconds / np.prod(survey.world.shape))
    tracemalloc.start()
    Service(grid_deg=10, step_s=300).survey(scenario, subject)
    figure("raim: peak memory of that map's arrays, MB", tracemalloc.get_traced_memory()[1] / 1e6, at_most=700)
    tracemalloc.stop()
