"""The ways in which a requirement became easier to meet, in words."""

from collections.abc import Iterator

from ..results import wording
from ..results.models import AskedHypothesis, Entry, PointRecord

# These fall as the fault grows.
_EASIER_WITH_A_LARGER_FAULT = ("missed_detection", "delay", "run_length")
_Fault = float | str | list[float]


def _moved(key: str, old: object, new: object) -> str:
    return f"{key} {wording.number(old, digits=8)} → {'none' if new is None else wording.number(new, digits=8)}"


def _fell(old: float | None, new: float | None) -> bool:
    return old is not None and (new is None or new < old)


def _rose(old: float | None, new: float | None) -> bool:
    return old is not None and (new is None or new > old)


def in_requirement(old: Entry, new: Entry) -> Iterator[str]:
    """A key that an earlier release did not write is None, and so shows nothing."""
    easier = {"max": _rose, "min": _fell, "confidence": _fell}
    if new.get("max") is not None:
        easier |= {"exposure_s": _fell, "quantile": _fell}
    elif new.get("quantile") is not None:
        easier |= {"quantile": _rose}
    for key, is_easier in easier.items():
        if is_easier(old.get(key), new.get(key)):
            yield _moved(key, old.get(key), new.get(key))
    if new.get("expect") == "fail" and old.get("expect") != "fail":
        yield "it is now expected to fail"
    for name in new.get("assume", []):
        if name not in old.get("assume", []):
            yield f"it now assumes {name}"


def in_point(entry: Entry, old: PointRecord, new: PointRecord) -> Iterator[str]:
    before, after = old.get("details", {}), new.get("details", {})
    if "plan" in after and "plan" not in before:
        yield "an acceptance plan now decides it"
    elif "plan" in after and _is_laxer_plan(old, new):
        yield "its acceptance plan accepts more"
    if "miss_probability" in after and _rose(before.get("miss_probability"), after["miss_probability"]):
        yield _moved("miss_probability", before["miss_probability"], after["miss_probability"])
    hypotheses = {one["name"]: one for one in new.get("asked_hypotheses", [])}
    for one in old.get("asked_hypotheses", []):
        yield from _in_hypothesis(entry, one, hypotheses.get(one["name"]))
    if not hypotheses and "asked_fault" in old and _is_easier_fault(entry, old["asked_fault"], new["asked_fault"]):
        yield _moved("fault", old["asked_fault"], new["asked_fault"])


def in_metric(old_setup: dict, new_setup: dict) -> Iterator[str]:
    old, new = (
        setup.get("metric", {}).get("parameters", {}).get("time_to_alert_s") for setup in (old_setup, new_setup)
    )
    if isinstance(old, int | float) and isinstance(new, int | float | None) and _rose(old, new):
        yield _moved("time_to_alert_s", old, new)


def _is_laxer_plan(old: PointRecord, new: PointRecord) -> bool:
    before, after = old["details"]["plan"], new["details"]["plan"]
    return after["failures"] > before["failures"] or any(after[key] < before[key] for key in ("trials", "sets"))


def _in_hypothesis(entry: Entry, old: AskedHypothesis, new: AskedHypothesis | None) -> Iterator[str]:
    name = f"hypothesis {old['name']!r}"
    if new is None:
        yield f"{name} removed"
        return
    if new["prior"] < old["prior"]:
        yield f"{name}: {_moved('prior', old['prior'], new['prior'])}"
    if _is_easier_fault(entry, old["fault"], new["fault"]):
        yield f"{name}: {_moved('fault', old['fault'], new['fault'])}"


def _is_easier_fault(entry: Entry, old: _Fault, new: _Fault) -> bool:
    """Part of a range was given up, or a fault that is to be detected grew."""
    if isinstance(old, list):
        return not isinstance(new, list) or new[0] > old[0] or new[1] < old[1]
    if isinstance(old, str) or isinstance(new, str | list) or not old:
        return False
    return entry["metric"] in _EASIER_WITH_A_LARGER_FAULT and entry.get("max") is not None and new / old > 1
