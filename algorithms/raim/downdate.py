"""Every leave-one-out subset by a rank-one downdate of one scatter matrix: O(1) per subset."""

import math

from numba import njit

from ...sim.signals import Floats
from .eigen import smallest_eigenpair
from .projection import Fit, centre, scatter, scatter_border, without_reference_counts
from .systems import Systems


@njit(cache=True, error_model="numpy", fastmath={"contract"}, **without_reference_counts())
def solve_by_downdate(systems: Systems, scale: float, fit: Fit, out: Floats) -> int:
    """Fill `out` as `solvers.solve_subsets` describes. Returns how many problems are left for the SVD.

    D is the scatter of the centred rows. Without row k, whose centred form is c and whose weight w is part of its
    clock's total W = Σw², it is D − W/(W − w²)·c·cᵀ.
    """
    rows, weights, groups, _, counts, clocks = systems
    totals, means, c, _ = fit
    left, unit = 0, scale * scale
    for e in range(len(counts)):
        n = counts[e]
        if n == 0:
            continue
        centre(rows[e], weights[e], groups[e], n, fit)
        for i in range(n):
            c[i, 3] *= scale
        m00, m10, m11, m20, m21, m22 = m = scatter(c, 0, n, 0)
        g0, g1, g2, beta = border = scatter_border(c, 0, n, 0)
        trace = m00 + m11 + m22
        for k in range(-1, n):
            if k < 0:
                own, pull = -1, 0.0
                value, x0, x1, x2 = smallest_eigenpair(m, border, trace, beta, unit)
            else:
                own, w = groups[e, k], weights[e, k]
                rest = 1.0 / (totals[own] - w * w)
                gain = totals[own] * rest
                c0, c1, c2, c3 = c[k, 0], c[k, 1], c[k, 2], c[k, 3]
                u0, u1, u2, u3 = gain * c0, gain * c1, gain * c2, gain * c3
                value, x0, x1, x2 = smallest_eigenpair(
                    (m00 - u0 * c0, m10 - u1 * c0, m11 - u1 * c1, m20 - u2 * c0, m21 - u2 * c1, m22 - u2 * c2),
                    (g0 - u3 * c0, g1 - u3 * c1, g2 - u3 * c2, beta - u3 * c3),
                    gain * trace,
                    gain * beta,
                    unit,
                )
                pull = w * rest * (c3 - c0 * x0 - c1 * x1 - c2 * x2)  # of row k on its clock
            left += int(math.isnan(value))
            out[e, k + 1, 0], out[e, k + 1, 1], out[e, k + 1, 2], out[e, k + 1, 3] = value, x0, x1, x2
            for g in range(clocks[e]):
                clock = scale * means[g, 3] - means[g, 0] * x0 - means[g, 1] * x1 - means[g, 2] * x2
                out[e, k + 1, 4 + g] = clock - pull if g == own else clock
    return left
