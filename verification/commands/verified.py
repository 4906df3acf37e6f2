"""The algorithm of a campaign, as its verdicts had it: with its parameters and its calibration."""

import tempfile
import uuid
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ...campaigns.execution.experiment import Experiment
from ...campaigns.execution.runner import Runner
from ...campaigns.execution.store import Store
from ...campaigns.execution.workers import Workers
from ...campaigns.harness.algorithm import CheckedAlgorithm
from ...campaigns.plugins.code import is_file
from ...campaigns.plugins.component import Component
from ...sim.errors import InputError, NavbenchError, suggest
from ..config import documents
from ..config.points import Planner
from ..config.reading import Campaign, read_campaign
from ..config.schema import Calibration
from ..results import wording
from ..results.file import FILE_NAME, Results, load_results, strict

_CAMPAIGN_FILE = "campaign.toml"


class Calibrated(CheckedAlgorithm):
    """An algorithm that its campaign has fitted. No front end fits it again."""

    @property
    def needs_fit(self) -> bool:
        return False


@dataclass(frozen=True)
class Verified:
    """One algorithm of a campaign.

    Attributes:
        origin: The campaign's file or the run's folder, for messages.
        name: The name of its table.
        scenario: The name of the scenario on which it is calibrated or, failing that, first judged.
        experiment: It on that scenario.
        calibration: The key `calibrate` of its table.
        results: Those of the run, if a run's folder was named.
    """

    origin: str
    name: str
    scenario: str
    experiment: Experiment
    calibration: Calibration
    results: Results | None = None

    def with_threshold(self, pool: Workers) -> "Verified":
        """With the threshold that `calibrate.false_alarm` sets. Its trials are seeded, so it is that of the run."""
        if self.calibration.false_alarm is None:
            return self
        from ..evaluation.preparation import Preparer

        with tempfile.TemporaryDirectory() as folder, Store(Path(folder), write=True) as store:
            preparer = Preparer(Runner(pool, store))
            return replace(self, experiment=preparer.calibrated(self.experiment, self.calibration)[0])

    def subject(self, algorithm: Component) -> CheckedAlgorithm:
        """`algorithm` is the campaign's own, perhaps with further parameters."""
        fitted = replace(self.experiment, algorithm=algorithm).new_subject()
        return Calibrated(fitted.name, fitted.plugin, fitted.alarm_level)

    @property
    def summary(self) -> str:
        return (
            f"This is [algorithm.{self.name}] of {self.origin}, with its parameters and any calibration on "
            f"[scenario.{self.scenario}]."
        )

    def warnings(self) -> list[str]:
        """Where the run that was named does not vouch for the algorithm as it now is."""
        if self.results is None:
            return []
        found, now = [], strict(self.experiment.descriptions())
        setups = self.results.data["setups"]
        if not any(setup["algorithm"]["code"] == now["algorithm"]["code"] for setup in setups):
            found.append("The algorithm's code has changed since the run, so this is not what it judged.")
        calibrated_on = (setup.get("fit_scenario", setup["scenario"]) for setup in setups)
        if not any(scenario["inputs"] == now["scenario"]["inputs"] for scenario in calibrated_on):
            found.append(f"The files of [scenario.{self.scenario}] have changed since the run.")
        if self.results.exit_status:
            found.append(
                f"That run did not meet all of its requirements: {wording.headline(self.results.requirements)}."
            )
        return found


def names_a_campaign(source: Any) -> bool:
    """A campaign file, its folder, or a run's folder."""
    if not isinstance(source, str | PathLike):
        return False
    path = Path(source)
    return path.suffix == ".toml" or is_file(path / _CAMPAIGN_FILE) or is_file(path / FILE_NAME)


def read_verified(source: str | PathLike[str], name: str | None) -> Verified:
    """`name` is that of the algorithm's table, which a campaign with only one does not need."""
    path = Path(source)
    if path.suffix == ".toml" or is_file(path / _CAMPAIGN_FILE):
        return _verified(read_campaign(path), name)
    results = load_results(path)
    if "definition" not in results.data:
        raise InputError(f"{path} does not hold its campaign's definition. Name the campaign file.")
    folder = (path.resolve() / results.data["campaign_folder"]).resolve()
    campaign = Campaign.of(documents.from_json(results.data["definition"]), str(path), "", folder)
    return replace(_verified(campaign, name), results=results)


def verified_beside(use: Any) -> Verified | None:
    """For "FILE.py:Class", the campaign in the same folder, if that has this class as its only algorithm."""
    file, _, attribute = str(use).rpartition(":")
    if not file.endswith(".py") or not is_file(campaign_file := Path(file).parent / _CAMPAIGN_FILE):
        return None
    try:
        verified = _verified(read_campaign(campaign_file), None)
    except NavbenchError:  # a campaign that was not named stops nothing
        return None
    its_file, _, its_attribute = verified.experiment.algorithm.use.rpartition(":")
    is_same = (campaign_file.parent / its_file).resolve() == Path(file).resolve() and its_attribute == attribute
    return verified if is_same else None


def _verified(campaign: Campaign, name: str | None) -> Verified:
    definition, planner = campaign.definition, Planner(campaign, uuid.uuid4().hex)
    if name is None and len(definition.algorithm) == 1:
        name = next(iter(definition.algorithm))
    if name is None or name not in definition.algorithm:
        hint = suggest(name or "", definition.algorithm)
        raise InputError(f"{campaign.origin}: choose one of its algorithms with --set algorithm=NAME. {hint}")
    points = (point for item in (*definition.requirement, *definition.measurement) for point in planner.points(item))
    judged_on = next((point.names["scenario"] for point in points if point.names["algorithm"] == name), None)
    if judged_on is None:
        raise InputError(f"{campaign.origin}: nothing judges [algorithm.{name}]. Add a requirement on it.")
    scenario = definition.algorithm[name].calibrate.scenario or judged_on
    tables = {"scenario": scenario, "algorithm": name, "metric": "false_alarm"}
    _, experiment, calibration = planner.experiment(tables, campaign.origin)
    return Verified(campaign.origin, name, scenario, experiment, calibration)
