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
_RETREATS = (0.0, 0.1, 0.3, 0.6, 1.0)  # shares of the way from the edge back to where the requirement held
_CLEAR_TREND = 1.0  # a bound that moves by a factor of e is past the error of a rough estimate
_KEPT_FROM_ENDS = 0.15  # of a bracket: false position would otherwise creep in from one side
_AT_THE_EDGE, _RARE_AT_THE_EDGE = 0.01, 0.1  # of the limit: what a rough mean, and a rough probability, resolve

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
        excesses = []
        if self.goal.maximum is not None:
            excesses.append(_above(found.upper, self.goal.maximum))
        if self.goal.minimum is not None:
            excesses.append(_above(self.goal.minimum, found.lower))
        return max(excesses)

    def holds(self, value: float) -> bool:
        return self.excess(value) <= 0

    def _stepped(self, nominal: float, factor: float, direction: int) -> float:
        value = self.rounded(nominal * factor**direction if nominal else direction * (factor - 1))
        if self.is_whole and value == nominal:
            return value + direction
        return value

    def bracket(self, nominal: float) -> tuple[float, float | None]:
        """The last value on the nominal's side of the edge, and the first past it if there is one."""
        toward_edge = 1 if self.holds(nominal) else -1
        last = {1: nominal, -1: nominal}  # by each direction that is still followed
        for factor in _FACTORS:
            for direction in list(last):
                value = self._stepped(nominal, factor, direction)
                gain = toward_edge * (self.excess(value) - self.excess(nominal))
                if math.isnan(self.excess(value)):
                    if len(last) == 1:
                        return last[direction], None
                    del last[direction]
                elif self.holds(value) != self.holds(nominal):
                    return last[direction], value
                elif len(last) == 2 and gain > _CLEAR_TREND:
                    last = {direction: value}
                    break
                elif len(last) == 2 and gain < -_CLEAR_TREND:
                    del last[direction]
                    break
                else:
                    last[direction] = value
        return max(last.values(), key=lambda value: (toward_edge * self.excess(value), value)), None

    def narrowed(self, good: float, bad: float) -> tuple[float, float]:
        """A narrower bracket, by false position."""
        is_rare = all(0 < limit < 0.1 for limit in self.goal.limits)
        near_enough = _RARE_AT_THE_EDGE if is_rare else _AT_THE_EDGE
        for _ in range(_MOST_STEPS):
            share = self._share_to_edge(good, bad)
            share = min(max(share, _KEPT_FROM_ENDS), 1 - _KEPT_FROM_ENDS) if share > 0 else 0.5
            middle = self.rounded(good + (bad - good) * share)
            if self.is_whole and middle in (good, bad):
                middle = (good + bad) // 2
            is_narrow = middle in (good, bad) or abs(bad - good) <= _RESOLUTION * abs(bad)
            if is_narrow or self.excess(good) > -near_enough:
                break
            if self.holds(middle):
                good = middle
            else:
                bad = middle
        return good, bad

    def _share_to_edge(self, good: float, bad: float) -> float:
        return self.excess(good) / (self.excess(good) - self.excess(bad))

    def edge(self, good: float, bad: float) -> float:
        """Where the bound reaches the limit, by interpolation where that is possible."""
        share = self._share_to_edge(good, bad)
        if self.is_whole or not share >= 0:
            return bad
        return good + (bad - good) * share


def _above(value: float, other: float) -> float:
    """On a logarithmic scale where there is one."""
    return math.log(value / other) if value > 0 and other > 0 else value - other


def with_margin(evidence: Evidence, measure: Measure, goal: Goal, parameter: str, nominal: float) -> Evidence:
    """The evidence at the nominal value, with the margin added. The verdict does not depend on it."""
    search = _Search(measure, goal, isinstance(nominal, int))
    near, far = search.bracket(nominal)
    good, bad = (near, far) if search.holds(near) else (far, near)
    # Should the edge fail its verification, the value steps back toward this one.
    anchor = nominal if evidence.meets(goal) else good
    edge, holds_at, spent = None, None, 0
    if good is not None and bad is not None:
        good, bad = search.narrowed(good, bad)
        edge = search.edge(good, bad)
    if good is not None and anchor is not None:
        for value in dict.fromkeys(search.rounded(good + (anchor - good) * share) for share in _RETREATS):
            found = evidence
            if value != nominal:
                found = measure(value, replace(goal, risk=goal.risk / 2), noise_streams.JUDGING)
                spent += found.trials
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
