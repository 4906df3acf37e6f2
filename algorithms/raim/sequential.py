"""Jeon's sequential method: each subset's QR factors come from the last one's, by Givens rotations.

`rb` holds [R | B] = Qᵀ·[clock columns | H | b] and `qt` holds Qᵀ, both in their rows from `top` on, so a new first row
needs no copying. Q's rows stay in the order of the satellites: permuting them changes neither R nor B.
"""

import math

from numba import njit
from numba.extending import register_jitable

from ...sim.signals import Floats
from .eigen import smallest_eigenpair
from .orthogonal import augment, back_substitute, givens, rotate
from .projection import scatter, scatter_border
from .systems import Systems


@register_jitable(error_model="numpy")
def delete_row(qt: Floats, rb: Floats, top: int, n: int, p: int, satellite: int) -> None:
    """Turn the satellite's row of Q into e1. The factors without it are then those from `top` + 1 on.

    The satellite before it is the one that is out already. Neither's row of Q needs turning.
    """
    carried = qt[n - 1, satellite]
    for i in range(n - 2, top - 1, -1):
        c, s, carried = givens(qt[i, satellite], carried)
        rotate(qt, i, i + 1, 0, satellite - 1, c, s)
        rotate(qt, i, i + 1, satellite + 1, n, c, s)
        rotate(rb, i, i + 1, min(i - top, p), p + 4, c, s)
        qt[i + 1, satellite] = 0.0


@register_jitable(error_model="numpy")
def insert_row(qt: Floats, rb: Floats, top: int, n: int, p: int, satellite: int, a: Floats, first: int) -> None:
    """Put the satellite's row of `a` at `top`, and restore the triangle. Q has rows for the satellites from `first`."""
    for j in range(n):
        qt[top, j] = 1.0 if j == satellite else 0.0
    for j in range(p + 4):
        rb[top, j] = a[satellite, j]
    for j in range(min(p, n - 1 - top)):
        i = top + j
        c, s, rb[i, j] = givens(rb[i, j], rb[i + 1, j])
        rb[i + 1, j] = 0.0
        rotate(rb, i, i + 1, j + 1, p + 4, c, s)
        rotate(qt, i, i + 1, first, n, c, s)


@njit(cache=True, error_model="numpy")
def solve_sequentially(systems: Systems, scale: float, a: Floats, qt: Floats, rb: Floats, out: Floats) -> int:
    """Fill `out` as `solvers.solve_subsets` describes. Returns how many problems are left for the SVD."""
    left, unit = 0, scale * scale
    for e in range(len(systems.counts)):
        n, p = systems.counts[e], systems.clocks[e]
        if n == 0:
            continue
        augment(systems, e, scale, a)
        for i in range(n - 1, -1, -1):
            insert_row(qt, rb, i, n, p, i, a, i)
        for k in range(-1, n):
            top = min(k + 1, 1)
            if k >= 0:
                delete_row(qt, rb, min(k, 1), n, p, k)
            if k >= 1:
                insert_row(qt, rb, top, n, p, k - 1, a, 0)
            m, border = scatter(rb, top + p, n, p), scatter_border(rb, top + p, n, p)
            found = out[e, k + 1]
            found[0], found[1], found[2], found[3] = smallest_eigenpair(m, border, m[0] + m[2] + m[5], border[3], unit)
            back_substitute(rb, top, p, found)
            left += int(math.isnan(found[0]))
    return left
