"""Whether an estimator's errors and innovations are as it claims: of its stated size, and free of correlation."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from scipy import special

from ...algorithms.outputs import Estimate
from ...sim.errors import PluginError
from ...sim.parameters import Count, Index, Probability
from ...sim.signals import Flags, Floats, Integers, Signals
from ..harness.batch import Batch
from ..harness.outcomes import Outcomes
from ..harness.validation import checked_covariance, distinct, real_array, variances
from .accuracy import Components, chosen_columns, estimation_errors, mean_over, require_truth, wrap_warning

Measurements = Annotated[tuple[Index, ...] | None, "columns of the innovation to include, from 0; by default all"]
SkippedUpdates = Annotated[
    Literal["censor", "ignore"], "for a trial that lacks an innovation which others give from as many measurements"
]

# An error that is claimed to be zero then comes out huge, and not as a singular matrix.
_LEAST_SIGMA = 1e-12
_LEAST_EIGENVALUE = 1e-9  # of a correlation matrix
# Of a correlation. Rounding in single precision stays below it, and a matrix with one triangle left out does not.
_MOST_ASYMMETRY = 1e-3

_WHERE = "in its Estimate, or in the dictionary of its update()."
_NO_COVARIANCE = f"The estimator claims no sigma. Return `covariance` or `sigma` {_WHERE}"
_NO_INNOVATION = f"The estimator gives no `innovation`, or only NaN. Return one {_WHERE}"
_NO_INNOVATION_COVARIANCE = f"The estimator gives no `innovation` with an `innovation_covariance`. Return both {_WHERE}"
_ZERO_VARIANCE = "At some epochs the estimator's `{}` claims a variance of 0 for a value that is not 0."
_SKIPPED = (
    "Some trials lack an `innovation` that others give from as many measurements, and are censored: leaving out the "
    "large ones hides a mistuning. Return it even where a gate rejects it. If the gaps do not depend on its size, "
    'give the metric `skipped_updates = "ignore"`.'
)
_NO_MATRIX = (
    "At some epochs the estimator's `{}` is NaN, not symmetric, infinite, or not positive in some direction. Those "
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
    if components is None and _has_squares(estimate):
        return Squares(estimate.extras["innovation_square"], estimate.extras["innovation_freedom"])
    if estimate.innovation is None or estimate.innovation_covariance is None:
        return None
    columns = chosen_columns("nis", components, estimate.innovation.shape[2])
    return normalised_squares(estimate.innovation[:, :, columns], _block(estimate.innovation_covariance, columns))


def _has_squares(estimate: Estimate) -> bool:
    return {"innovation_square", "innovation_freedom"} <= estimate.extras.keys()


def standardised_innovations(estimate: Estimate) -> Floats | None:
    """Each innovation over its claimed sigma, if any, (trials, epochs, m). NaN if it is absent or that is no sigma."""
    if estimate.innovation is None or estimate.innovation_covariance is None:
        return estimate.innovation
    variance = variances(estimate.innovation_covariance)
    return estimate.innovation / np.sqrt(np.where(np.isfinite(variance) & (variance > 0), variance, np.nan))


def skipped_updates(batch: Batch, columns: slice | list[int]) -> Integers:
    """How many innovations each trial lacks in its window that another gives at that epoch from as many inputs.

    A filter that updates on a schedule, or whenever it has a measurement, lacks none.
    """
    assert batch.estimate.innovation is not None
    given = np.count_nonzero(~np.isnan(batch.estimate.innovation[:, :, columns]), axis=2)
    skipped = np.zeros_like(given)
    if (given != given[0]).any():
        inputs = _input_counts(batch.signals, given.shape)
        for count in np.unique(inputs):
            alike = inputs == count
            skipped += np.where(alike, np.where(alike, given, 0).max(axis=0) - given, 0)
    return np.sum(skipped, axis=1, where=batch.watched(given.shape[1]))


def _input_counts(signals: Signals, shape: tuple[int, ...]) -> Integers:
    """How many of the signals' values are not NaN, for each of these (trials, epochs)."""
    counts = np.zeros(shape, dtype=np.int64)
    for array in vars(signals).values():
        if isinstance(array, np.ndarray) and array.dtype.kind == "f" and array.shape[:2] == shape:
            counts += np.count_nonzero(~np.isnan(array).reshape(*shape, -1), axis=2)
    return counts


def _zero_variance_warning(name: str, vectors: Floats, covariance: Floats, watched: Flags) -> str:
    if ((variances(covariance) == 0) & (np.abs(vectors) > _LEAST_SIGMA))[watched].any():
        return _ZERO_VARIANCE.format(name)
    return ""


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
    taken, claimed = errors[:, :, columns], _block(covariance, columns)
    square, freedom = normalised_squares(taken, claimed)
    warning = _zero_variance_warning("covariance", taken, claimed, watched) or wrap_warning(errors, columns, watched)
    if np.isnan(square[watched]).any():
        warning = _NO_MATRIX.format("covariance")
    return mean_over(square / np.where(freedom > 0, freedom, np.nan), watched, warning=warning)


