"""How many trials a point needs for a doubling of its baseline value to be seen."""

import math
from collections.abc import Mapping
from typing import Any

from ..results import wording
from ..results.file import Results
from ..results.models import Entry, Swept
from .candidates import LEVEL
from .matching import keyed_points
from .significance import critical_z

# Where the baseline saw no event, its rate is taken as its upper bound, but no lower than this share of the limit.
# Each renewal of the baseline would otherwise multiply the trials spent on an event that never happens.
_LEAST_SHARE_OF_LIMIT = 0.1
_FULL_RUNS = 1  # with any min_trials, a search goes on past its pilot runs
_LEAST_SHARE_OF_SUM = 0.1  # a smaller hypothesis cannot double the sum by doubling


class Sizer:
    """The trials that match a baseline."""

    def __init__(self, baseline: Results) -> None:
        self._entries = {entry["id"]: entry for entry in baseline.requirements + baseline.measurements}
        self._points = {name: keyed_points(entry) for name, entry in self._entries.items()}
        tests = sum(1 + len(point.get("hypotheses", [])) for named in self._points.values() for point in named.values())
        self._z = critical_z(LEVEL / max(tests, 1))

    def trials(self, name: str, at: Swept) -> int:
        """At least the baseline's own, so that all of them are paired; 0 if it does not hold this point."""
        point = self._points.get(name, {}).get(wording.at_key(at))
        if point is None or point.get("method") in ("acceptance", "exact"):
            return 0
        entry = self._entries[name]
        if "hypotheses" not in point:
            return self._for(entry, point, entry.get("max"))
        limit, least = entry.get("max"), _LEAST_SHARE_OF_SUM * (point["estimate"] or 0.0)
        terms = [one for one in point["hypotheses"] if one["trials"] and one["prior"] * (one["estimate"] or 0) >= least]
        return max((self._for(entry, one, limit and limit / one["prior"]) for one in terms), default=0)

    def _for(self, entry: Entry, found: Mapping[str, Any], limit: float | None) -> int:
        details = found.get("details", {})
        if "relative_error" in details:
            # Two estimates of equal precision differ by log 2, and the error falls as 1/√trials.
            wanted_error = math.log(2) / self._z / math.sqrt(2)
            if details["relative_error"] <= wanted_error:
                return _FULL_RUNS
            return math.ceil(found["trials"] * (details["relative_error"] / wanted_error) ** 2)
        if found.get("basis") == "searched":
            return _FULL_RUNS if found["estimate"] else 0
        drawn = details.get("drawn", 0)
        if entry.get("kind") != "probability":
            return drawn
        rate = found["estimate"]
        if not rate:
            rate = max(found["interval"][1] or 1.0, _LEAST_SHARE_OF_LIMIT * (limit or math.inf))
        # Of k events and 2k, the difference k has a variance of 3k even if pairing gains nothing.
        events = 3 * self._z**2
        return max(drawn, math.ceil(events * details.get("exposure_factor", 1.0) / rate))
