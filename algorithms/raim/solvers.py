"""Mixed LS-TLS for all satellites and for every subset that leaves one out, in four ways that agree to rounding."""

from typing import Literal, TypeAlias

import numpy as np

from ...sim.signals import Floats
from .batch_svd import solve_by_svd
from .downdate import solve_by_downdate
from .sequential import solve_sequentially
from .systems import Systems

Solver: TypeAlias = Literal["downdate", "sequential", "svd", "full_svd"]


def solve_subsets(systems: Systems, scale: float, solver: Solver) -> Floats:
    """(epochs, 1 + rows, 4 + clocks): first the whole set, then the set without each row. NaN where there is none.

    The columns are the smallest singular value squared, the position and the clocks, for the ranges times `scale`.
    What the two fast solvers cannot vouch for goes to the SVD.
    """
    epochs, rows, _ = systems.rows.shape
    columns = 4 + int(systems.clocks.max(initial=1))
    out = np.full((epochs, 1 + rows, columns), np.nan)
    a, factors = np.zeros((2, rows, columns))
    if solver == "downdate":
        left = solve_by_downdate(systems, scale, systems.new_fit(), out)
    elif solver == "sequential":
        left = solve_sequentially(systems, scale, a, np.zeros((rows, rows)), factors, out)
    else:
        left = epochs
    if left:
        ut = np.zeros((rows, rows)) if solver == "full_svd" else None
        solve_by_svd(systems, scale, a, factors, np.zeros((6, 4)), ut, out)
    return out
