"""What filtering gained and cost on one recorded channel, in words and pictures."""

import math
from dataclasses import dataclass

import numpy as np

from ....algorithms.seismometer.arma_kalman import usual_reference_hz
from ....campaigns.subject import Subject
from ....sim.errors import InputError
from ....sim.seismometer.recording import ACCELERATION, Channel
from ....sim.seismometer.sensor import allan_model, noise_parameters
from ....sim.signals import Floats, Signals
from ...pieces import Picture, Piece, Table
from .driving import drive
from .pass_band import Response, measure_response

_LOWEST_HZ = 0.1
_NOTED_DB = 0.5
_SETTLING_SHARE = 10
_LOUDER_THAN_NOISE = 1.5
_FEWEST_SAMPLES = 64


@dataclass(frozen=True)
class Filtered:
    """A channel before and after, with `offset` taken off. `quiet` holds the samples of the span `span_s`."""

    where: str
    channel: Channel
    seconds: Floats
    before: Floats
    after: Floats
    span_s: tuple[float, float] | None
    quiet: Floats | None
    offset: float

    @property
    def unit(self) -> str:
        return self.channel.unit or "(unit unknown)"


def _peak(values: Floats) -> float:
    return float(max(np.fmax.reduce(values), -np.fmin.reduce(values)))


def assess(subject: Subject, record: Filtered, pass_hz: float) -> tuple[list[str], list[str], list[Piece]]:
    """Lines of summary, warnings, and pieces for the report."""
    interval_s, unit = record.channel.interval_s, record.unit
    before = max(_peak(segment.values) for segment in record.channel.segments)
    said = [
        f"the peak goes from {before:.4g} to {_peak(record.after):.4g} {unit}, less an offset of {record.offset:.4g}."
    ]
    response = measure_response(subject, interval_s, min(_LOWEST_HZ, pass_hz / 10), pass_hz, before or 1.0)
    warnings, pieces, worst = [], [], int(np.abs(response.db).argmax())
    if abs(response.db[worst]) > _NOTED_DB:
        cure = " To hold it flat, set tolerance_db=0.5." if getattr(subject.plugin, "tolerance_db", 0) is None else ""
        warnings.append(
            f"{record.where}: the filter distorts the pass band, by {response.db[worst]:+.2f} dB at "
            f"{response.frequency_hz[worst]:.3g} Hz.{cure}"
        )
    if record.quiet is not None and record.span_s is not None and len(record.quiet) >= _FEWEST_SAMPLES:
        output = drive(subject, Signals(record.quiet[None], interval_s))
        settled = slice(len(record.quiet) // _SETTLING_SHARE, len(record.quiet))
        noise = record.quiet[settled], output.values[0, output.during(settled)]
        said.append(_noise_line(record, noise, response, usual_reference_hz(pass_hz), output.is_whole(settled)[0]))
        warnings += _doubts(record, before) if subject.needs_fit else []
        pieces = [_noise_picture(record, noise, (interval_s, output.interval_s), response), *_sensor_model(record)]
    described = subject.plugin.describe(interval_s) if callable(getattr(subject.plugin, "describe", None)) else []
    return [f"{record.where}: {' '.join([*said, *described])}"], warnings, pieces


def _noise_line(record: Filtered, noise: tuple[Floats, Floats], response: Response, at_hz: float, whole: bool) -> str:
    assert record.span_s is not None
    before, after = (float(part.std()) for part in noise)
    span = f"From {record.span_s[0]:g} to {record.span_s[1]:g} s"
    if not (whole and before and after):
        return f"{span} the input or the output is constant or missing, so no gain in range can be stated."
    lowered_db, passed_db = 20 * math.log10(before / after), response.db_at(at_hz)
    # The gain of a linear filter is the same at any size. One that mutes small signals must not be credited for it.
    return (
        f"{span} the noise goes from {before:.4g} to {after:.4g}, and {at_hz:.3g} Hz passes at {passed_db:+.2f} dB: "
        f"if the filter is linear, it gains {lowered_db + passed_db:.2f} dB of range."
    )


def _doubts(record: Filtered, peak: float) -> list[str]:
    assert record.quiet is not None and record.span_s is not None
    cure = "If it is not, set quiet_s = [FROM, TO]."
    if peak < _LOUDER_THAN_NOISE * _peak(record.quiet):
        return [f"{record.where}: nothing is much louder than the quiet span, so all is taken to be at rest. {cure}"]
    if record.seconds[np.abs(record.before).argmax()] < record.span_s[0]:
        return [f"{record.where}: the quiet span follows the peak. It is taken to be noise, not coda. {cure}"]
    return []


def _sensor_model(record: Filtered) -> list[Piece]:
    assert record.quiet is not None
    if record.channel.unit != ACCELERATION:
        return []
    interval_s = record.channel.interval_s
    try:
        terms = noise_parameters(allan_model(record.quiet, interval_s), len(record.quiet) * interval_s)
    except InputError as error:
        return [f"{record.where}: no sensor model fits the quiet span. {error}"]
    caption = f"{record.where}: the quiet span's Allan deviation as the keys of a seismometer scenario"
    return [Table(caption, ["Key", "Value"], [["rate_hz", 1 / interval_s], *map(list, terms.items())])]


def record_picture(record: Filtered) -> Picture:
    from ... import plotting

    figure, axes = plotting.new_figure(2, share_x=True)
    breaks = np.searchsorted(record.seconds, [start_s for start_s, _ in record.channel.gaps])
    for panel, values, label in zip(axes, (record.before, record.after), ("input", "output"), strict=True):
        picks = plotting.envelope(values)
        at = np.searchsorted(picks, breaks)  # no line is drawn across a gap
        panel.plot(*(np.insert(part[picks], at, np.nan) for part in (record.seconds, values)), linewidth=0.7)
        panel.set_ylabel(f"{label} ({record.channel.unit or 'unit unknown'})")
        if record.span_s:
            panel.axvspan(*record.span_s, color=plotting.GREEN, alpha=0.15, label="quiet span")
        for start_s, length_s in record.channel.gaps[:200]:
            panel.axvspan(start_s, start_s + length_s, color=plotting.GREY, alpha=0.4, label="gap")
    for level in record.channel.clipped_at:
        axes[0].axhline(level - record.offset, label="clipping", **plotting.LIMIT_LINE)
    axes[1].sharey(axes[0])
    axes[1].set_xlabel("time from the first sample (s)")
    plotting.legend(figure)
    return plotting.picture(figure, f"{record.where}: the record before and after.")


def _noise_picture(
    record: Filtered, noise: tuple[Floats, Floats], intervals_s: tuple[float, float], response: Response
) -> Picture:
    from ... import plotting
    from .drawing import draw_density

    figure, (left, right) = plotting.new_figure(1, 2)
    for values, interval_s, label in zip(noise, intervals_s, ("input", "output"), strict=True):
        draw_density(left, values[None], interval_s, {"label": label})
    left.set_ylabel(f"noise ({record.channel.unit or 'unit'} per √Hz)")
    right.semilogx(response.frequency_hz, response.db, color=plotting.ORANGE)
    for level in (-_NOTED_DB, _NOTED_DB):
        right.axhline(level, label=f"±{_NOTED_DB:g} dB", **plotting.LIMIT_LINE)
    right.set(xlabel="frequency (Hz)", ylabel="gain (dB)")
    plotting.legend(figure)
    return plotting.picture(figure, f"{record.where}: the noise in the quiet span, and the filter's measured gain.")
