"""Ranges to test on, and answers from LAPACK to test against."""

import numpy as np

from navbench.sim.raim import Pseudoranges, Ranges

SOLVERS = ("downdate", "sequential", "svd", "full_svd")
DUAL = ("gps", "galileo")


def simulate(trials, fault=0.0, seed=1, **settings):
    scenario = Pseudoranges(**settings)
    return scenario.generate(np.random.default_rng(seed).standard_normal((trials, scenario.noise_size)), fault)


def one_epoch(values, geometry, sigma_m=1.0, clocks=0):
    values = np.asarray(values, dtype=float)[None, None]
    sigma_m, clocks = (np.broadcast_to(part, values.shape) for part in (sigma_m, clocks))
    return Ranges(values, geometry=np.asarray(geometry, dtype=float)[None, None], sigma_m=sigma_m, clocks=clocks)


def weighted_system(ranges, trial, without=()):
    """(A, b) of a trial's first epoch, with the clock columns first."""
    kept = np.setdiff1d(np.flatnonzero(ranges.present[trial, 0]), without)
    clocks, weights = ranges.clocks[trial, 0, kept], 1 / ranges.sigma_m[trial, 0, kept]
    design = np.column_stack([clocks[:, None] == np.unique(clocks), ranges.geometry[trial, 0, kept]])
    return design * weights[:, None], ranges.values[trial, 0, kept] * weights


def lapack_tls(design, b, scale):
    """(statistic, position, clocks) by mixed LS-TLS."""
    p = design.shape[1] - 3
    r = np.linalg.qr(np.vstack([np.column_stack([design, scale * b]), np.zeros(p + 4)]), mode="r")
    _, singular, vt = np.linalg.svd(r[p:, p:])
    x = -vt[3, :3] / vt[3, 3]
    return (singular[3] / scale) ** 2, x / scale, np.linalg.solve(r[:p, :p], r[:p, -1] - r[:p, p:-1] @ x) / scale
