"""Whether an estimator's errors and innovations are as it claims: of its stated size, and free of correlation."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from scipy import special

from ...algorithms.outputs import Estimate
from ...sim.errors import PluginError
from ...sim.parameters import Count, Index, Probability
from ...sim.signals import Flags, Floats
from ..harness.batch import Batch
from ..harness.outcomes import Outcomes
from ..harness.validation import checked_covariance, distinct, real_array, variances
from .accuracy import Components, chosen_columns, estimation_errors, mean_over, require_truth, wrap_warning

Measurements = Annotated[tuple[Index, ...] | None, "columns of the innovation to include, from 0; by default all"]

# An error that is claimed to be zero then comes out huge, and not as a singular matrix.
_LEAST_SIGMA = 1e-12
_LEAST_EIGENVALUE = 1e-9  # of a correlation matrix
# Of a correlation. Rounding in single precision stays below it, and a matrix with one triangle left out does not.
_MOST_ASYMMETRY = 1e-3

_NO_COVARIANCE = "The estimator claims no sigma. Return Estimate(values, covariance=...), or sigma=..."
_NO_INNOVATION = "The estimator gives no `innovation`. Return Estimate(values, innovation=...)."
_NO_INNOVATION_COVARIANCE = (
    "The estimator gives no `innovation` with an `innovation_covariance`. Return both in its Estimate."
)
_NO_MATRIX = (
    "At some epochs the estimator's `{}` is NaN, not symmetric, or has a negative variance in some direction. Those "
    "trials are censored."
)


class Squares(NamedTuple):
    """vᵀ·C⁻¹·v and its degrees of freedom, each (trials, epochs).

    Both are 0 where there is no vector. The square is NaN where C is no covariance matrix.
    """

    square: Floats
    freedom: Floats


def normalised_squares(vectors: Floats, covariance: Floats) -> Squares:
    """Of vectors (trials, epochs, n), without their NaN elements. A direction with no variance adds no freedom."""
    present, identity = ~np.isnan(vectors), np.eye(vectors.shape[-1])
    covariance = distinct(covariance, axis=0)  # trials that share a covariance share its inverse
    if covariance.ndim == 3:
        covariance = np.where(identity > 0, covariance[..., None], 0.0)
    if not present.all():
        covariance = np.where(present[..., :, None] & present[..., None, :], covariance, identity)
    sigma = np.maximum(np.sqrt(np.abs(variances(covariance))), _LEAST_SIGMA)
    with np.errstate(invalid="ignore"):
        correlation = covariance / (sigma[..., :, None] * sigma[..., None, :]) + _LEAST_EIGENVALUE * identity
    sound = _is_covariance(correlation)
    correlation[~sound] = identity
    inverse, scaled = np.linalg.inv(correlation), np.where(present, vectors / sigma, 0.0)
    square = np.sum(scaled * (inverse @ scaled[..., None])[..., 0], axis=-1)
    # The trace of (C + ε·I)⁻¹·ε counts the directions in which C is zero.
    freedom = present.sum(axis=-1) - _LEAST_EIGENVALUE * np.einsum("...ii->...", inverse)
    freedom = np.where(present.any(axis=-1), np.maximum(freedom.round(6), 1.0), 0.0)
    return Squares(np.where(sound, square, np.nan), freedom)


def _is_covariance(matrices: Floats) -> Flags:
    """Whether each matrix is finite, symmetric and positive definite."""
    sound = np.abs(matrices - matrices.swapaxes(-1, -2)).max(axis=(-1, -2)) <= _MOST_ASYMMETRY
    try:
        np.linalg.cholesky(matrices[sound])  # several times as quick as the eigenvalues
    except np.linalg.LinAlgError:
        sound[sound.copy()] = np.linalg.eigvalsh(matrices[sound])[:, 0] > 0
    return sound


def claimed_covariance(batch: Batch) -> Floats | None:
    """The covariance of the estimate, (trials, epochs, n, n), or its variances (…, n); None if it claims neither."""
    estimate, name = batch.estimate, batch.subject.name
    if estimate.covariance is not None:
        return estimate.covariance
    if (released := estimate.extras.get("covariance")) is not None:
        size = estimate.values[0, 0].size
        return _broadcast(name, 'extras["covariance"]', released, (*estimate.values.shape[:2], size, size))
    if estimate.sigma is None:
        return None
    sigma = _broadcast(name, "sigma", estimate.sigma, estimate.values.shape)
    return checked_covariance(name, "sigma", np.square(sigma), estimate.values.shape)


def _broadcast(name: str, what: str, returned: Floats, shape: tuple[int, ...]) -> Floats:
    array = real_array(name, what, returned)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise PluginError(f"Plug-in {name} returned `{what}` of shape {array.shape}; expected {shape}.") from None


def innovation_squares(estimate: Estimate, components: tuple[int, ...] | None = None) -> Squares | None:
    """Of the innovations, if the estimator gives them with their covariance, or gives the result in its extras."""
    if components is None and {"innovation_square", "innovation_freedom"} <= estimate.extras.keys():
        return Squares(estimate.extras["innovation_square"], estimate.extras["innovation_freedom"])
    if estimate.innovation is None or estimate.innovation_covariance is None:
        return None
    columns = chosen_columns("nis", components, estimate.innovation.shape[2])
    return normalised_squares(estimate.innovation[:, :, columns], _block(estimate.innovation_covariance, columns))


def standardised_innovations(estimate: Estimate) -> Floats | None:
    """Each innovation over its claimed sigma if there is one, (trials, epochs, m). NaN where it is absent."""
    if estimate.innovation is None or estimate.innovation_covariance is None:
        return estimate.innovation
    with np.errstate(all="ignore"):
        return estimate.innovation / np.sqrt(variances(estimate.innovation_covariance))


def earlier_values(series: Floats, lag: int) -> Floats:
    """For each element of (trials, epochs, m), the one `lag` places before it, not counting NaN; or else NaN."""
    present = ~np.isnan(series)
    packed = np.take_along_axis(series, np.argsort(~present, axis=1, kind="stable"), axis=1)
    place = present.cumsum(axis=1) - 1 - lag
    return np.where(present & (place >= 0), np.take_along_axis(packed, np.maximum(place, 0), axis=1), np.nan)


def autocorrelations(series: Floats, lag: int) -> Floats:
    """About zero, for each trial and column of (trials, epochs, m). NaN where there are no two values to pair."""
    earlier = earlier_values(series, lag)
    paired = ~np.isnan(earlier)
    now, before = np.where(paired, series, 0.0), np.where(paired, earlier, 0.0)
    with np.errstate(all="ignore"):
        return np.sum(now * before, axis=1) / np.sqrt(np.sum(now**2, axis=1) * np.sum(before**2, axis=1))


def within_bounds(errors: Floats, covariance: Floats, probability: float) -> Floats:
    """1 for each error inside its own two-sided Gaussian interval, else 0; NaN with no error or no finite variance."""
    variance = variances(covariance)
    inside = errors**2 <= special.chdtri(1, 1 - probability) * variance
    return np.where(np.isnan(errors) | ~np.isfinite(variance) | (variance < 0), np.nan, inside)


def _block(covariance: Floats, columns: slice | list[int]) -> Floats:
    rows = distinct(covariance, axis=0)[:, :, columns]
    if rows.ndim == 3:
        return rows
    return rows[:, :, :, columns]


def _unanswered(batch: Batch, why: str) -> Outcomes:
    """No trial counts, so an estimator cannot pass by claiming nothing."""
    return Outcomes(np.zeros(len(batch)), counted=np.zeros(len(batch), dtype=bool), warning=why)


@dataclass(frozen=True)
class Nees:
    """The normalised estimation error squared per state: 1 if the claimed covariance is right, more if too small.

        NEES = eᵀ·P⁻¹·e / n

    It is averaged over the evaluation window, for the errors e of n states. P is the estimate's `covariance`, or
    else diagonal, from its `sigma`. A trial with an epoch that has no estimate or no valid P is censored.
    """

    components: Components = None

    kind: ClassVar[str] = "mean"

    def measure(self, batch: Batch) -> Outcomes:
        errors = estimation_errors(batch)
        return nees_of(batch, errors, chosen_columns("nees", self.components, errors.shape[2]))


def nees_of(batch: Batch, errors: Floats, columns: slice | list[int]) -> Outcomes:
    """The NEES of these columns of a batch's errors, (trials, epochs, n)."""
    covariance, watched = claimed_covariance(batch), batch.watched(errors.shape[1])
    if covariance is None:
        return _unanswered(batch, _NO_COVARIANCE)
    require_truth(batch, columns, watched)
    square, freedom = normalised_squares(errors[:, :, columns], _block(covariance, columns))
    warning = wrap_warning(errors, columns, watched)
    if np.isnan(square[watched]).any():
        warning = _NO_MATRIX.format("covariance")
    return mean_over(square / np.where(freedom > 0, freedom, np.nan), watched, warning=warning)


