"""A first campaign for a user's own log, with thresholds that suit its noise."""

import itertools
import json
import logging
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....campaigns.plugins.parameters import checked_arguments
from ....sim.errors import InputError
from ....sim.sensor import Recorded
from ....sim.sensor.formats.table import log_of, reading_names
from ....sim.sensor.model import SensorModel, fit_model
from ....sim.sensor.tails import NORMAL_GRID
from ....sim.tables import DateOrder, DecimalMark, Table, read_table

_EPOCHS = (60, 40, 20)
_ENOUGH_WINDOWS = 40
_MOST_COLUMNS = 16
_AVERAGE_EPOCHS = 10
_RADIUS = 7.0  # 3e-12 per epoch, which leaves a margin below 1e-8 per window
_CAMPAIGN = """\
title = {title}
seed = 1

[variables]
file = {file}
column = {column}
{remarks}
# Windows of the log itself. Its first 30% calibrates the detector.
[scenario.recording]
use = "sensor.recorded"
{scenario}
# A noise model fitted to the log, for limits that are too rare for the log to show.
[scenario.model]
use = "sensor.fitted"
{scenario}
# The limits were taken from the model, with a margin. Try a baseline with --set algorithm.mine=sensor.cusum
[algorithm.mine]
use = "detector.py:Mine"
reading_limit = {reading_limit:.3g}
average_limit = {average_limit:.3g}
calibrate = {{ scenario = "recording" }}

[[requirement]]
id = "RECORDED-FA"
text = "At most {recorded_limit:.0%} of the recorded windows hold a false alarm"
scenario = "recording"
metric = "false_alarm"
max = {recorded_limit:g}

[[requirement]]
id = "FA"
text = "The probability of a false alarm in a window is at most 1e-8"
scenario = "model"
metric = "false_alarm"
max = 1e-8

[[requirement]]
id = "MD"
text = "A step of this size is missed at most once in a hundred times"
scenario = "model"
metric = "missed_detection"
fault = {fault:.3g}  # in the unit of the column
max = 1e-2

[[exhibit]]
id = "model"
title = "The noise model beside the recording"
use = "sensor.model"
scenario = "model"
algorithm = "mine"
"""
_SCENARIO = """\
file = "$file"
columns = ["$column"]
epochs = {epochs}
onset = {onset}
fault_kind = "step"  # or ramp, spike, stuck, dropout, noise, gain, oscillation
"""


@dataclass(frozen=True)
class _Reading:
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None


def starter_campaign(path: Path, folder: Path, settings: dict[str, Any]) -> str:
    """The text of a campaign in `folder`, on the first column of the log that the noise model fits."""
    table, said = _table(path, **checked_arguments(_Reading, settings, "--set", Path()))
    fits, errors, remarks = [], [], []
    for name in reading_names(table)[:_MOST_COLUMNS]:
        try:
            log = log_of(table, (name,))
            epochs = next((n for n in _EPOCHS if len(log.window_starts(n)) >= _ENOUGH_WINDOWS), _EPOCHS[-1])
            fits.append((log, model := fit_model(log, epochs)))
            remark = ", ".join(dict.fromkeys(flaw.name for flaw in model.flaws)) or "the model fits"
        except InputError as error:
            errors.append(error)
            remark = str(error).replace(str(path), path.name)
        remarks.append("".join(letter if letter.isprintable() else " " for letter in f"# {name}: {remark}") + "\n")
    if not fits:
        raise errors[0]
    log, model = min(fits, key=lambda fit: bool(fit[1].flaws))
    calibration = log.values[: round(Recorded.calibration_share * len(log))]
    windows = len(log.window_starts(model.epochs, len(calibration)))
    bias, sigma = abs(calibration.mean() - model.process.mean[0]), calibration.std() or log.values.std()
    reading, average = (bias + _reach(model, length) for length in (1, _AVERAGE_EPOCHS))
    scenario = _SCENARIO.format(epochs=model.epochs, onset=model.epochs // 2) + said
    return _CAMPAIGN.format(
        title=_quoted(f"{log.columns[0]} in {path.name}"),
        file=_quoted(_seen_from(folder, path)),
        column=_quoted(log.columns[0]),
        remarks="".join(remarks),
        scenario=scenario,
        reading_limit=reading / sigma,
        average_limit=average / sigma,
        recorded_limit=next((limit for limit in (0.01, 0.05, 0.1, 0.2) if windows * limit >= 8), 0.5),
        fault=1.05 * average + bias + _spread(model),
    )


def _table(path: Path, **settings: Any) -> tuple[Table, str]:
    """The table, and the scenario's keys that read it so. Dates serve only to find gaps, so their order is guessed."""
    table = read_table(path, skip_cut_lines=True, **settings)
    keys = "".join(f"{key} = {_quoted(value)}\n" for key, value in settings.items() if value)
    try:
        reading_names(table)
    except InputError as error:
        if "date_order" not in str(error) or settings.get("date_order"):
            raise
        logging.getLogger("navbench").warning(
            "Warning: %s does not show the order of day and month. The day is taken to come first; if it does not, "
            "change date_order in the campaign.",
            path.name,
        )
        return _table(path, **(settings | {"date_order": "dmy"}))
    return table, keys


def _spread(model: SensorModel) -> float:
    """How far below its mean the average of a window may fall, in all but one window in a thousand."""
    sigma = math.hypot(model.offset_factor[0, 0], math.sqrt(model.process.covariance_of_mean(_AVERAGE_EPOCHS)[0, 0]))
    return 3.1 * sigma * math.exp(model.log_scale_sigma)


def _reach(model: SensorModel, length: int) -> float:
    """How far from the mean noise of the norm `_RADIUS` can take an average of `length` readings.

    For any price λ, Σ w·g(z) with Σ z² ≤ R² is at most λ·R² + Σ max(w·g(z) − λ·z²). The least such bound is taken,
    for each way of sharing the norm with the trial's scale.
    """
    process, grid = model.process, model.grids[0]
    weights = np.convolve(process.impulse_response(model.lead_epochs + model.epochs)[:, 0, 0], np.ones(length) / length)
    offset, normal = model.offset_factor[0, 0], np.linspace(-_RADIUS, _RADIUS, 141)
    innovations = np.interp(normal, NORMAL_GRID, model.distributions[0].quantiles)
    prices = np.linalg.norm([*weights, offset]) * np.geomspace(1e-2, 1e2 * np.abs(innovations).max(), 120)
    reach = 0.0
    for sign, for_scale in itertools.product((1.0, -1.0), np.arange(0.0, _RADIUS, 0.5)):
        square = _RADIUS**2 - for_scale**2
        terms = np.where(normal**2 <= square, sign * np.outer(weights, innovations), -np.inf)
        bounds = [
            price * square + (terms - price * normal**2).max(axis=1).sum() + offset**2 / (4 * price) for price in prices
        ]
        reach = max(reach, math.exp(model.log_scale_sigma * for_scale) * min(bounds))
    return reach + (grid.step / math.sqrt(length) if grid else 0.0)


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
