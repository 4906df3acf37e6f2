"""Givens rotations, Householder reflections and the steps that both factorising solvers share."""

import math

from numba.extending import register_jitable

from ...sim.signals import Floats
from .systems import Systems


@register_jitable(error_model="numpy")
def givens(a: float, b: float) -> tuple[float, float, float]:
    """(c, s, r) with c·a + s·b = r and c·b − s·a = 0."""
    r = math.sqrt(a * a + b * b)
    return (a / r, b / r, r) if r > 0.0 else (1.0, 0.0, 0.0)


@register_jitable(inline="always")
def rotate(a: Floats, i: int, k: int, first: int, stop: int, c: float, s: float) -> None:
    """Turn rows i and k, over the columns `first` to `stop`."""
    for j in range(first, stop):
        a[i, j], a[k, j] = c * a[i, j] + s * a[k, j], c * a[k, j] - s * a[i, j]


@register_jitable(error_model="numpy")
def reflect(a: Floats, row: int, rows: int, column: int, columns: int) -> float:
    """Clear a column below a[row, column], and apply that to the columns after it.

    The cleared part keeps the reflection's vector, whose first element is returned. That is 0 if there is none.
    """
    head, tail = a[row, column], 0.0
    for i in range(row + 1, rows):
        tail += a[i, column] * a[i, column]
    if tail == 0.0:
        return 0.0
    norm = math.copysign(math.sqrt(head * head + tail), head)
    head += norm
    share = 1.0 / (norm * head)
    for j in range(column + 1, columns):
        along = head * a[row, j]
        for i in range(row + 1, rows):
            along += a[i, column] * a[i, j]
        along *= share
        a[row, j] -= along * head
        for i in range(row + 1, rows):
            a[i, j] -= along * a[i, column]
    a[row, column] = -norm
    return head


@register_jitable
def augment(systems: Systems, e: int, scale: float, a: Floats) -> None:
    """Write epoch e as weighted rows [clock columns | H | scale·b]."""
    rows, weights, groups, _, counts, clocks = systems
    p = clocks[e]
    for i in range(counts[e]):
        w = weights[e, i]
        for g in range(p):
            a[i, g] = w if g == groups[e, i] else 0.0
        for j in range(3):
            a[i, p + j] = w * rows[e, i, j]
        a[i, p + 3] = w * scale * rows[e, i, 3]


@register_jitable(error_model="numpy")
def back_substitute(r: Floats, top: int, p: int, out: Floats) -> None:
    """The clocks, from R11·x1 = y1 − R12·x2. `out` holds (λ, x2, x1), and the triangle starts at row `top`."""
    for g in range(p - 1, -1, -1):
        rest = r[top + g, p + 3]
        for j in range(3):
            rest -= r[top + g, p + j] * out[1 + j]
        for j in range(g + 1, p):
            rest -= r[top + g, j] * out[4 + j]
        out[4 + g] = rest / r[top + g, g]
