"""Estimates with their bounds against a limit, and the plot of a sweep."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..results import wording
from ..results.models import Entry, PointRecord, Setup
from . import plotting
from .pieces import Piece
from .plotting import BLUE, LIMIT_LINE, literal

_MOST_CURVES = 14
_SWEEP = "Every point of the sweep, with bounds that hold for all points at once."


def metric_label(entry: Entry, *, of_trials: bool = False) -> str:
    return literal(wording.metric_label(entry, of_trials=of_trials))


def floats(rows: Any) -> np.ndarray:
    return np.array(rows, dtype=float)  # null becomes NaN


def draw_limits(panel: Axes, entry: Entry, *, vertical: bool = False) -> None:
    for limit in (entry.get("min"), entry.get("max")):
        if limit is not None:
            (panel.axvline if vertical else panel.axhline)(limit, label="limit", **LIMIT_LINE)


def fit_y(panel: Axes, values: np.ndarray, *, probability: bool) -> None:
    """A log axis where the values span decades. Zeros and unbounded ends then run off its edge."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if len(positive) and finite.min() >= 0 and positive.max() > (8 if probability else 100) * positive.min():
        plotting.log_axis(panel.yaxis)
        panel.set_ylim(positive.min() / 3, positive.max() * 3)
    elif len(finite):
        margin = 0.12 * (np.ptp(finite) or abs(finite[0]) or 1.0)
        panel.set_ylim(finite.min() - margin, finite.max() + margin)
        panel.ticklabel_format(axis="y", useOffset=False)


def draw_intervals(panel: Axes, x: np.ndarray, rows: np.ndarray, **style: Any) -> None:
    """`rows` are (estimate, lower, upper). Call `fit_y` first."""
    bottom, top = panel.get_ylim()
    estimate, lower, upper = rows.T
    colour = style.setdefault("color", BLUE)
    ends = np.clip(np.nan_to_num(lower, nan=bottom), bottom, top), np.clip(np.nan_to_num(upper, nan=top), bottom, top)
    panel.vlines(x, *ends, color=colour, linewidth=1.4)
    for end in (lower, upper):
        panel.plot(x, np.where(end > bottom, end, np.nan), "_", color=colour, markersize=7)
    panel.plot(x, np.where(estimate > bottom, estimate, np.nan), **({"marker": "o", "markersize": 5} | style))


def limits(entry: Entry) -> np.ndarray:
    return floats([entry.get("min"), entry.get("max")])


def sweep_plot(entry: Entry, setups: list[Setup]) -> list[Piece]:
    points = entry["points"]
    keys = list(points[0]["at"])
    varied = [key for key in keys if len({str(point["at"][key]) for point in points}) > 1] or keys
    numeric = [key for key in varied if all(type(point["at"][key]) in (int, float) for point in points)]
    x_key = (numeric or varied)[0]
    curves: dict[str, list[PointRecord]] = {}
    for point in points:
        others = {key: point["at"][key] for key in varied if key != x_key}
        name = str(others["algorithm"]) if list(others) == ["algorithm"] else wording.where(others)
        curves.setdefault(name or "estimate and bounds", []).append(point)
    if "verdict" in entry and not numeric and len(curves) == 1:
        return []  # a dot for each name would only repeat the table
    if len(curves) > _MOST_CURVES:
        return [f"The sweep has {len(curves)} curves, too many to draw; the table holds every point."]
    figure, (panel,) = plotting.new_figure(height_in=3.5 + 0.08 * len(curves))
    everything = floats([[point["estimate"], *point["interval"]] for point in points])
    if is_probability := entry["kind"] == "probability":  # the lower bound of one event lies decades down
        everything[:, 1] = np.fmax(everything[:, 1], everything[:, 0] / 10)
    fit_y(panel, np.append(everything, limits(entry)), probability=is_probability)
    caption = _SWEEP
    categories = list(dict.fromkeys(str(point["at"][x_key]) for point in points))
    for index, (name, curve) in enumerate(curves.items()):
        if numeric:
            curve.sort(key=lambda point: point["at"][x_key])
            x = floats([point["at"][x_key] for point in curve])
        else:
            x = np.array([categories.index(str(point["at"][x_key])) for point in curve])
            x = x + 0.5 * (index + 0.5) / len(curves) - 0.25
        style: dict[str, Any] = {
            "color": plotting.COLOURS[index % 7],
            "marker": plotting.MARKERS[(index + index // 7) % 7],
        }
        if numeric and len(curves) > 1:  # open markers of falling size, so that equal curves all stay visible
            style |= {"markerfacecolor": "none", "markersize": 10 - 5 * index / (len(curves) - 1)}
        rows = floats([[point["estimate"], *point["interval"]] for point in curve])
        if is_probability and (unseen := rows[:, 0] == 0).any() and panel.get_yscale() == "log":
            triangles: dict[str, Any] = style | {"marker": "v", "linestyle": ""}
            panel.plot(x[unseen], rows[unseen, 2], **triangles)
            x, rows = x[~unseen], rows[~unseen]
            caption = f"{_SWEEP} A triangle by itself is the upper bound where no event was seen."
        draw_intervals(panel, x, rows, linestyle="-" if numeric else "", linewidth=1, label=literal(name), **style)
    draw_limits(panel, entry)
    if not numeric:
        panel.set_xticks(range(len(categories)), map(literal, categories), rotation=20 if len(categories) > 5 else 0)
        panel.set_xlim(-0.6, len(categories) - 0.4)
    elif 0 < 30 * min(x := floats([point["at"][x_key] for point in points])) <= max(x):
        plotting.log_axis(panel.xaxis)
    unit = setups[points[0]["setup"]]["fault_unit"] if x_key == "fault" else ""
    panel.set(xlabel=literal(f"{x_key} ({unit})" if unit else x_key), ylabel=metric_label(entry))
    plotting.legend(figure, 4 if max(map(len, curves)) < 22 else 2)
    return [plotting.picture(figure, caption)]
