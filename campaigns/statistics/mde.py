"""The minimum detectable error: searched for on common noise, then bounded on fresh noise."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from ...sim.errors import InputError, PluginError
from ..execution.runner import Job
from ..harness import noise_streams
from .evidence import Details, Evidence, Example, Goal
from .fault_effect import unread_fault
from .intervals import proportion_bounds, trials_for_no_events
from .monte_carlo import trials_to_narrow
from .rare.verify import measure_rare
from .sample import Sample

_SEARCH_STREAM = "mde search"
_SCREENING_TRIALS = 256  # enough to place the MDE within a factor of 2
_SEARCH_MISSES, _CONFIRMING_MISSES = 8, 32  # expected at the MDE: the miss rate is then good to a third and a sixth
_SEARCH_RATIO, _CONFIRMING_RATIOS = 1.04, (1.01, 1.005, 1.0025)  # of neighbouring sizes: about what those resolve
_SIZES_TRIED, _SIZES_CONFIRMED = 64, 24  # about how many a search and a look take, among which max_trials is shared
_PLAIN_TRIALS_IF_RARE = 4096  # at a size whose misses are too rare to count; they show gross ones
_RANGE = 2.0**20  # searched on either side of the scenario's fault scale; a wrong unit is seldom out by more
_LARGER_FAULTS = (1.5, 2.0, 4.0, 8.0, 16.0)  # times the MDE: as far as outlier gates usually lie
_RAREST_COUNTED = 1e-4  # each of two dozen sizes would take half a million trials
_VERIFIED_RATIOS = (1.0, 1.02, 1.06, 1.2, 1.5)  # where the safeguards raise a bound, the next fault to try
_MUCH_WORSE = 1.5  # times the MDE. For a limit check, the miss rate has by then fallen from 1e-3 to under 1e-9


class _BudgetSpentError(Exception):
    pass


@dataclass
class _Budget:
    limit: float
    spent: int = 0

    def require(self, trials: int) -> None:
        if self.spent + trials > self.limit:
            raise _BudgetSpentError


@dataclass
class _Curve:
    """The miss probability against the fault, every point from the same `trials` trials of one stream."""

    job: Job
    budget: _Budget
    stream: str
    trials: int
    risk: float
    target: float
    rare: bool = False
    points: dict[float, Evidence] = field(default_factory=dict)

    def at(self, fault: float) -> Evidence:
        if fault not in self.points:
            self.points[fault] = self._measure(fault)
            self.budget.spent += self.points[fault].trials
        return self.points[fault]

    def _measure(self, fault: float) -> Evidence:
        self.budget.require(self.trials)
        if self.rare:
            return self.searched(fault, rough=True)
        sample = Sample(self.job.at(fault), self.stream)
        tally = sample.grow_to(self.trials)
        details = Details(example=sample.event_example())
        bounds = sample.proportion_bounds(self.risk)
        return Evidence(tally.events / tally.trials, *bounds, tally.trials, details=details, scope=sample.scope)

    def searched(self, fault: float, *, rough: bool) -> Evidence:
        left = None if math.isinf(self.budget.limit) else int(self.budget.limit - self.budget.spent)
        goal = Goal(maximum=self.target, risk=self.risk, max_trials=left, rough=rough)
        return measure_rare(self.job.at(fault), goal, self.stream)

    def verified(self, fault: float) -> Evidence:
        """The miss probability with every safeguard."""
        if self.rare:
            self.budget.require(self.trials)
            self.points[fault] = self.searched(fault, rough=False)
            self.budget.spent += self.points[fault].trials
        return self.at(fault)

    def is_detected(self, fault: float) -> bool:
        point = self.at(fault)
        return (point.upper if point.estimate is None else point.estimate) <= self.target


def _crossing(holds: Callable[[float], bool], centre: float, ratio: float) -> tuple[float, float]:
    """Neighbours on the grid centre·ratioᵏ between which `holds` turns true; 0 or inf if it never turns."""
    longest_step, farthest = max(round(math.log(2, ratio)), 1), math.log(_RANGE, ratio)
    at_centre = holds(centre)
    direction, near, far, step = -1 if at_centre else 1, 0, 0, 1
    while holds(centre * ratio**far) == at_centre:
        if abs(far) >= farthest:
            return (0.0, centre * ratio**far) if at_centre else (centre * ratio**far, math.inf)
        near, far, step = far, far + direction * step, min(2 * step, longest_step)
    while abs(far - near) > 1:
        middle = (near + far) // 2
        near, far = (middle, far) if holds(centre * ratio**middle) == at_centre else (near, middle)
    return centre * ratio ** min(near, far), centre * ratio ** max(near, far)


def measure_mde(job: Job, goal: Goal, stream: str = noise_streams.JUDGING) -> Evidence:
    budget = _Budget(goal.max_trials or math.inf)
    evidence = Evidence(None, 0.0, notes=("max_trials ran out before the MDE was bounded. Raise it.",))
    try:
        for evidence in _narrow(job, goal, stream, budget):
            if goal.is_settled(evidence.lower, evidence.upper) or math.isinf(evidence.upper):
                break
    except _BudgetSpentError:
        pass  # the last complete look stands
    if not goal.rough and math.isfinite(evidence.upper):
        evidence = replace(evidence, scope=(*evidence.scope, *_other_sign(job, goal, evidence.upper, budget)))
    evidence = replace(evidence.assuming("positive_faults"), trials=budget.spent)
    if goal.is_settled(evidence.lower, evidence.upper) or evidence.trials_needed:
        return evidence
    return replace(evidence, trials_needed=trials_to_narrow(goal, evidence))


def _narrow(job: Job, goal: Goal, stream: str, budget: _Budget) -> Iterator[Evidence]:
    """Ever tighter evidence, a look at a time."""
    target, held = goal.miss_probability, job.preflight.recorded_trials
    wants_rare = goal.method == "rare_event" or (goal.method == "auto" and target < _RAREST_COUNTED)
    rare = wants_rare and held is None

    def size(misses: float, sizes: int) -> int:
        wanted = _PLAIN_TRIALS_IF_RARE if rare else max(2 * noise_streams.floor_power_of_two(misses / target), 1024)
        # A recording's windows are all used, since its later ones may differ from its first.
        return int(max(min(held or wanted, budget.limit / sizes), 1))

    screening = _screening(job, goal, budget, min(_SCREENING_TRIALS, size(_SEARCH_MISSES, _SIZES_TRIED)))
    missed, centre = _crossing(screening.is_detected, job.preflight.fault_scale, 2.0)
    if missed == 0 and screening.trials >= min(_SCREENING_TRIALS, held or math.inf):
        note = "The detector alarms even as the fault vanishes, so it has no MDE. Look at its false alarms."
        yield Evidence(None, 0.0, notes=(note,))
        return
    if math.isinf(centre):
        fresh = _Curve(job, budget, stream, screening.trials, goal.risk, target)
        lower = missed if fresh.at(missed).lower > target else 0.0
        note = f"No fault up to {missed:.3g} was detected reliably."
        yield Evidence(None, lower, notes=(note,), scope=unread_fault(job, missed))
        return
    centre = _crossing(screening.is_detected, centre, 2**0.25)[1]
    search = _Curve(job, budget, _SEARCH_STREAM, size(_SEARCH_MISSES, _SIZES_TRIED), goal.risk, target, rare)
    centre = min(_crossing(search.is_detected, centre, _SEARCH_RATIO)[1], centre * _RANGE)
    looks = len(_CONFIRMING_RATIOS) if goal.limits and not goal.rough else 1
    sizes = sorted({size(_CONFIRMING_MISSES * 4**look, _SIZES_CONFIRMED) for look in range(looks)})
    counting = replace(search, rare=False, points={}) if rare else search
    for trials, ratio in zip(sizes, _CONFIRMING_RATIOS, strict=False):
        curve = _Curve(job, budget, stream, trials, goal.risk / len(sizes), target, rare)
        evidence = _bound(curve, centre, ratio, goal.rough)
        if not goal.rough:
            evidence = _check_larger_faults(_check_limit(evidence, curve, goal), counting, goal)
        yield evidence
        centre = evidence.estimate or centre


def _screening(job: Job, goal: Goal, budget: _Budget, trials: int) -> _Curve:
    """A curve of so few trials that it can be followed over the whole range of sizes."""
    return _Curve(job, budget, _SEARCH_STREAM, trials, goal.risk, max(goal.miss_probability, 1 / _SCREENING_TRIALS))


def _other_sign(job: Job, goal: Goal, mde: float, budget: _Budget) -> tuple[str, ...]:
    """A sentence, if faults of negative sign are caught much later, or could not be tried."""
    curve = _screening(job, goal, budget, min(_SCREENING_TRIALS, job.preflight.recorded_trials or _SCREENING_TRIALS))
    fault, unit = -_MUCH_WORSE * mde, f" {job.preflight.fault_unit}".rstrip()
    try:
        point = curve.at(fault)
        if point.lower <= curve.target:
            return ()
        missed, caught = _crossing(lambda size: curve.is_detected(-size), -fault, 2**0.25)
    except _BudgetSpentError:
        return ("max_trials left too few trials for faults of negative sign.",)
    except (InputError, PluginError) as error:
        return (f"Faults of negative sign could not be tried. {str(error).splitlines()[0]}",)
    reach = f"None down to {-missed:.3g}{unit} is caught reliably."
    if math.isfinite(caught):
        reach = f"They are caught from about {-caught:.3g}{unit}."
    return (
        f"Faults of negative sign are much worse: one of {fault:.3g}{unit} is missed with probability "
        f"{point.estimate:.2g}. {reach} To cover both signs, limit missed_detection over negative faults too.",
    )


def _bound(curve: _Curve, centre: float, ratio: float, rough: bool) -> Evidence:
    """All faults meet the same trials, so these bounds are order statistics, and trying many costs no risk."""
    target, needed = curve.target, trials_for_no_events(curve.target, curve.risk)
    lower = _crossing(lambda fault: curve.at(fault).lower <= target, centre, ratio)[0]
    countable = curve.trials >= needed
    if not countable and not (curve.rare and curve.at(centre).method == "rare_event"):
        note = (
            f"Showing a miss probability of {target:g} takes {needed:,} trials a fault size; "
            f"there were {curve.trials:,}."
        )
        held = curve.job.preflight.recorded_trials
        return Evidence(
            None,
            lower,
            notes=(note,),
            trials_needed=needed * (1 if held else _SIZES_CONFIRMED),
            details=_details(curve),
        )
    upper = _crossing(lambda fault: curve.at(fault).upper <= target, centre, ratio)[1]
    missed, detected = _crossing(curve.is_detected, centre, ratio)
    if curve.rare and math.isfinite(upper) and not rough:
        faults = (upper * ratio for ratio in _VERIFIED_RATIOS)
        upper = next((fault for fault in faults if curve.verified(fault).meets(Goal(maximum=target))), math.inf)
    estimate = min(max(math.sqrt(missed * detected), lower), upper) if missed > 0 and detected < math.inf else None
    details = _details(curve)
    if lower in curve.points and (example := curve.points[lower].details.get("example")):
        details["example"] = example | Example(fault=lower)
    how = "rare-event estimates" if curve.rare else f"{curve.trials:,} trials a fault size"
    if curve.job.preflight.recorded_trials is None:
        how = f"fresh noise after a search on other noise, with {how}"
    reason = f"The smallest fault missed with probability {target:g} at most, bounded on {how}."
    method = "rare_event" if curve.rare else "monte_carlo"
    scope, basis = curve.at(centre).scope, "searched" if curve.rare else "counted"
    return Evidence(estimate, lower, upper, method=method, reason=reason, details=details, scope=scope, basis=basis)


def _details(curve: _Curve) -> Details:
    points = [[fault, point.estimate, point.lower, point.upper] for fault, point in sorted(curve.points.items())]
    return {"miss_probability": curve.target, "detection_curve": points}


def _check_limit(evidence: Evidence, curve: _Curve, goal: Goal) -> Evidence:
    """A pass says that a fault at the limit is caught, so that is shown as strictly as the MDE itself."""
    limit = goal.maximum
    if limit is None or limit <= 0 or evidence.lower > limit:
        return evidence
    # Where no smaller fault could be verified, a search at the limit may still succeed. Counting would not.
    could_pass = evidence.upper < limit or (math.isinf(evidence.upper) and curve.rare)
    if not could_pass:
        return evidence
    point = curve.verified(limit)
    if point.meets(Goal(maximum=curve.target)):
        return replace(evidence, upper=min(evidence.upper, limit))
    details = evidence.details | _details(curve)
    if point.lower <= curve.target:
        note = f"At the limit, {limit:g}, the miss probability is bounded only at {point.upper:.3g}."
        return replace(evidence, upper=math.inf, notes=(*evidence.notes, note), details=details)
    note = (
        f"The detection curve is not monotonic: smaller faults are caught, but one at the limit, {limit:g}, is missed "
        f"with probability {point.estimate or point.lower:.3g}."
    )
    details |= Details(monotonic=False, example=point.details.get("example", Example(trial=0)) | Example(fault=limit))
    lower = math.nextafter(limit, math.inf)
    return replace(evidence, estimate=None, lower=lower, upper=math.inf, notes=(*evidence.notes, note), details=details)


def _check_larger_faults(evidence: Evidence, curve: _Curve, goal: Goal) -> Evidence:
    """An MDE promises that every larger fault is caught as well. Try some, and say how far that went."""
    if math.isinf(evidence.upper):
        return evidence
    faults = [evidence.upper * factor for factor in _LARGER_FAULTS]
    faults += [2 * limit for limit in goal.limits if 2 * limit > faults[-1]]
    for fault in sorted(faults):
        point = curve.at(fault)
        misses = round((point.estimate or 0.0) * point.trials)
        if proportion_bounds(misses, point.trials, goal.risk / 100)[0] > curve.target:
            note = (
                f"The detection curve is not monotonic: {evidence.upper:.4g} is caught, but {fault:.4g} is missed with "
                f"probability {point.estimate:.3g}. No upper bound on the MDE holds."
            )
            details = evidence.details | {"monotonic": False}
            return replace(evidence, estimate=None, upper=math.inf, notes=(*evidence.notes, note), details=details)
    unit = curve.job.preflight.fault_unit
    scope = (
        f"Faults up to {max(faults):.3g}{unit and ' '}{unit} were tried, those past the MDE and the limit at "
        f"{len(faults)} sizes with {curve.trials:,} trials each. Nothing is known of larger ones."
    )
    details = evidence.details | Details(largest_fault=max(faults))
    return replace(evidence, scope=(*evidence.scope, scope), details=details)
