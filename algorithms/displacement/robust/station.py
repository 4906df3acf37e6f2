"""One station under `displacement.robust`: how it starts, and what happens at each alarm of the daily loop."""

import math
from dataclasses import replace

import numpy as np

from ....sim.signals import Floats, Integers
from ..events import Event
from .course import Course, column_median
from .departures import EDGE, Limits, Track, Verdicts, model_variance
from .gaps import long_gaps
from .learning import LONGEST, WINDOWS, first_guess
from .returns import Ledger, Standing
from .tracking import LEVEL, SLIP_DAYS, SLIP_RATE, STATES, VELOCITY, Aftermath, Leg, follow

FIRST_SOLUTIONS, _SETTLED_SOLUTIONS, _MATURE_SOLUTIONS = 60, 180, 730
_MAD_TO_SIGMA = 1.4826
# In daily variances: level, velocity a day, afterslip, and the annual and semi-annual terms.
_FIRST_VARIANCES = np.diag([1.0, 0.01, 0.0, 4.0, 4.0, 1.0, 1.0])
_NEW_LEVEL_VARIANCE = 4.0
# The amplitude of logarithmic afterslip that is allowed for, as a share of the step.
_SLIP_SHARE = 0.1
_FADED_SLIP_SIGMAS_PER_DAY = 0.01
# Onsets whose cost, a negative log-likelihood, is within this of the best are plausible.
_PLAUSIBLE_COST = 3.0
_PARTIAL_DAY_SIGMAS = 3.0
_RETURN = "back at the earlier level: the end of a temporary offset"


