"""How far one parameter can move before a requirement stops holding: searched for roughly, then verified."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ...sim.errors import InputError, PluginError
from ..harness import noise_streams
from .evidence import Details, Evidence, Goal, MarginRecord

_STREAM = "margin search"
_FACTORS = (1.1, 1.5, 2.5, 6.0, 30.0, 1000.0)  # each about the square of the last: few steps, near and far
_MOST_STEPS = 8  # of false position, which usually needs four
_RESOLUTION = 0.005  # of the parameter: at 6 sigma it changes a rate by a fifth, about the error of a rough estimate
_RETREATS = (0.0, 0.1, 0.3, 0.6)  # shares of the way from the edge back to where the requirement held

# Measures the requirement with the parameter at a value. It raises for one that a plug-in cannot take.
Measure = Callable[[float, Goal, str], Evidence]


@dataclass
class _Search:
    measure: Measure
    goal: Goal
    is_whole: bool
    points: dict[float, Evidence | None] = field(default_factory=dict)

    def rounded(self, value: float) -> float:
        return round(value) if self.is_whole else float(f"{value:.4g}")

    def excess(self, value: float) -> float:
        """Above 0 where the bounds miss the goal, on a nearly linear scale; NaN for a refused value."""
        if value not in self.points:
            try:
                self.points[value] = self.measure(value, replace(self.goal, min_trials=None, rough=True), _STREAM)
            except (InputError, PluginError):
                self.points[value] = None
        if (found := self.points[value]) is None:
            return math.nan
        pairs = (found.upper, self.goal.maximum), (self.goal.minimum, found.lower)
        return max(math.log(a / b) if a > 0 < b else a - b for a, b in pairs if a is not None and b is not None)

    def bracket(self, nominal: float) -> tuple[float, float | None]:
        """The last value on the nominal's side of the edge, and the first past it if there is one."""
        holds = self.excess(nominal) <= 0

        def step(factor: float, sign: int) -> float:
            value = self.rounded(nominal * factor**sign if nominal else sign * (factor - 1))
            return value + sign if self.is_whole and value == nominal else value

        last = {1: nominal, -1: nominal}
        for factor in _FACTORS:
            for sign in list(last):
                value = step(factor, sign)
                gain = (self.excess(value) - self.excess(nominal)) * (1 if holds else -1)
                if math.isnan(self.excess(value)):
                    if len(last) == 1:
                        return last[sign], None
                    del last[sign]
                elif (self.excess(value) <= 0) != holds:
                    return last[sign], value
                elif abs(gain) > 1 and len(last) == 2:  # a clear trend tells the direction
                    last = {sign: value} if gain > 0 else {-sign: last[-sign]}
                    break
                else:
                    last[sign] = value
        return max(last.values(), key=lambda value: (self.excess(value) * (1 if holds else -1), value)), None

    def edge(self, good: float, bad: float) -> tuple[float, float]:
        """Narrow a bracket by false position, kept away from its ends."""
        for _ in range(_MOST_STEPS):
            share = self.excess(good) / (self.excess(good) - self.excess(bad))
            middle = self.rounded(good + (bad - good) * (min(max(share, 0.15), 0.85) if share > 0 else 0.5))
            if self.is_whole and middle in (good, bad):
                middle = (good + bad) // 2
            if (
                middle in (good, bad)
                or abs(bad - good) <= _RESOLUTION * abs(bad)
                or self.excess(good) * self._steepness > -0.1
            ):
                break
            good, bad = (middle, bad) if self.excess(middle) <= 0 else (good, middle)
        return good, bad

    @property
    def _steepness(self) -> float:
        """A probability within a tenth of its limit is at the edge; any other quantity within a hundredth."""
        return 1.0 if all(0 < limit < 0.1 for limit in self.goal.limits) else 10.0


def with_margin(evidence: Evidence, measure: Measure, goal: Goal, parameter: str, nominal: float) -> Evidence:
    """The evidence at the nominal value, with the margin added. The verdict does not depend on it."""
    search = _Search(measure, goal, isinstance(nominal, int))
    near, far = search.bracket(nominal)
    holds, edge, holds_at, spent = evidence.meets(goal), None, None, 0
    good = near if search.excess(near) <= 0 else far
    anchor = nominal if holds else good
    if far is not None:
        good, bad = search.edge(*((near, far) if good == near else (far, near)))
        share = search.excess(good) / (search.excess(good) - search.excess(bad))
        edge = bad if search.is_whole or not share >= 0 else good + (bad - good) * share
    if good is not None and anchor is not None:
        for value in dict.fromkeys(search.rounded(good + (anchor - good) * share) for share in (*_RETREATS, 1.0)):
            found = (
                evidence
                if value == nominal
                else measure(value, replace(goal, risk=goal.risk / 2), noise_streams.JUDGING)
            )
            spent += 0 if found is evidence else found.trials
            if found.meets(goal):
                holds_at = value
                break
    tried = sorted((value, found) for value, found in search.points.items() if found is not None)
    curve = [[value, found.estimate, found.lower, found.upper] for value, found in tried]
    record = MarginRecord(parameter=parameter, nominal=nominal, holds_at=holds_at, edge=edge, curve=curve)
    return replace(
        evidence,
        trials=evidence.trials + spent + sum(found.trials for _, found in tried),
        details=evidence.details | Details(margin=record),
    )


def margin_in_words(margin: MarginRecord, holds: bool) -> str:
    lowest, highest = margin["curve"][0][0], margin["curve"][-1][0]
    name, nominal, holds_at, edge = margin["parameter"], margin["nominal"], margin["holds_at"], margin["edge"]
    if holds_at is None:
        return f"Margin: no value of {name} from {lowest:.4g} to {highest:.4g} was shown to meet the limit."
    verb = "still holds" if holds else "would hold"
    text = f"Margin: with {name} moved from {nominal:.4g} to {holds_at:.4g}, it {verb}."
    if edge is None:
        return f"{text} No value from {lowest:.4g} to {highest:.4g} broke it: check that it takes effect."
    return f"{text} The bound reaches the limit at about {edge:.4g}."
