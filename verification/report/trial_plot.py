"""One trial as columns and as a picture."""

import numpy as np

from ...campaigns.harness.batch import Batch
from ...campaigns.metrics.accuracy import errors_against
from ...sim.runs import runs
from ...sim.signals import Signals
from . import plotting
from .csv_export import Columns
from .pieces import Picture

_MOST_CHANNELS_DRAWN = 12
_MOST_PANELS_OF_ESTIMATES = 3


def _named(name: str, values: np.ndarray | None) -> dict[str, np.ndarray]:
    """The first trial of an array (trials, epochs, ...), a column a channel."""
    if values is None:
        return {}
    flat = np.reshape(values[0], (values.shape[1], -1))
    return {name: flat[:, 0]} if values.ndim == 2 else {f"{name}_{k}": flat[:, k] for k in range(flat.shape[1])}


def _clock(epochs: int, interval_s: float | None) -> dict[str, np.ndarray]:
    return {"epoch": np.arange(epochs)} | ({} if interval_s is None else {"time_s": np.arange(epochs) * interval_s})


def input_columns(signals: Signals) -> Columns:
    """The first trial's signals, with each further field that runs over the epochs."""
    shape = signals.values.shape[:2]
    given: Columns = {**_clock(shape[1], signals.interval_s), **_named("signal", signals.values)}
    for name, value in vars(signals).items():
        if name != "values" and isinstance(value, np.ndarray) and value.shape[:2] == shape:
            given |= _named(name, value)
    return given


def input_picture(given: Columns) -> Picture:
    figure, (panel,) = plotting.new_figure()
    x = np.asarray(given.get("time_s", given["epoch"]))
    for values in _channels(given, "signal")[:_MOST_CHANNELS_DRAWN]:
        picks = plotting.envelope(values)
        panel.plot(x[picks], values[picks], linewidth=0.9, marker="." if len(x) <= 100 else "")
    panel.set(xlabel="time (s)" if "time_s" in given else "epoch", ylabel="signal")
    return plotting.picture(figure, "What the algorithm was given. The CSV file has every column.")


def trial_columns(signals: Signals, batch: Batch) -> list[Columns]:
    """One chunk of rows; or two, the input and then the output, if their epochs differ."""
    shape, given = signals.values.shape[:2], input_columns(signals)
    if batch.subject.is_detector:
        output, epochs, interval_s = batch.detection, shape[1], signals.interval_s
        names = {name: name for name in ("statistic", "score", "judged", "excluded", "estimate", "protection_level")}
    else:
        output, epochs = batch.estimate, batch.estimate.values.shape[1]
        interval_s = output.interval_s or (signals.interval_s and signals.interval_s * shape[1] / epochs)
        names = {"estimate": "values", "sigma": "sigma", "valid": "valid", "innovation": "innovation"}
    made = _clock(epochs, interval_s)
    for name, field in names.items():
        made |= _named(name, getattr(output, field))
    for columns, count in ((made, epochs), (given, shape[1])):
        if batch.truth.values is not None and batch.truth.values.shape[1] == count:
            columns |= _named("truth", batch.truth.values)
            break
    fits_output = batch.truth.values is None or batch.truth.values.shape[1] == epochs
    watched_in, count = (
        (made, epochs) if epochs == shape[1] or (fits_output and batch.truth.values is not None) else (given, shape[1])
    )
    watched_in["watched"] = batch.watched(count)[0]
    return [{**given, **made}] if epochs == shape[1] else [dict(given), dict(made)]


def _channels(columns: Columns, name: str) -> list[np.ndarray]:
    return [
        np.asarray(values) for key, values in columns.items() if key == name or key.removeprefix(f"{name}_").isdecimal()
    ]


def trial_picture(parts: list[Columns], batch: Batch) -> Picture:
    given, made = parts[0], parts[-1]
    in_days = getattr(batch.scenario, "time_unit", None) == "days"
    x_in, x_out = (np.asarray(part.get("time_s", part["epoch"])) / (86400 if in_days else 1) for part in (given, made))
    present = np.asarray(made.get("judged", made.get("valid", True)))
    panels: list[tuple] = [("signal", x_in, _channels(given, "signal"), None)]
    if batch.subject.is_detector:
        panels += [
            (name, x_out, series, present) for name in ("statistic", "score") if (series := _channels(made, name))
        ]
    else:
        estimates, truths = _channels(made, "estimate"), _channels(made, "truth")
        compared = len(truths) == len(estimates)
        errors = (
            errors_against(batch, *(np.stack(part, axis=1)[None] for part in (estimates, truths)))[0]
            if compared
            else None
        )
        for k, estimate in enumerate(estimates[:_MOST_PANELS_OF_ESTIMATES]):
            label = "error" if compared else "estimate"
            if compared and k < len(names := getattr(batch.scenario, "truth_names", ())):
                label += f", {plotting.literal(str(names[k]))}"
            elif len(estimates) > 1:
                label += f", column {k}"
            panels.append((label, x_out, [estimate if errors is None else errors[:, k]], present))
        if "metric" in made:
            panels.append(("metric", x_out, _channels(made, "metric"), present))
    figure, axes = plotting.new_figure(len(panels), share_x=True, height_in=1.0 + 1.7 * len(panels))
    watched, x_watched = (made["watched"], x_out) if "watched" in made else (given["watched"], x_in)
    half_step = (x_watched[1] - x_watched[0]) / 2 if len(x_watched) > 1 else 0.5
    for panel, (label, x, channels, shown) in zip(axes, panels, strict=True):
        for values in channels[:_MOST_CHANNELS_DRAWN]:
            values = values if shown is None else np.where(shown, values, np.nan)
            picks = plotting.envelope(values)
            panel.plot(x[picks], values[picks], linewidth=0.9, marker="." if len(x) <= 100 else "")
        for start, stop in runs(np.asarray(watched))[:200]:
            span = float(x_watched[start] - half_step), float(x_watched[stop - 1] + half_step)
            panel.axvspan(*span, color=plotting.SKY, alpha=0.18, linewidth=1, label="evaluation window")
        if batch.fault and (onset := int(np.ravel(batch.truth.onset)[0])) < len(x_in):
            panel.axvline(x_in[onset], color=plotting.BLACK, linestyle=":", label="fault onset")
        panel.set_ylabel(label)
    if batch.subject.is_detector:
        alarms = np.flatnonzero((np.asarray(made["score"]) >= 1) & present)[:2000]
        axes[-1].axhline(1.0, label="threshold", **plotting.LIMIT_LINE)
        axes[-1].plot(x_out[alarms], np.asarray(made["score"])[alarms], "x", color=plotting.VERMILION, label="alarm")
    axes[-1].set_xlabel("epoch" if "time_s" not in given else "time (days)" if in_days else "time (s)")
    plotting.legend(figure, 4)
    return plotting.picture(
        figure, "The trial, from the signal to the algorithm's output. The CSV file has every column."
    )
