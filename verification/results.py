"""results.json: how it is put together, and how it is read back."""

import json
import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ..campaigns.evidence import Evidence
from ..sim.errors import InputError, suggest
from ..sim.files import read_text
from . import verdicts
from .campaign.schema import Requirement
from .preparing import Prepared
from .results_schema import first_problem
from .status import Status

FORMAT = 1
FILE_NAME = "results.json"
_FROM_WORST_POINT = (
    "verdict", "estimate", "interval", "method", "technique", "recorded", "reason", "notes", "trials_needed", "at",
)  # fmt: skip


@dataclass(frozen=True)
class Results:
    """A run's results. `data` is the content of results.json, and `results["FA-1"]` is one entry of it."""

    data: dict[str, Any]
    folder: Path

    @property
    def requirements(self) -> list[dict[str, Any]]:
        return self.data["requirements"]

    @property
    def measurements(self) -> list[dict[str, Any]]:
        return self.data.get("measurements", [])

    @property
    def exit_status(self) -> Status:
        return verdicts.exit_status(entry.get("outcome", entry["verdict"]) for entry in self.requirements)

    def __getitem__(self, name: str) -> dict[str, Any]:
        entries = {entry["id"]: entry for entry in self.requirements + self.measurements}
        if name not in entries:
            raise InputError(f"The results in {self.folder} have no id {name!r}. {suggest(name, entries)}")
        return entries[name]


def strict(value: Any) -> Any:
    """A value as strict JSON: an unbounded end or an undefined number becomes null."""
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, bool | int | str) else str(value)


def entry_for(measured: list[tuple[Prepared, Evidence]], setups: list[dict[str, Any]]) -> dict[str, Any]:
    """One requirement's or measurement's entry. Set-ups not yet in `setups` are added to it."""
    first, item = measured[0][0], measured[0][0].point.item
    traits = first.job.probe.traits
    if len(units := {prepared.job.probe.traits.unit for prepared, _ in measured}) > 1:
        raise InputError(f"{first.point.place}: the sweep mixes the units {sorted(units)}. Split it.")
    points = [_point_entry(prepared, evidence, setups) for prepared, evidence in measured]
    entry: dict[str, Any] = {"id": item.id, "text": item.text, "metric": item.metric}
    chosen = 0
    if isinstance(item, Requirement):
        chosen = max(range(len(points)), key=lambda k: verdicts.badness(first.point.goal, measured[k][1]))
        entry |= {"min": item.min, "max": item.max, "expect": item.expect, "worst_point": chosen}
        entry["outcome"] = verdicts.outcome(points[chosen]["verdict"], item.expect)
    if isinstance(item, Requirement) or len(points) == 1:
        entry |= {key: points[chosen][key] for key in _FROM_WORST_POINT if key in points[chosen]}
    entry |= {
        "trials": sum(point["trials"] for point in points),
        "confidence": item.confidence,
        "quantile": item.quantile,
    }
    return strict(entry | {"kind": traits.kind, "unit": traits.unit, "tolerance": traits.tolerance, "points": points})


def _point_entry(prepared: Prepared, evidence: Evidence, setups: list[dict[str, Any]]) -> dict[str, Any]:
    point, probe, experiment = prepared.point, prepared.job.probe, prepared.job.experiment
    setup = probe.descriptions | {"noise_size": probe.noise_size, "recorded_trials": probe.recorded_trials}
    setup |= {"window": probe.window, "fault_unit": probe.fault_unit, "alarm_level": experiment.alarm_level}
    if setup not in setups:
        setups.append(setup)
    details = dict(evidence.details)
    entry = {"at": point.at} | ({"verdict": verdicts.verdict(point.goal, evidence)} if point.goal.limits else {})
    entry |= {"estimate": evidence.estimate, "interval": [evidence.lower, evidence.upper], "trials": evidence.trials}
    entry |= {"method": evidence.method} | ({"technique": details.pop("technique")} if "technique" in details else {})
    entry |= {"recorded": probe.recorded_trials is not None, "judged_share": probe.judged_share}
    entry |= {"reason": evidence.reason, "notes": evidence.notes, "trials_needed": evidence.trials_needed}
    entry |= {"scenario": point.names["scenario"], "algorithm": point.names["algorithm"], "fault": experiment.fault}
    entry |= {"asked_fault": point.experiment.fault, "worse": probe.traits.worse, "setup": setups.index(setup)}
    return entry | {"identity": probe.identity[:32], "signature": probe.signature, "details": details}


def load_results(path: str | PathLike[str]) -> Results:
    """The results in a run folder, or in a results.json file under any name."""
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    try:
        data = json.loads(read_text(file), parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON: {error}. Restore it, or run the campaign again.") from None
    if not isinstance(data, dict) or type(data.get("format")) is not int:
        raise InputError(
            f"{file} is no navbench results file: it has no `format`. Name a run folder or its {FILE_NAME}."
        )
    if data["format"] > FORMAT:
        raise InputError(
            f"{file} has format {data['format']}, and this navbench reads up to {FORMAT}. Upgrade navbench."
        )
    if problem := first_problem(data):
        raise InputError(f"{file} is damaged at {problem}. Restore it, or run the campaign again.")
    return Results(data, file.parent)


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number that results may hold")
