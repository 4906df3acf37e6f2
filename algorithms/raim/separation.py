"""The kernels of solution separation. Axes are east, north and up."""

import math
from typing import NamedTuple

from numba import njit
from numba.extending import register_jitable

from ...sim.signals import Flags, Floats, Integers
from .projection import Fit, least_squares
from .systems import Systems

_ROOT_HALF = math.sqrt(0.5)
_DENSITY = 1.0 / math.sqrt(2.0 * math.pi)
_LEVEL_TOLERANCE_M = 1e-4
# A separation with a smaller sigma is rounding error: the mode does not move that axis.
_NO_SEPARATION_M = 1e-7


class Budget(NamedTuple):
    """Risks, and the multiples of sigma that go with them.

    horizontal_k, vertical_k: of a separation's threshold.
    unmonitored: the probability of the faults that have no mode.
    """

    horizontal_risk: float
    vertical_risk: float
    horizontal_k: float
    vertical_k: float
    unmonitored: float
    nominal_bias_m: float
    extra_variance_m2: float


@register_jitable(error_model="numpy")
def protection_level(priors: Floats, offsets: Floats, sigmas: Floats, risk: float) -> float:
    """The level L at which Σ prior·Q((L − offset)/sigma) equals the risk, from above."""
    if not risk > 0.0:
        return math.inf
    total = low = high = 0.0
    for k in range(len(priors)):
        total += priors[k]
    reach = math.sqrt(2.0 * math.log(total / risk))  # since Q(x) < exp(−x²/2)
    for k in range(len(priors)):
        if priors[k] > 0.0:
            high = max(high, offsets[k] + reach * sigmas[k])
    level = high
    for _ in range(200):
        tail = density = 0.0
        for k in range(len(priors)):
            if priors[k] > 0.0:
                z = (level - offsets[k]) / sigmas[k]
                if z < 12.0 or k == 0:
                    tail += priors[k] * 0.5 * math.erfc(z * _ROOT_HALF)
                    density += priors[k] * _DENSITY * math.exp(-0.5 * z * z) / sigmas[k]
        low, high = (level, high) if tail > risk else (low, level)
        # Newton's method on the logarithm, nearly a parabola. It aims just past the root, to close the bracket.
        step = math.log(tail / risk) * tail / density if tail > 0.0 and density > 0.0 else math.inf
        if high - low < _LEVEL_TOLERANCE_M:
            break
        level += step + math.copysign(0.25 * _LEVEL_TOLERANCE_M, step)
        if not low < level < high:
            level = 0.5 * (low + high)
    return high


@njit(cache=True, error_model="numpy")
def separate(
    systems: Systems,
    epochs: Integers,
    removed: Flags,
    priors: Floats,
    emt_k: Floats,
    budget: Budget,
    fit: Fit,
    by_row: Floats,
    by_mode: Floats,
    out: Floats,
) -> None:
    """Test epochs that share their fault modes. `by_row` is (6, rows) and `by_mode` (7, modes), both as room.

    A row of `out` is: score, largest separation in sigmas, position (3), HPL, VPL, EMT, vertical accuracy sigma.
    emt_k is NaN for a mode too unlikely to count in the effective monitor threshold.
    """
    rows, accuracy_weights, groups, _, _, _ = systems
    weights, kept, variances, whole = by_row[0], by_row[1], by_row[2], by_row[3:]
    monitored, offsets, sigmas = by_mode[0], by_mode[1:4], by_mode[4:]
    _, _, c, gains = fit
    n = removed.shape[1]
    for e in epochs:
        for i in range(n):
            variances[i] = 1.0 / accuracy_weights[e, i] ** 2
            weights[i] = 1.0 / math.sqrt(variances[i] + budget.extra_variance_m2)
        unmonitored, score, largest, emt = budget.unmonitored, 0.0, 0.0, 0.0
        for k in range(len(priors)):
            for i in range(n):
                kept[i] = 0.0 if removed[k, i] else weights[i]
            monitored[k] = 0.0
            if not least_squares(rows[e], kept, groups[e], n, fit):
                unmonitored += priors[k]
                score = math.nan if k == 0 else score
                continue
            monitored[k] = priors[k] if k else 2.0  # with no fault, both tails count
            for axis in range(3):
                position = variance = accuracy = bias = spread = 0.0
                for i in range(n):
                    gain = gains[i, axis] * kept[i]
                    if k == 0:
                        whole[axis, i] = gain
                    position += gains[i, axis] * c[i, 3]
                    variance += gains[i, axis] ** 2
                    bias += abs(gain)
                    spread += (gain - whole[axis, i]) ** 2 * variances[i]
                    if axis == 2:
                        accuracy += gain * gain * variances[i]
                spread = math.sqrt(spread)
                multiple = budget.vertical_k if axis == 2 else budget.horizontal_k
                offsets[axis, k] = multiple * spread + budget.nominal_bias_m * bias
                sigmas[axis, k] = math.sqrt(variance)
                if k == 0:
                    out[e, 2 + axis], out[e, 8] = position, math.sqrt(accuracy)
                elif spread > _NO_SEPARATION_M:
                    apart = abs(position - out[e, 2 + axis]) / spread
                    largest = max(largest, apart)
                    if not (apart / multiple <= score or math.isnan(score)):
                        score = apart / multiple
                if axis == 2 and not math.isnan(emt_k[k]):
                    emt = max(emt, multiple * spread + emt_k[k] * math.sqrt(accuracy))
        vertical_risk = budget.vertical_risk - unmonitored
        horizontal_risk = 0.5 * budget.horizontal_risk if vertical_risk > 0.0 else 0.0
        east = protection_level(monitored, offsets[0], sigmas[0], horizontal_risk)
        north = protection_level(monitored, offsets[1], sigmas[1], horizontal_risk)
        out[e, 0], out[e, 1], out[e, 5], out[e, 7] = score, largest, math.sqrt(east * east + north * north), emt
        out[e, 6] = protection_level(monitored, offsets[2], sigmas[2], vertical_risk)
