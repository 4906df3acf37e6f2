"""Walks two stores side by side, trial by trial."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...campaigns.execution.store import Store
from ...campaigns.execution.tally import Moments
from ...campaigns.statistics.intervals import MIN_TRIALS_FOR_MEAN
from .significance import Test, mcnemar, paired_means


def _pieces(store: Store, point: Mapping[str, Any]) -> Iterator[np.ndarray]:
    """(3, trials) arrays of value, counted and censored, as far as the point's own run went."""
    details, start = point["details"], 0
    while start < details["drawn"] and (found := store.longest_from(details["series"], start)):
        stop, piece = found
        parts = np.broadcast_arrays(piece["values"], piece.get("counted", True), piece.get("censored", False))
        yield np.array(parts, dtype=float)[:, : details["drawn"] - start]
        start = stop


def _pairs(baseline: Iterator[np.ndarray], new: Iterator[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The trials that both runs made and judged, in equal pieces."""
    old, now = next(baseline, None), next(new, None)
    while old is not None and now is not None:
        count = min(old.shape[1], now.shape[1])
        judged = (old[1, :count] * now[1, :count]).astype(bool)
        yield old[:, :count][:, judged], now[:, :count][:, judged]
        old = old[:, count:] if count < old.shape[1] else next(baseline, None)
        now = now[:, count:] if count < now.shape[1] else next(new, None)


def paired(
    stores: tuple[Store, Store], entry: Mapping[str, Any], baseline: Mapping[str, Any], new: Mapping[str, Any]
) -> Test | None:
    """The paired test, or None if the stores do not hold both points' trials."""
    if not all({"series", "drawn"} <= point["details"].keys() for point in (baseline, new)):
        return None
    if baseline["details"].get("lasting_s") != new["details"].get("lasting_s"):  # trials of other lengths
        return None
    pairs = _pairs(_pieces(stores[0], baseline), _pieces(stores[1], new))
    if entry["kind"] == "probability":
        return _by_events((old[0] > 0, now[0] > 0) for old, now in pairs)
    if entry["quantile"] is not None:
        return _by_quantile(pairs, entry, baseline, new)
    differences = sum((Moments.of(now[0] - old[0]) for old, now in pairs), Moments())
    if differences.count < MIN_TRIALS_FOR_MEAN:
        return None
    roots = baseline["details"]["restricted_estimate"] + new["details"]["restricted_estimate"]
    return paired_means(differences, 1 / roots if entry["kind"] == "rms" and roots else 1.0)


def _by_events(events: Iterator[tuple[np.ndarray, np.ndarray]]) -> Test | None:
    counts = np.zeros(3, dtype=int)
    for old, now in events:
        counts += [np.count_nonzero(old & ~now), np.count_nonzero(now & ~old), len(old)]
    return mcnemar(*counts.tolist()) if counts[2] else None


def _by_quantile(
    pairs: Iterator, entry: Mapping[str, Any], baseline: Mapping[str, Any], new: Mapping[str, Any]
) -> Test | None:
    """A quantile moved if trials crossed the level between its two estimates more often one way than the other."""
    if baseline["estimate"] is None or new["estimate"] is None:
        return None
    level = ((baseline["estimate"] + new["estimate"]) / 2) ** (2 if entry["kind"] == "rms" else 1)
    test = _by_events(((old[0] > level) | (old[2] > 0), (now[0] > level) | (now[2] > 0)) for old, now in pairs)
    if test is None or baseline["estimate"] == new["estimate"]:
        return None
    return Test(test.name, test.shift, test.p_value, lambda level: None)
