"""Finds the first state of a recording from its own fixes: the filter is tried from eight headings, and smoothed back.

No heading is taken from the course, so it holds for any mounting and for vehicles that move sideways. These
functions take signals of one trial whose first epoch has a fix.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...sim.earth import ROTATION_RAD_PER_S
from ...sim.inertial.error_model import DEG_PER_H
from ...sim.inertial.frames import ARCSEC, euler_from_matrix, matrix_from_euler, matrix_from_vector
from ...sim.inertial.signals import InertialSignals
from ...sim.signals import Floats, Integers
from ...sim.units import STANDARD_GRAVITY_M_PER_S2
from .mechanisation import states_from_rows
from .passes import DivergedError, forward_passes, smooth_back

_HEADINGS = 8
_LEVELLING_S, _LEVELLING_RAD = 2.0, math.radians(5)
_SHORTEST_REST_S, _REST_MARGIN_S = 5, 3
_MOVING_M_PER_S, _MOVING_SIGMAS, _SLOPE_S = 0.5, 5.0, 2.0
# Past this normalised square, for each degree of freedom, an innovation counts as an outlier.
_OUTLIER = 9.0
_DIVERGED = 1e4  # an epoch's cost, beyond what any innovation can cause
# The likelihood ratio, as −2·ln, at which one heading is taken to be better than its opposite.
_DECISIVE = 25.0
# The fixes that gave the start are used again, so it is passed on as less certain than the smoother claims.
_CAUTION = 3.0


class Fit(NamedTuple):
    """cost: −2·ln of the fixes' likelihood, with outliers tempered. misfit: its share from the normalised squares."""

    cost: float
    misfit: float
    freedom: float


def epoch_fits(signals: InertialSignals) -> Floats:
    """Each epoch's share of the three fields of a Fit, (3, epochs)."""
    try:
        square, freedom, spread = next(forward_passes(signals, tight=False)).tests.T
    except DivergedError:
        return np.outer([_DIVERGED, _DIVERGED, 1.0], np.ones(len(signals.times_s)))
    knee = _OUTLIER * np.maximum(freedom, 1)
    misfit = np.minimum(square, knee) + knee * np.log(np.maximum(square / knee, 1))
    return np.stack([misfit + spread, misfit, freedom])


def fit_of(signals: InertialSignals) -> Fit:
    return Fit(*epoch_fits(signals).sum(axis=1).tolist())


def fixed_epochs(signals: InertialSignals) -> Integers:
    return np.flatnonzero(np.isfinite(signals.values[0, :, 0]))


def rough_velocity(signals: InertialSignals) -> tuple[Floats, Floats, Floats]:
    """At each fix: the time, the velocity over the seconds around it, and the horizontal speed that is only noise."""
    at = fixed_epochs(signals)
    times_s, position = signals.times_s[at], signals.values[0, at, :3]
    index = np.arange(len(at))
    early = np.minimum(np.searchsorted(times_s, times_s - _SLOPE_S), np.maximum(index - 1, 0))
    late = np.minimum(np.maximum(np.searchsorted(times_s, times_s + _SLOPE_S), index + 1), len(at) - 1)
    span_s, variance = times_s[late] - times_s[early], signals.fix_covariance[at, :2, :2].trace(axis1=1, axis2=2) / 2
    noise = _MOVING_SIGMAS * np.sqrt(variance[early] + variance[late]) / span_s
    return times_s, (position[late] - position[early]) / span_s[:, None], np.maximum(noise, _MOVING_M_PER_S)


def first_manoeuvre_s(signals: InertialSignals) -> float:
    """When the horizontal velocity has first changed; infinite if it never does."""
    times_s, velocity, noise = rough_velocity(signals)
    changed = np.linalg.norm(velocity[:, :2] - velocity[0, :2], axis=1) > np.hypot(noise, noise[0])
    return float(times_s[changed.argmax()]) if changed.any() else math.inf


def summed_increments(signals: InertialSignals, times_s: Floats) -> Floats:
    """The increments between consecutive times, (times − 1, 6)."""
    stop = int(np.searchsorted(signals.imu_times_s, times_s[-1])) + 1
    sums = np.vstack([np.zeros(6), np.cumsum(signals.increments[0, :stop], axis=0)])
    return np.diff([np.interp(times_s, signals.imu_times_s[: len(sums)], column) for column in sums.T]).T


def gyro_bias_at_rest(signals: InertialSignals) -> tuple[Floats, float] | None:
    """If the log starts at rest: the gyros' bias in rad/s and its sigma in °/h. A bias near the Earth's rate stays."""
    times_s, velocity, noise = rough_velocity(signals)
    moving = (np.linalg.norm(velocity[:, :2], axis=1) > noise) | (np.diff(times_s, append=math.inf) > 10)
    seconds = np.arange(times_s[0], float(times_s[moving.argmax()]) - _REST_MARGIN_S)
    if len(seconds) <= _SHORTEST_REST_S:
        return None
    rates = summed_increments(signals, seconds)[:, :3]
    bias = np.median(rates, axis=0)
    scatter = 1.86 * np.median(np.abs(rates - bias), axis=0).max() / math.sqrt(len(rates))  # of a median
    sigma = math.hypot(_CAUTION * scatter, 2 * ROTATION_RAD_PER_S) / DEG_PER_H
    return bias * (np.linalg.norm(bias) > 3 * ROTATION_RAD_PER_S), sigma


