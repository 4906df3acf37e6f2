"""The fault size in a range at which a probability is highest: searched for on one noise stream, bounded on another."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ..execution.runner import Job
from .evidence import Details, Evidence, Example, FaultCurve, Goal
from .fault_scan import LEAST_PEAK, STREAM, scan_faults
from .intervals import proportion_bounds
from .method import measure
from .sample import Sample

_ZOOMS, _MOST_STEPS, _MOST_TOPS = 5, 24, 3
_FLAT = 0.8  # neighbours that reach this share of a peak leave little room for more between them
_EVENTS_AT_PEAK, _EVENTS_AT_LIMIT, _MOST_TRIALS = 100, 10, 2**17


@dataclass
class WorstFault:
    """The search runs when the first bound is asked for, and its result serves every later one."""

    job: Job
    low: float
    high: float
    spent: int = 0
    _widest_step: float = 0.0
    _scanned: dict[float, Evidence] = field(default_factory=dict)
    _refined: dict[float, Evidence] = field(default_factory=dict)
    _candidates: list[float] = field(default_factory=list)

    def measure(self, goal: Goal, stream: str) -> Evidence:
        before = self.spent
        self._candidates = self._candidates or self._search(goal)
        if self.job.preflight.recorded_trials is not None:  # the same trials picked these sizes
            goal = replace(goal, risk=goal.risk / len(self._scanned))
        found: dict[float, Evidence] = {}
        for fault in self._candidates[: 1 if goal.rough else None]:
            found[fault] = measure(self.job.at(fault), goal, stream)
            self.spent += found[fault].trials
        worst = max(found, key=lambda fault: (found[fault].estimate or 0.0, found[fault].upper))
        points = sorted((self._scanned | self._refined | found).items())
        spacing = max((b - a for a, b in itertools.pairwise(dict(points)) if worst in (a, b)), default=0.0)
        rows = [[fault, point.estimate, point.lower, point.upper] for fault, point in points]
        details = found[worst].details | Details(
            fault_curve=FaultCurve(range=[self.low, self.high], worst=worst, spacing=spacing, curve=rows),
            example=found[worst].details.get("example", Example(trial=0)) | Example(fault=worst),
        )
        unit = self.job.preflight.fault_unit
        scope = (
            f"The worst fault from {self.low:g} to {self.high:g} is {worst:.4g}"
            f"{unit and ' '}{unit}. The sizes that were measured lie {spacing:.2g} apart there. A quick scan of "
            f"the whole range took steps of at most {self._widest_step:.2g}."
        )
        return replace(
            found[worst],
            # Only the first size was chosen blind, and a lower bound picked among several would be too high.
            lower=min(found[self._candidates[0]].lower, found[worst].estimate or 0.0),
            upper=max(point.upper for point in found.values()),
            trials=self.spent - before,
            details=details,
            scope=(*found[worst].scope, scope),
            objections=tuple(dict.fromkeys(text for point in found.values() for text in point.objections)),
            contradicted=any(point.contradicted for point in found.values()),
        )

    def _search(self, goal: Goal) -> list[float]:
        """The sizes to bound, the likeliest to be worst first."""
        scan, held = scan_faults(self.job, self.low, self.high), self.job.preflight.recorded_trials
        self.spent, self._widest_step = self.spent + scan.spent, scan.widest_step
        self._scanned = {
            fault: Evidence(events / scan.trials, *proportion_bounds(events, scan.trials, goal.risk))
            for fault, events in zip(scan.faults.tolist(), scan.events.tolist(), strict=True)
        }
        seen, limit = scan.events.max() / scan.trials, min(goal.limits, default=1.0)
        wanted = _EVENTS_AT_PEAK / seen if seen else _EVENTS_AT_LIMIT / limit
        sample = held or int(min(max(wanted, scan.trials), _MOST_TRIALS))
        rare = (
            not held
            and not seen
            and goal.method != "monte_carlo"
            and (wanted > _MOST_TRIALS or goal.method == "rare_event")
        )

        def height(fault: float) -> float:
            if fault not in self._refined:
                self._refined[fault] = self._rough(fault, goal, None if rare else sample)
                self.spent += self._refined[fault].trials
            return self._refined[fault].estimate or 0.0

        def climbed(start: float, step: float) -> list[float]:
            about = (min(max(start + side * step, self.low), self.high) for side in (-1, 0, 1))
            grid = sorted({*scan.faults.tolist(), *about})
            return _climb(height, grid, grid.index(min(max(start, self.low), self.high)))

        # A start that is far below the best is not worth the climb, unless nothing was seen at any.
        best = max(height(start) for start, _ in scan.starts)
        starts = [start for start in scan.starts if height(start[0]) >= LEAST_PEAK**2 * best]
        tops = sorted((climbed(*start) for start in starts), key=lambda top: -height(top[0]))[:_MOST_TOPS]
        best = height(tops[0][0])
        close = (
            fault for top in tops for fault in top if (height(fault) >= LEAST_PEAK * best if best else fault == top[0])
        )
        return list(dict.fromkeys(close))

    def _rough(self, fault: float, goal: Goal, trials: int | None) -> Evidence:
        if trials is None:
            return measure(self.job.at(fault), replace(goal, method="rare_event", min_trials=None, rough=True), STREAM)
        sample = Sample(self.job.at(fault), STREAM)
        tally = sample.grow_to(trials)
        return Evidence(tally.events / max(tally.counted, 1), *sample.proportion_bounds(goal.risk), trials)


def _climb(height: Callable[[float], float], grid: list[float], start: int) -> list[float]:
    """The top of the peak nearest `start`, and then its two neighbours, after halving the steps until it is flat."""
    faults, k, zooms = list(grid), start, 0
    for _ in range(_MOST_STEPS):
        top, around = faults[k], faults[max(k - 1, 0) : k + 2]
        if height(best := max(around, key=height)) > height(top):
            k = faults.index(best)
        elif zooms == _ZOOMS or min(map(height, around)) >= _FLAT * height(top):
            break
        else:
            faults, zooms = sorted({*faults, *((top + fault) / 2 for fault in around)}), zooms + 1
            k = faults.index(top)
    return [faults[k], *(fault for fault in faults[max(k - 1, 0) : k + 2] if fault != faults[k])]