@dataclass(frozen=True)
class Nis:
    """The normalised innovation squared per measurement: 1 if the filter predicts them as well as it claims to.

        NIS = Σ yᵀ·S⁻¹·y / Σ m

    The sums run over the evaluation window, for the m elements of `innovation` y that are not NaN, and their
    `innovation_covariance` S. It needs no truth. A trial with no update in the window is left out.
    """

    components: Measurements = None

    kind: ClassVar[str] = "mean"

    def measure(self, batch: Batch) -> Outcomes:
        found = innovation_squares(batch.estimate, self.components)
        if found is None:
            return _unanswered(batch, _NO_INNOVATION_COVARIANCE)
        updated = batch.watched(batch.estimate.values.shape[1]) & (found.freedom > 0)
        unknown = np.asarray((updated & np.isnan(found.square)).any(axis=1))
        square, freedom = (np.nansum(np.where(updated, part, 0.0), axis=1) for part in found)
        by_epoch = found.square / np.where(found.freedom > 0, found.freedom, np.nan)
        outcomes = Outcomes(square / np.maximum(freedom, 1), counted=freedom > 0, by_epoch=by_epoch)
        if unknown.any():
            return replace(outcomes, censored=unknown, warning=_NO_MATRIX.format("innovation_covariance"))
        return outcomes


