"""Weighted least squares for a position and any number of clocks, with the clocks projected out.

Rows are [H | b]. Subtracting each clock's weighted mean row leaves a problem in the three position unknowns.
The kernels work on one epoch, whose first n rows are in use. A weight of 0 leaves a row out.

They are inlined, since a call takes as long as their arithmetic. Their callers allocate nothing, and the busiest of
them are compiled with the options of `without_reference_counts`.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.extending import register_jitable

from ...sim.signals import Floats, Integers

# A symmetric 3×3 matrix as L·diag(1/i)·Lᵀ: (l10, l20, l21, i0, i1, i2).
Factors: TypeAlias = tuple[float, float, float, float, float, float]
# A pivot this many times below the largest diagonal entry is rounding error.
_LARGEST_PIVOT_RATIO = 1e12


class Fit(NamedTuple):
    """Room for the results of one epoch.

    totals, means: each clock's sum of squared weights, and its mean row.
    centred: weight·(row − mean), (rows, 4).
    gains: the change of position for a unit change of each weighted range, (rows, 3).
    """

    totals: Floats
    means: Floats
    centred: Floats
    gains: Floats


def without_reference_counts() -> dict[str, Any]:
    """Options for `njit` that spare the counting of references to every row's view, which only costs time.

    The option is private to numba, and an unknown one is an error. So a numba that lacks it gets none.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    if hasattr(CPUTargetOptions, "_nrt"):
        return {"_nrt": False}
    return {}


def new_fit(rows: int, clocks: int) -> Fit:
    return Fit(np.zeros(clocks), np.zeros((clocks, 4)), np.zeros((rows, 4)), np.zeros((rows, 3)))


@register_jitable(error_model="numpy", forceinline=True, fastmath={"contract"})
def factor(m00: float, m10: float, m11: float, m20: float, m21: float, m22: float) -> Factors:
    """The factors of a positive definite matrix, however near to singular. For any other, the last of them is 0.

    The last pivot is taken as minor/p1, so that its division need not wait for that of p1.
    """
    if m00 > 0.0:
        i0 = 1.0 / m00
        l10, l20 = m10 * i0, m20 * i0
        p1, t = m11 - l10 * m10, m21 - l20 * m10
        minor = (m22 - l20 * m20) * p1 - t * t
        if p1 > 0.0 and minor > 0.0:
            i1 = 1.0 / p1
            return l10, l20, t * i1, i0, i1, p1 / minor
    return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0


@register_jitable(forceinline=True, fastmath={"contract"})
def solve(factors: Factors, g0: float, g1: float, g2: float) -> tuple[float, float, float]:
    l10, l20, l21, i0, i1, i2 = factors
    y1 = g1 - l10 * g0
    x2 = (g2 - l20 * g0 - l21 * y1) * i2
    x1 = y1 * i1 - l21 * x2
    return g0 * i0 - l10 * x1 - l20 * x2, x1, x2


@register_jitable(error_model="numpy", forceinline=True, fastmath={"contract"})
def centre(rows: Floats, weights: Floats, groups: Integers, n: int, fit: Fit) -> None:
    """Fill in `totals`, `means` and `centred`."""
    totals, means, centred, _ = fit
    for g in range(len(totals)):
        total = s0 = s1 = s2 = s3 = 0.0
        for i in range(n):
            if groups[i] == g:
                w2 = weights[i] * weights[i]
                total += w2
                s0, s1, s2, s3 = s0 + w2 * rows[i, 0], s1 + w2 * rows[i, 1], s2 + w2 * rows[i, 2], s3 + w2 * rows[i, 3]
        share = 1.0 / total if total > 0.0 else 0.0
        totals[g] = total
        means[g, 0], means[g, 1], means[g, 2], means[g, 3] = s0 * share, s1 * share, s2 * share, s3 * share
    for i in range(n):
        for j in range(4):
            centred[i, j] = weights[i] * (rows[i, j] - means[groups[i], j])


@register_jitable(forceinline=True, fastmath={"contract"})
def scatter(c: Floats, first: int, stop: int, j: int) -> tuple[float, float, float, float, float, float]:
    """The lower triangle of CᵀC, for the rows `first` to `stop` and the three columns from j."""
    m00 = m10 = m11 = m20 = m21 = m22 = 0.0
    for i in range(first, stop):
        c0, c1, c2 = c[i, j], c[i, j + 1], c[i, j + 2]
        m00, m10, m11 = m00 + c0 * c0, m10 + c1 * c0, m11 + c1 * c1
        m20, m21, m22 = m20 + c2 * c0, m21 + c2 * c1, m22 + c2 * c2
    return m00, m10, m11, m20, m21, m22


@register_jitable(forceinline=True, fastmath={"contract"})
def scatter_border(c: Floats, first: int, stop: int, j: int) -> tuple[float, float, float, float]:
    """The fourth row that goes with `scatter`."""
    g0 = g1 = g2 = beta = 0.0
    for i in range(first, stop):
        b = c[i, j + 3]
        g0, g1, g2, beta = g0 + b * c[i, j], g1 + b * c[i, j + 1], g2 + b * c[i, j + 2], beta + b * b
    return g0, g1, g2, beta


@register_jitable(forceinline=True, fastmath={"contract"})
def least_squares(rows: Floats, weights: Floats, groups: Integers, n: int, fit: Fit) -> bool:
    """Fill in all of `fit`. False if the geometry is singular."""
    centre(rows, weights, groups, n, fit)
    _, _, c, gains = fit
    m00, _, m11, _, _, m22 = m = scatter(c, 0, n, 0)
    _, _, _, i0, i1, i2 = factors = factor(*m)
    for i in range(n):
        gains[i, 0], gains[i, 1], gains[i, 2] = solve(factors, c[i, 0], c[i, 1], c[i, 2])
    return i2 > 0.0 and max(m00, m11, m22) * max(i0, i1, i2) < _LARGEST_PIVOT_RATIO


@register_jitable(error_model="numpy", forceinline=True, fastmath={"contract"})
def redundancy(fit: Fit, i: int, weight: float, group: int) -> float:
    """The share of an error on range i that shows in its own residual: 1 less its leverage."""
    totals, _, c, gains = fit
    return 1.0 - weight * weight / totals[group] - c[i, 0] * gains[i, 0] - c[i, 1] * gains[i, 1] - c[i, 2] * gains[i, 2]
