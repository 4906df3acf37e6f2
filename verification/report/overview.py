"""The top of a report: every requirement's margin to its limit, and algorithms side by side."""

import itertools
import json
import math
from typing import NamedTuple

from ..results import tuning, wording
from ..results.models import Entry, PointRecord, Setup

# The chart's scale is the share of the limit that is used. It is logarithmic, and stretched near 1.
TICKS = {1e-4: 0.0, 1e-3: 8.0, 0.01: 18.0, 0.1: 32.0, 0.5: 52.0, 1.0: 70.0, 2.0: 82.0, 10.0: 92.0, 1000.0: 100.0}


class Bar(NamedTuple):
    """Places on the chart, in percent of its width. `used` is the share of the limit at the interval's worse end."""

    start: float
    end: float
    dot: float | None
    used: float


def _used(entry: Entry, value: float) -> float:
    """1 at the limit, and less on its good side."""
    low, high = entry.get("min"), entry.get("max")
    if low is not None and high is not None:
        return abs(2 * value - low - high) / (high - low) if high > low else 1.0 if value == low else math.inf
    if high is not None:
        return max(value / high if high > 0 else 1 + (value - high) / (abs(high) or 1.0), 0.0)
    assert low is not None
    if entry["kind"] == "probability" and 0.5 < low < 1:
        return (1 - value) / (1 - low)
    if low > 0:
        return low / value if value > 0 else math.inf
    return max(1 + (low - value) / (abs(low) or 1.0), 0.0)


def _place(used: float) -> float:
    ticks = list(TICKS.items())
    for (left, start), (right, end) in itertools.pairwise(ticks):
        if used < right:
            return start + (end - start) * math.log(max(used, left) / left) / math.log(right / left)
    return ticks[-1][1]


def margin_bar(entry: Entry) -> Bar:
    lower, upper = wording.bounds(entry)
    ends, low, high = [_used(entry, lower), _used(entry, upper)], entry.get("min"), entry.get("max")
    if low is not None and high is not None and lower < (low + high) / 2 < upper:
        ends.append(0.0)
    dot = None if entry["estimate"] is None else _place(_used(entry, entry["estimate"]))
    return Bar(_place(min(ends)), _place(max(ends)), dot, max(ends))


class SideBySide(NamedTuple):
    """Each row has a label, and for each of `algorithms` its point or None."""

    algorithms: list[str]
    rows: list[tuple[str, list[PointRecord | None]]]


def side_by_side(entries: list[Entry], setups: list[Setup]) -> SideBySide:
    """The questions that several algorithms were asked on the same trials."""
    groups: dict[tuple[str, str], dict[str, PointRecord]] = {}
    for entry in entries:
        for point in entry["points"]:
            setup, fault = setups[point["setup"]], point["asked_fault"]
            if fault == "mde" and point["fault"] != "mde":  # each algorithm met a fault of its own
                continue
            shared = {key: value for key, value in point["at"].items() if key.startswith(("scenario.", "metric."))}
            what = entry["metric"] + (f", {entry['quantile']:g} quantile" if entry["quantile"] else "")
            parts = [f"{what} ({entry['unit']})" if entry["unit"] else what, f"on {point['scenario']}"]
            if "hypotheses" in point:
                parts.append(f"over {len(point['hypotheses'])} hypotheses")
            elif fault:
                parts.append(f"fault {wording.number(fault, setup['fault_unit'])}")
            asked = [
                [one["name"], one["prior"], one["fault"], one["scenario"]] for one in point.get("asked_hypotheses", [])
            ]
            question = [setup["scenario"], setup["metric"], asked, point["details"].get("miss_probability")]
            key = ", ".join([*parts, wording.where(shared)] if shared else parts), json.dumps(question, sort_keys=True)
            groups.setdefault(key, {}).setdefault(tuning.algorithm_label(point), point)
    groups = {key: group for key, group in groups.items() if len({point["algorithm"] for point in group.values()}) > 1}
    algorithms = list(dict.fromkeys(name for group in groups.values() for name in group))
    return SideBySide(
        algorithms, [(label, [group.get(name) for name in algorithms]) for (label, _), group in groups.items()]
    )