@dataclass(frozen=True)
class Nis:
    """The normalised innovation squared per measurement: 1 if the filter predicts them as well as it claims to.

        NIS = Σ yᵀ·S⁻¹·y / Σ m

    The sums run over the evaluation window, for the m elements of `innovation` y that are not NaN, and their
    `innovation_covariance` S. It needs no truth. A trial with no measurement in the window is left out. One with no
    valid S, or with `skipped_updates`, is censored.
    """

    components: Measurements = None
    skipped_updates: SkippedUpdates = "censor"

    kind: ClassVar[str] = "mean"

    def measure(self, batch: Batch) -> Outcomes:
        estimate = batch.estimate
        found = innovation_squares(estimate, self.components)
        if found is None:
            return _unanswered(batch, _NO_INNOVATION_COVARIANCE)
        updated = batch.watched(estimate.values.shape[1]) & (found.freedom > 0)
        if not found.freedom.any():
            return _unanswered(batch, _NO_INNOVATION)
        unknown = np.asarray((updated & np.isnan(found.square)).any(axis=1))
        square, freedom = (np.nansum(np.where(updated, part, 0.0), axis=1) for part in found)
        by_epoch = found.square / np.where(found.freedom > 0, found.freedom, np.nan)
        skipped, warning = np.zeros(len(batch), dtype=np.int64), ""
        if self.components is not None or not _has_squares(estimate):
            assert estimate.innovation is not None and estimate.innovation_covariance is not None
            columns = chosen_columns("nis", self.components, estimate.innovation.shape[2])
            taken, claimed = estimate.innovation[:, :, columns], _block(estimate.innovation_covariance, columns)
            warning = _zero_variance_warning("innovation_covariance", taken, claimed, updated)
            if self.skipped_updates == "censor":
                skipped = skipped_updates(batch, columns)
        freedom = freedom + skipped  # as if those innovations were 0, so that a censored value is a lower bound
        return Outcomes(
            square / np.maximum(freedom, 1),
            counted=freedom > 0,
            censored=unknown | (skipped > 0),
            by_epoch=by_epoch,
            warning=_why_censored(unknown, skipped) or warning,
        )


def _why_censored(has_no_covariance: Flags, skipped: Integers) -> str:
    if has_no_covariance.any():
        return _NO_MATRIX.format("innovation_covariance")
    if skipped.any():
        return _SKIPPED
    return ""


@dataclass(frozen=True)
class Whiteness:
    """The correlation of each innovation with an earlier one: 0 if the filter leaves nothing to predict.

        ρ = Σ u[k]·u[k − lag] / √(Σ u[k]² · Σ u[k − lag]²)

    u is one element of the `innovation` over its claimed sigma, and k counts its updates in the evaluation window. The
    mean is not removed, so a bias shows too. ρ is averaged over the elements. Above 0 the filter follows the
    measurements too slowly, and below 0 too closely. A requirement's lone `max` limits both signs. Trials are censored
    as for `nis`.
    """

    components: Measurements = None
    lag: Annotated[Count, "the updates between the two innovations"] = 1
    skipped_updates: SkippedUpdates = "censor"

    kind: ClassVar[str] = "mean"

    def measure(self, batch: Batch) -> Outcomes:
        series = standardised_innovations(batch.estimate)
        innovation = batch.estimate.innovation
        if series is None or innovation is None or np.isnan(innovation).all():
            return _unanswered(batch, _NO_INNOVATION)
        columns = chosen_columns("whiteness", self.components, series.shape[2])
        watched = batch.watched(series.shape[1])[:, :, None]
        unknown = np.asarray((watched & ~np.isnan(innovation) & np.isnan(series))[:, :, columns].any(axis=(1, 2)))
        skipped = np.zeros(len(batch), dtype=np.int64)
        if self.skipped_updates == "censor":
            skipped = skipped_updates(batch, columns)
        correlations = autocorrelations(np.where(watched, series[:, :, columns], np.nan), self.lag)
        known = np.count_nonzero(~np.isnan(correlations), axis=1)
        means = np.nansum(correlations, axis=1) / np.maximum(known, 1)
        censored = unknown | (skipped > 0)
        means[censored] = -1.0  # all that is known of a correlation
        warning = _why_censored(unknown, skipped)
        return Outcomes(means, counted=(known > 0) | censored, censored=censored, warning=warning)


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
        warning = wrap_warning(errors, columns, watched)
        if (watched & np.isnan(shares) & ~np.isnan(errors[:, :, columns]).any(axis=2)).any():
            warning = _NO_MATRIX.format("covariance")
        return mean_over(shares, watched, warning=warning)