@dataclass(frozen=True)
class Whiteness:
    """The correlation of each innovation with an earlier one: 0 if the filter leaves nothing to predict.

        ρ = Σ u[k]·u[k − lag] / √(Σ u[k]² · Σ u[k − lag]²)

    u is one element of the `innovation` over its claimed sigma, and k counts its updates in the evaluation window. The
    mean is not removed, so a bias shows too. ρ is averaged over the elements. Above 0 the filter follows the
    measurements too slowly, and below 0 too closely. A requirement's lone `max` limits both signs.
    """

    components: Measurements = None
    lag: Annotated[Count, "the updates between the two innovations"] = 1

    kind: ClassVar[str] = "mean"

    def measure(self, batch: Batch) -> Outcomes:
        series = standardised_innovations(batch.estimate)
        if series is None:
            return _unanswered(batch, _NO_INNOVATION)
        assert batch.estimate.innovation is not None
        columns = chosen_columns("whiteness", self.components, series.shape[2])
        watched = batch.watched(series.shape[1])[:, :, None]
        if (watched & ~np.isnan(batch.estimate.innovation) & ~np.isfinite(series))[:, :, columns].any():
            raise PluginError(
                f"Plug-in {batch.subject.name} returned an infinite `innovation`, or one whose variance is not above "
                "0. Give NaN as the innovation at an epoch with no update."
            )
        correlations = autocorrelations(np.where(watched, series[:, :, columns], np.nan), self.lag)
        known = np.count_nonzero(~np.isnan(correlations), axis=1)
        means = np.nansum(correlations, axis=1) / np.maximum(known, 1)
        return Outcomes(means, counted=known > 0)


@dataclass(frozen=True)
class Coverage:
    """The share of errors within the bounds that the estimator claims: `probability`, if its sigmas are right.

    Each state has its own two-sided Gaussian interval, which is ±1.96·σ for 0.95. The share is taken over the states
    and the evaluation window. A trial with an epoch that has no estimate or no sigma is censored.
    """

    components: Components = None
    probability: Annotated[Probability, "that the bounds claim; 0.9973 for three sigmas"] = 0.95

    kind: ClassVar[str] = "mean"
    worse: ClassVar[str] = "lower"

    def measure(self, batch: Batch) -> Outcomes:
        errors, covariance = estimation_errors(batch), claimed_covariance(batch)
        if covariance is None:
            return _unanswered(batch, _NO_COVARIANCE)
        columns, watched = chosen_columns("coverage", self.components, errors.shape[2]), batch.watched(errors.shape[1])
        require_truth(batch, columns, watched)
        shares = within_bounds(errors, covariance, self.probability)[:, :, columns].mean(axis=2)
        return mean_over(shares, watched, warning=wrap_warning(errors, columns, watched))
