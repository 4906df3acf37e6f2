"""Keeps the trial that ends a run, for `replay`."""

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...campaigns.execution.broken_trials import BrokenTrial, TrialError, plugins_of
from ...sim.errors import PluginError
from ..config import documents
from ..config.points import Point
from ..config.reading import Campaign
from ..report.folders import write_together
from ..results.broken_trial import FILE_NAME, BrokenSetup, packed


@contextmanager
def keeping_broken_trial(folder: Path, campaign: Campaign, points: list[Point]) -> Iterator[None]:
    """If a plug-in breaks in one trial, save that trial in the run's folder, and add to the error how to replay it."""
    with suppress(OSError):
        (folder / FILE_NAME).unlink()
    try:
        yield
    except TrialError as error:
        trial = error.trial
        name, point, scenario = _place(trial, points)
        setup = BrokenSetup(
            definition=documents.as_json(campaign.document),
            campaign_folder=relative_folder(campaign.folder, folder),
            id=name,
            point=point,
            scenario=scenario,
            trial=trial.index,
            fault=trial.fault,
            alarm_level=trial.alarm_level,
            calibration=trial.calibration,
        )
        write_together(folder, {FILE_NAME: packed(setup, trial.draw, trial.signals)})
        message = f"{error}\nIts inputs are in {folder / FILE_NAME}."
        if name is not None:
            message += f" To run it again: {shlex.join(['navbench', 'replay', str(folder), name])}"
        raise PluginError(message) from None


def relative_folder(campaign_folder: Path, run_folder: Path) -> str:
    """The way from a run's folder to its campaign's, so that the two can be moved together."""
    try:
        return os.path.relpath(campaign_folder, run_folder.resolve())
    except ValueError:  # another drive
        return str(campaign_folder)


def _place(trial: BrokenTrial, points: list[Point]) -> tuple[str | None, int, str | None]:
    """The id and the index of the first point with the trial's plug-ins, and the table of another scenario."""
    cases = [(point, case) for point in points for case in point.cases if plugins_of(case.experiment) == trial.plugins]
    if not cases:
        return None, 0, None
    point, case = min(cases, key=lambda pair: pair[1].experiment.fault != trial.fault)
    index = [other.at for other in points if other.item is point.item].index(point.at)
    if case.scenario == point.names["scenario"]:
        return point.item.id, index, None
    return point.item.id, index, case.scenario
