"""Tests of whether one point changed between two runs. Each also says how large a change it could have missed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

_POWER_Z = 0.8416  # a change this far past the critical one is seen four times in five
_SUBSET_DEGREES_OF_FREEDOM = 15


@dataclass(frozen=True)
class Test:
    """`shift` has the sign of new minus baseline. `visible(level)` is the smallest change seen at that level."""

    name: str
    shift: float
    p_value: float
    visible: Callable[[float], float | None]


def critical_z(level: float) -> float:
    return -float(special.ndtri(level / 2)) + _POWER_Z


def from_error(name: str, shift: float, error: float, degrees_of_freedom: float = math.inf) -> Test:
    if error == 0:
        return Test(name, shift, float(shift == 0), lambda level: 0.0)
    p_value = 2 * float(special.stdtr(min(degrees_of_freedom, 1e9), -abs(shift) / error))
    return Test(name, shift, p_value, lambda level: critical_z(level) * error)


def _extra_events_seen(p_value_with: Callable[[int], float], level: float, most: int) -> float | None:
    extra = 1
    while extra <= most and p_value_with(extra) > level:
        extra = math.ceil(1.05 * extra)
    return None if extra > most else extra + _POWER_Z * math.sqrt(extra)


def mcnemar(only_baseline: int, only_new: int, trials: int) -> Test:
    """The exact test on the trials in which just one of the two runs had the event."""

    def p_value(first: int, second: int) -> float:
        return min(2 * float(special.bdtr(min(first, second), first + second, 0.5)), 1.0) if first + second else 1.0

    def visible(level: float) -> float | None:
        both_ways = min(only_baseline, only_new)
        extra = _extra_events_seen(lambda extra: p_value(both_ways, both_ways + extra), level, trials)
        return None if extra is None else extra / trials

    name = f"McNemar, {trials:,} pairs: +{only_new:,} -{only_baseline:,}"
    return Test(name, (only_new - only_baseline) / trials, p_value(only_baseline, only_new), visible)


def _smaller_tail(events: int, trials: int, other_events: int, other_trials: int) -> float:
    """Of the hypergeometric distribution, given both runs' events together. scipy.stats takes a second to import."""
    total = events + other_events
    mean = total * trials / (trials + other_trials)
    spread = math.sqrt(mean * (1 - total / (trials + other_trials)) * other_trials / (trials + other_trials))
    if abs(events - mean) > 40 * spread + 200:
        return 0.0
    reach = abs(events - mean) + 10 * spread + 30
    first, last = max(int(mean - reach), total - other_trials, 0), min(int(mean + reach), total, trials)
    k = np.arange(first, last, dtype=float)
    ratios = (total - k) * (trials - k) / ((k + 1) * (other_trials - total + k + 1))  # P(k + 1) / P(k)
    logs = np.append(0.0, np.cumsum(np.log(ratios)))
    weights = np.exp(logs - logs.max())
    return float(min(weights[: events - first + 1].sum(), weights[events - first :].sum()) / weights.sum())


def fisher(baseline: tuple[int, int], new: tuple[int, int]) -> Test:
    """The exact test on two (events, trials) counts."""

    def p_value(new_events: int) -> float:
        return min(2 * _smaller_tail(new_events, new[1], *baseline), 1.0)

    def visible(level: float) -> float | None:
        expected = math.ceil(baseline[0] / baseline[1] * new[1])
        extra = _extra_events_seen(lambda extra: p_value(expected + extra), level, new[1] - expected)
        return None if extra is None else extra / new[1]

    return Test("Fisher, from counts", new[0] / new[1] - baseline[0] / baseline[1], p_value(new[0]), visible)


def unpaired(baseline: Mapping[str, Any], new: Mapping[str, Any], confidence: float) -> Test | None:
    """The sharpest test that two points of results.json allow, or None if they allow none."""
    old_details, new_details = baseline.get("details", {}), new.get("details", {})
    both = {key: (old_details[key], new_details[key]) for key in old_details.keys() & new_details.keys()}
    both = {key: pair for key, pair in both.items() if None not in pair}
    if "independent" in old_details.keys() | new_details.keys():  # correlated windows: only the bounds allow for it
        return _from_intervals(baseline, new, confidence)
    if old_details.get("lasting_s") != new_details.get("lasting_s"):  # the counts are of trials of other lengths
        return _from_intervals(baseline, new, confidence)
    if "events" in both and all(both["counted"]):
        return fisher(*zip(both["events"], both["counted"], strict=True))
    if "standard_error" in both:
        # With censoring, the mean up to the trials' end is what both runs know.
        old, now = both.get("restricted_estimate", (baseline["estimate"], new["estimate"]))
        shift = 0.0 if math.isclose(old, now, rel_tol=1e-9) else now - old
        return from_error(
            "Welch, from means", shift, math.hypot(*both["standard_error"]), max(min(both["counted"]) - 1, 1)
        )
    if "relative_error" in both and baseline["estimate"] and new["estimate"]:
        error = math.hypot(*both["relative_error"])
        ratio = math.log(new["estimate"] / baseline["estimate"])
        test = from_error("ratio of rare-event estimates", ratio, error, _SUBSET_DEGREES_OF_FREEDOM)
        return Test(
            test.name, ratio, test.p_value, lambda level: baseline["estimate"] * math.expm1(critical_z(level) * error)
        )
    return _from_intervals(baseline, new, confidence)


def _from_intervals(baseline: Mapping[str, Any], new: Mapping[str, Any], confidence: float) -> Test | None:
    (old_low, old_high), (new_low, new_high) = (
        (-math.inf if low is None else low, math.inf if high is None else high)
        for low, high in (baseline["interval"], new["interval"])
    )
    old, now = baseline["estimate"], new["estimate"]
    if old is not None and now is not None:
        # The halves that face each other, since intervals of quantiles and rare events are lopsided.
        halves = (old_high - old, now - new_low) if now >= old else (old - old_low, new_high - now)
        if math.isfinite(error := math.hypot(*halves) / float(special.ndtri(confidence))):
            return from_error("from intervals", now - old, error)
    if new_low > old_high or new_high < old_low:
        return Test("disjoint intervals", 1.0 if new_low > old_high else -1.0, 0.0, lambda level: None)
    return None