class Watch:
    """`days` are those with a solution, and `position_mm` is (solutions, components)."""

    def __init__(self, days: Integers, position_mm: Floats, limits: Limits, return_days: int) -> None:
        count, width = position_mm.shape
        self._days, self._limits = days, limits
        self._last = Aftermath(0.0, np.zeros(width), 0.0, 0.0, 0.0)
        self._track = track = Track(
            days.astype(float),
            np.ascontiguousarray(position_mm, dtype=float),
            np.zeros((count, width, STATES)),
            np.empty((count, STATES, STATES)),
            np.empty((count, width, 2)),
            np.empty((count, 3)),
        )
        # The first guesses look ahead, but only at days that are not judged.
        day, early, lag = track.day[:FIRST_SOLUTIONS, None], track.position[:FIRST_SOLUTIONS], FIRST_SOLUTIONS // 6
        velocity = column_median((early[lag:] - early[:-lag]) / (day[lag:] - day[:-lag]))
        steady = early - velocity * (day - day[0])
        daily = (_MAD_TO_SIGMA * column_median(np.abs(np.diff(steady, axis=0)))) ** 2 / 2
        track.state[0, :, LEVEL], track.state[0, :, VELOCITY] = column_median(steady[:lag]), velocity
        track.covariance[0] = _FIRST_VARIANCES
        self._ledger = Ledger(track.day, track.position, limits, return_days)
        self._noise = first_guess(daily, count)
        self.verdicts = Verdicts(np.zeros((count, 2)), *np.zeros((3, count)), *np.zeros((2, count, width)))

    def events(self, outlier_sigmas: float) -> list[Event]:
        """Run through the series, which fills `verdicts`. Only events on judged days are returned."""
        count, gaps = len(self._days), long_gaps(self._days, FIRST_SOLUTIONS)
        ahead, found = gaps[::-1], []
        start = resume = fresh = 0
        while fresh < count:
            # The filter runs up to the next gap, unless it alarms before.
            pause = ahead[-1].first if ahead else count - 1
            leg = Leg(start, resume, fresh, pause + 1)
            alarm = follow(self._track, self._noise, self.verdicts, self._limits, leg, self._last)
            resume = today = min(alarm, pause)
            fresh = today + 1
            if ahead and ahead[-1].first == today:
                ahead.pop().course = self._course(today)
            if alarm == today:
                event, start = self._accept(alarm, start)
                resume = start
                if event:
                    found.append(event)
        outliers = self._outliers(outlier_sigmas)
        is_shift = np.isin(self._days, [event.day for event in found if event.kind == "shift"])
        self.verdicts.score[(self.verdicts.score.max(axis=1) >= 1.0) & ~is_shift] = 0.0
        found = [event for event in found + outliers if event.day >= self._days[FIRST_SOLUTIONS]]
        crossed = [gap.event(self._days, self._track.position) for gap in gaps if gap.due < count]
        return sorted(found + [gap for gap in crossed if not _has_shift(gap, found)], key=lambda event: event.day)

    def _course(self, k: int) -> Course:
        """The forecast from the solution k on, with the noise as it is known by now."""
        track, noise = self._track, self._noise
        variance_mm2 = noise.daily * noise.colour[-1] * self.verdicts.unrest[k]
        return Course(track.day[k], track.state[k].copy(), track.covariance[k].copy(), variance_mm2, self._last)

    def _departures(self, before: int, first: int, last: int) -> Floats:
        """The solutions `first` to `last` less the forecast made at `before`."""
        day, rows, (level, rate) = self._track.day, slice(first, last + 1), self._track.forecast[before].T
        return self._track.position[rows] - level - rate * (day[rows, None] - day[before])

    def _accept(self, alarm: int, start: int) -> tuple[Event | None, int]:
        """Describe the shift, and restart the filter at its new level. Also returns the solution to go on from."""
        track, noise, out = self._track, self._noise, self.verdicts
        window = WINDOWS[int(out.window[alarm])]
        origin = alarm - window + 1
        first = max(origin - 1 - min(window // 2, EDGE), start + 1)
        # The forecast does not reach back across a gap.
        first += int(np.flatnonzero(np.diff(self._days[first : origin + 1]) > LONGEST).max(initial=-1)) + 1
        daily_sigma = np.sqrt(noise.daily * out.unrest[alarm])
        departures = self._departures(origin, first, alarm) / daily_sigma
        onset, whole, earliest, latest = (first + k for k in _split(departures, column_median(departures[-window:])))
        whole = min(whole, alarm)

        size_mm = column_median(self._departures(onset, whole, alarm))
        nearest = min(int(np.searchsorted(WINDOWS, max(alarm - onset + 1, 2))), len(WINDOWS) - 1)
        variance = model_variance(track.day, track.spread, onset, whole, alarm)
        sigma_mm = daily_sigma * np.sqrt(variance * noise.colour[nearest])
        days = self._days[[alarm, onset, earliest - 1, latest]].tolist()
        # It may have happened anywhere in a gap before the earliest solution.
        event = Event(days[0], "shift", days[1], (days[2] + 1, days[3]), size_mm, sigma_mm)
        noise.squares[onset : alarm + 1] = np.nan
        return self._classify(event, Standing(onset, alarm, size_mm, self._course(onset)), whole), whole

    def _classify(self, event: Event, step: Standing, whole: int) -> Event | None:
        """A step is a shift, the end of an offset or nothing at all. The filter goes on from `whole` accordingly."""
        ledger, new, steady = self._ledger, slice(whole, step.alarm + 1), step.course.without_afterslip()
        if (oldest := ledger.undone_by(step.size_mm, whole, step.alarm)) is not None:
            return self._end_offset(event, oldest, whole, step.alarm)
        if not ledger.shows_step(steady, step.size_mm, step.onset, new):
            self._rejoin(steady, event, whole, step.alarm)
            self._last = steady.last
            return None
        if (calm := self._calm_before(step.onset, step.size_mm, new)) is not None:
            self._rejoin(self._course(calm), event, whole, step.alarm)
            return replace(event, kind="outlier", note=_RETURN)
        self._restart(step, whole)
        ledger.shifts.append(step)
        return event

    def _end_offset(self, event: Event, index: int, first: int, last: int) -> Event:
        """Withdraw the standing shifts from `index` on, since the solutions `first` to `last` are back."""
        shifts = self._ledger.shifts[index:]
        del self._ledger.shifts[index:]
        self._rejoin(shifts[0].course, event, first, last)
        reported = tuple(int(self._days[shift.alarm]) for shift in shifts if shift.alarm >= FIRST_SOLUTIONS)
        return replace(event, kind="outlier", note=_RETURN, withdraws=reported)

    def _calm_before(self, onset: int, size_mm: Floats, new: slice) -> int | None:
        """If a step ends an offset that was never reported, a solution from before that could bend the filter."""
        day, ledger = self._track.day, self._ledger
        first, middle = np.searchsorted(day, day[onset] - ledger.return_days * np.array([2, 1])).tolist()
        if ledger.shifts:  # where the station was before a standing shift is the ledger's to judge
            first = max(first, ledger.shifts[-1].alarm + 1)
        calm = max(middle, min(onset, _SETTLED_SOLUTIONS))
        if onset - first < LONGEST or first > middle:
            return None
        mature = calm >= _MATURE_SOLUTIONS
        ends = ledger.ends_unreported(self._course(calm), size_mm, slice(first, onset), new, mature=mature)
        return calm if ends else None

    def _rejoin(self, course: Course, event: Event, first: int, last: int) -> None:
        """Forget what the filter took in since it left `course`, and go on at the level of `first` to `last`."""
        assert event.onset is not None and event.size_mm is not None
        track = self._track
        offset_mm = column_median(self._ledger.offsets_mm(course, first, last))
        forgotten = slice(int(np.searchsorted(track.day, course.day)), first + 1)
        track.state[forgotten], track.covariance[forgotten] = course.states(track.day[forgotten]), course.covariance
        track.state[first, :, LEVEL] += offset_mm
        track.covariance[first, LEVEL, LEVEL] += _NEW_LEVEL_VARIANCE
        self._last = course.last._replace(shift_day=float(event.onset), shift_mm=event.size_mm, shift_slip=0.0)

    def _restart(self, shift: Standing, whole: int) -> None:
        """Go on from the new level at the solution `whole`, and allow for afterslip."""
        track, last, course, day = self._track, self._last, shift.course, float(shift.course.day)
        state, covariance = course.state.copy(), course.covariance.copy()
        level, rate = track.forecast[shift.onset].T
        state[:, LEVEL] = level + rate * (track.day[whole] - day) + shift.size_mm - course.seasonal_mm(track.day[whole])
        slip = _SLIP_SHARE * float(np.abs(shift.size_mm / np.sqrt(self._noise.daily)).max())
        covariance[LEVEL, LEVEL] += _NEW_LEVEL_VARIANCE + slip**2
        covariance[SLIP_RATE, SLIP_RATE] += (slip / SLIP_DAYS) ** 2
        track.state[whole], track.covariance[whole] = state, covariance
        # A small aftershock does not restart the clock of a great earthquake's afterslip.
        faded = last.slip / (SLIP_DAYS + day - last.slip_day) < _FADED_SLIP_SIGMAS_PER_DAY
        if slip > last.slip or faded or last.slip_day >= day:
            last = last._replace(slip_day=day, slip=slip)
        self._last = last._replace(shift_day=day, shift_mm=shift.size_mm, shift_slip=slip)

    def _outliers(self, threshold: float) -> list[Event]:
        """Days that strayed, each reported on the first day that is back, unless a shift came first."""
        out, position, days = self.verdicts, self._track.position, self._days
        sigmas = np.sqrt(((out.residual / out.sigma) ** 2).sum(axis=1))
        found, free = [], 1
        for first in np.flatnonzero(sigmas >= threshold).tolist():
            if first < free or out.score[first].max() >= 1.0:
                continue
            # From what was known on those days: a restart rewrites the filter's history.
            forecast, size_mm = position[first] - out.residual[first], out.residual[first]
            for k in range(first + 1, min(first + LONGEST, len(days))):
                free = k + 1
                if out.score[k].max() >= 1.0:
                    break
                if (
                    sigmas[k] < threshold
                    and math.hypot(*(position[k] - forecast) / out.sigma[first]) < sigmas[first] / 2
                ):
                    onset = int(days[first])
                    found.append(Event(int(days[k]), "outlier", onset, (onset, onset), size_mm, out.sigma[first]))
                    break
        return found


def _split(departures: Floats, step: Floats) -> tuple[int, int, int, int]:
    """Where days, in sigmas, go from zero to `step`: the onset, the first whole day, the earliest and latest onset."""
    # Foreshocks and afterslip are a few percent of a great step, and must not pass for it.
    unit = max(math.hypot(*step) / 30, 1.0)
    height = max(math.hypot(*step) / unit, 1e-9)
    along = departures @ step / (height * unit**2)
    # Laplace costs, in which no day counts for more than 4 σ. The onset's own day may hold any part of the step.
    old, new = np.minimum(np.abs(along), 4.0), np.minimum(np.abs(along - height), 4.0)
    between = np.minimum(np.maximum(np.maximum(-along, along - height), 0.0), 4.0)
    lead = np.cumsum(old - new) - (old - new)
    cost = lead + between - new
    plausible = np.flatnonzero(cost <= cost.min() + _PLAUSIBLE_COST)
    onset = int(plausible[lead[plausible].argmin()])
    whole = onset + 1
    if onset - 1 in plausible and along[onset - 1] > _PARTIAL_DAY_SIGMAS:
        onset -= 1
    return onset, whole, int(plausible[0]), int(plausible[-1])


def _has_shift(gap: Event, events: list[Event]) -> bool:
    """Whether, by the day of its report, a standing shift is dated to the gap."""
    known = [event for event in events if event.day <= gap.day]
    withdrawn = {day for event in known for day in event.withdraws}
    return any(event.kind == "shift" and event.onset == gap.onset and event.day not in withdrawn for event in known)
