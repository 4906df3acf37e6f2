"""The TLS solvers against LAPACK and Pearson's points, and the steps that they are made of."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba.core.cpu import CPUTargetOptions

from navbench.algorithms.raim import Tls, Wls
from navbench.algorithms.raim.downdate import solve_by_downdate
from navbench.algorithms.raim.eigen import smallest_eigenpair
from navbench.algorithms.raim.golub_kahan import singular_values
from navbench.algorithms.raim.projection import without_reference_counts
from navbench.algorithms.raim.sequential import delete_row, insert_row, solve_sequentially
from navbench.algorithms.raim.solvers import solve_subsets
from navbench.algorithms.raim.systems import pack
from navbench.campaigns import count_flops
from support.raim_problems import DUAL, SOLVERS, lapack_tls, one_epoch, simulate, weighted_system

SKIES = [
    {"satellites": 5},
    {"satellites": 8},
    {"satellites": 8, "constellations": DUAL},
    {"constellations": DUAL},
    {"satellites": 40},
]


@pytest.mark.parametrize("sky", SKIES, ids=str)
@pytest.mark.parametrize(("fault", "scale"), [(0, 1e-5), (1000, 1e-5), (3e5, 1e-5), (0, 1.0), (1000, 1.0)])
def test_every_subset_matches_lapack(sky, fault, scale):
    ranges, _ = simulate(6, fault, span_h=3, **sky)
    found = [Tls(solver, scale).subsets(ranges) for solver in SOLVERS]
    compared = 0
    for trial, channel in np.argwhere(np.isfinite(found[0].statistic[:, 0])):
        if np.bincount(ranges.clocks[trial, 0, ranges.present[trial, 0]], minlength=1).min() < 2:
            continue
        expected = lapack_tls(*weighted_system(ranges, trial, [channel]), scale)
        for subsets in found:
            statistic, position_m, clock_m = (part[trial, 0, channel] for part in subsets)
            assert statistic == pytest.approx(expected[0], rel=1e-7, abs=1e-7)
            ours, theirs = np.r_[position_m, clock_m], np.r_[expected[1], expected[2]]
            assert np.abs(ours - theirs).max() < 1e-8 * (1 + np.abs(theirs).max())
        compared += 1
    assert compared >= 20


@pytest.mark.parametrize("solver", SOLVERS)
def test_pearsons_points(solver):
    x = [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4]
    y = [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]
    # Two more columns, long and orthogonal to everything, make the line a problem in three unknowns. An eleventh
    # point is the one that the subset leaves out.
    spare = 9 * np.linalg.qr(np.column_stack([np.ones(10), x, y]), mode="complete")[0][:, 3:5]
    geometry = np.vstack([np.column_stack([x, spare]), [1, 2, 3]])
    subsets = Tls(solver, scale_per_m=1.0).subsets(one_epoch([*y, 0], geometry))
    assert subsets.clock_m[0, 0, 10, 0] == pytest.approx(5.784044, abs=1e-6)
    assert subsets.position_m[0, 0, 10] == pytest.approx([-0.545561, 0, 0], abs=1e-6)
    least_squares = Tls(solver).subsets(one_epoch([*y, 0], geometry))
    assert least_squares.position_m[0, 0, 10, 0] == pytest.approx(-0.539577, abs=1e-6)


@pytest.mark.parametrize("fault", [0, 1000])
def test_the_fast_solvers_need_no_svd_in_the_papers_case(fault):
    systems = pack(simulate(300, fault, satellites=8)[0])
    out, (a, rb) = np.empty((300, 9, 5)), np.empty((2, 8, 5))
    assert solve_by_downdate(systems, 1e-5, systems.new_fit(), out) == 0
    assert solve_sequentially(systems, 1e-5, a, np.empty((8, 8)), rb, out) == 0


def test_q_r_and_b_stay_a_factorisation_of_each_subset():
    n, p = 9, 2
    a, qt, rb = np.random.default_rng(1).standard_normal((n, p + 4)), np.zeros((n, n)), np.zeros((n, p + 4))
    for row in reversed(range(n)):
        insert_row(qt, rb, row, n, p, row, a, row)
    np.testing.assert_allclose(qt.T @ rb, a, atol=1e-13)
    for k in range(n):
        delete_row(qt, rb, min(k, 1), n, p, k)
        if k:
            insert_row(qt, rb, 1, n, p, k - 1, a, 0)
        q = np.delete(qt[1:], k, axis=1).T
        np.testing.assert_allclose(q.T @ q, np.eye(n - 1), atol=1e-13)
        np.testing.assert_allclose(q @ rb[1:], np.delete(a, k, axis=0), atol=1e-13)
        assert np.abs(np.tril(rb[1:, :p], -1)).max() < 1e-13


# Small whole numbers give zero columns, repeated singular values and every rank.
@given(arrays(float, (6, 4), elements=st.integers(-2, 2), fill=st.just(0.0)), st.sampled_from([1.0, 1e-8]))
def test_golub_kahan_against_lapack(matrix, last_scale):
    matrix = matrix * [1, 1, 1, last_scale]
    d, vt = np.empty(4), np.empty((4, 4))
    assert singular_values(matrix.copy(), 0, 6, 0, d, np.empty(4), vt)
    np.testing.assert_allclose(np.sort(np.abs(d))[::-1], np.linalg.svd(matrix, compute_uv=False), atol=1e-13)
    np.testing.assert_allclose(vt.T * d**2 @ vt, matrix.T @ matrix, atol=1e-12)
    np.testing.assert_allclose(vt @ vt.T, np.eye(4), atol=1e-13)
    ut = np.empty((6, 6))
    assert singular_values(matrix.copy(), 0, 6, 0, d, np.empty(4), vt, ut)
    np.testing.assert_allclose(ut[:4].T * d @ vt, matrix, atol=1e-12)
    np.testing.assert_allclose(ut @ ut.T, np.eye(6), atol=1e-13)


def test_the_eigenpair_is_the_smallest_or_is_refused():
    rng, answered = np.random.default_rng(1), 0
    for _ in range(500):
        rows = rng.standard_normal((6, 4)) * 10 ** rng.uniform(-1, 1, 4)
        d = rows.T @ rows
        value, *x = smallest_eigenpair(tuple(d[np.tril_indices(3)]), tuple(d[3]), np.trace(d[:3, :3]), d[3, 3], 1.0)
        if not np.isnan(value):
            values, vectors = np.linalg.eigh(d)
            assert value == pytest.approx(values[0], abs=1e-12 * values[3])
            np.testing.assert_allclose(x, -vectors[:3, 0] / vectors[3, 0], rtol=1e-7, atol=1e-9)
            answered += 1
    assert 100 < answered < 500


def test_counted_kernels_give_the_compiled_answer_and_grow_as_their_orders_say():
    totals = {solver: [] for solver in SOLVERS}
    for n in (6, 10, 14, 18):
        systems = pack(simulate(1, satellites=n, span_h=1)[0])
        for solver in SOLVERS:
            flops = count_flops(solve_subsets, systems, 1e-5, solver)
            np.testing.assert_allclose(flops.result, solve_subsets(systems, 1e-5, solver), rtol=1e-9, atol=1e-14)
            totals[solver].append(flops.total)
    # Turning Q costs 6 flops for each of n² cells, in each of n subsets.
    assert np.diff(totals["sequential"], 3)[0] == pytest.approx(6 * 6 * 4**3, rel=0.1)
    # Multiplying out U costs 4 flops for each of n² cells and each of four reflections.
    left_vectors = np.subtract(totals["full_svd"], totals["svd"])
    assert np.diff(left_vectors, 3)[0] == pytest.approx(6 * 16 * 4**3, rel=0.25)
    assert totals["downdate"][3] / 18 == pytest.approx(totals["downdate"][1] / 10, rel=0.15)
    assert totals["downdate"][0] < totals["sequential"][0] < totals["svd"][0]
    assert totals["sequential"][3] > totals["svd"][3]


@pytest.mark.parametrize(("monitor", "released"), [(Tls(), 2008), (Tls("sequential"), 6795), (Wls(), 1277)])
def test_no_monitor_takes_more_flops_than_in_a_released_baseline(monitor, released):
    ranges, _ = simulate(1, satellites=8, span_h=1)
    monitor.score(ranges)  # thresholds are computed once, and not counted
    assert count_flops(monitor.score, ranges).total <= released


def test_a_numba_without_its_private_option_still_compiles(monkeypatch):
    for options in CPUTargetOptions.__mro__:
        if "_nrt" in vars(options):
            monkeypatch.delattr(options, "_nrt")
    assert numba.njit(**without_reference_counts())(lambda x: x + 1)(1) == 2