def _levelled(signals: InertialSignals) -> tuple[Floats, Floats, Floats]:
    """A C_nb that turns the first seconds' specific force into what the fixes show, that force, and the velocity."""
    times_s, velocity, noise = rough_velocity(signals)
    measured = signals.values[0, fixed_epochs(signals), 3:]
    later = min(int(np.searchsorted(times_s, times_s[0] + _LEVELLING_S)), len(times_s) - 1)
    force = np.array([0.0, 0.0, -STANDARD_GRAVITY_M_PER_S2])
    if np.isfinite(measured[[0, later]]).all():
        force += (measured[later] - measured[0]) / (times_s[later] - times_s[0])
    steps = summed_increments(signals, times_s[0] + np.linspace(0, _LEVELLING_S, 21))
    felt = np.sum(matrix_from_vector(np.cumsum(steps[:, :3], axis=0)) @ steps[:, 3:, None], axis=0)[:, 0]

    def level(f: Floats) -> Floats:
        return matrix_from_euler([math.atan2(-f[1], -f[2]), math.atan2(f[0], math.hypot(f[1], f[2])), 0.0])

    start = measured[0] if np.isfinite(measured[0]).all() else velocity[0]
    return level(force).T @ level(felt), force / np.linalg.norm(force), np.r_[start, 4 * noise[0]]


def _starts(signals: InertialSignals, headings_rad: Floats, sigma_rad: float) -> list[InertialSignals]:
    level, up, (*velocity, velocity_sigma) = _levelled(signals)
    sigma_m = math.sqrt(signals.fix_covariance[0, :3, :3].trace()) + math.hypot(*signals.lever_arm_m)
    start = {"position_m": sigma_m, "velocity_m_per_s": velocity_sigma}
    start |= {"tilt_arcsec": _LEVELLING_RAD / ARCSEC, "azimuth_arcsec": sigma_rad / ARCSEC}
    errors, mat_nb = signals.errors.changed(start), matrix_from_vector(-headings_rad[:, None] * up) @ level
    positions = signals.values[0, 0, :3] - mat_nb @ signals.lever_arm_m
    states = np.hstack([positions, np.tile(velocity, (len(mat_nb), 1)), euler_from_matrix(mat_nb)])
    return [replace(signals, initial=state[None], errors=errors) for state in states]


def coarse(signals: InertialSignals, heading_deg: float | None = None) -> tuple[InertialSignals, Fit, bool]:
    """The signals with the likeliest start, how well they fit, and whether the heading is known."""
    if heading_deg is not None:
        (signals,) = _starts(signals, np.radians([heading_deg]), _LEVELLING_RAD)
        return signals, fit_of(signals), True
    step_rad = 2 * math.pi / _HEADINGS
    starts = _starts(signals, np.arange(0.0, 2 * math.pi - step_rad / 2, step_rad), step_rad / 2)
    fits = [fit_of(start) for start in starts]
    best = min(range(_HEADINGS), key=lambda k: fits[k].cost)
    decisive = fits[best - _HEADINGS // 2].cost - fits[best].cost > _DECISIVE
    return starts[best], fits[best], decisive and math.isfinite(first_manoeuvre_s(signals))


def smoothed_states(signals: InertialSignals) -> tuple[Floats, Floats]:
    """Navigation states (epochs, 9), and the sigmas of the first one's errors (9,)."""
    record = next(forward_passes(signals, tight=False, keep=True))
    smooth_back(record)
    return states_from_rows(record.rows, signals.origin), np.sqrt(np.abs(record.covariance[0].diagonal()[:9]))


def refined(signals: InertialSignals) -> InertialSignals:
    """The signals with the start that the smoother finds."""
    states, sigma = smoothed_states(signals)
    sigma = np.minimum(_CAUTION * sigma, signals.errors.start)
    start = {"position_m": sigma[:3].max(), "velocity_m_per_s": sigma[3:6].max()}
    start |= {"tilt_arcsec": sigma[6:8].max() / ARCSEC, "azimuth_arcsec": sigma[8] / ARCSEC}
    return replace(signals, initial=states[:1], errors=signals.errors.changed(start))


def travel_direction(signals: InertialSignals) -> Floats:
    """The mean unit vector of travel in body axes, weighted by speed. It is short if that direction wanders."""
    states, _ = smoothed_states(signals)
    velocity = np.einsum("kji,kj->ki", matrix_from_euler(states[:, 6:]), states[:, 3:6])
    return velocity.sum(axis=0) / max(float(np.linalg.norm(velocity, axis=1).sum()), 1e-9)
