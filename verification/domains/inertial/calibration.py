"""The steps that find what a recording's files do not state. Each says what it found, or why the files do not fit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....algorithms.inertial import alignment, tuning
from ....sim.errors import InputError
from ....sim.inertial.error_model import ErrorModel
from ....sim.inertial.frames import ARCSEC
from ....sim.inertial.signals import InertialSignals
from ....sim.signals import Integers

CAUSES = "Check the IMU's units, axes and clock, the lever arm, and the sigmas of the fixes."
# The tempered normalised square, for each degree of freedom, that no IMU in working order reaches.
_HOPELESS = 8.0
_DECISIVE, _MOST_HEADING_ERROR_DEG = 25.0, 15.0
_STEADY_TRAVEL = 0.8
_START_TERMS = ("position_m", "velocity_m_per_s", "tilt_arcsec", "azimuth_arcsec")


def each_second(signals: InertialSignals, until_s: float) -> Integers:
    """About one epoch a second, a fix where there is one: errors of faster fixes are seldom independent."""
    seconds = np.floor(signals.times_s + 1e-3)
    order = np.lexsort((np.isnan(signals.values[0, :, 0]), seconds))
    epochs = order[np.unique(seconds[order], return_index=True)[1]]
    return epochs[: max(int(np.searchsorted(signals.times_s[epochs], until_s)), 1)]


@dataclass
class Calibration:
    """Signals that get better step by step, judged on the epochs `span`. `files` names the pair in messages."""

    signals: InertialSignals
    span: Integers
    files: str
    leap_s: float
    findings: list[str]
    warnings: list[str]
    heading_known: bool = False
    bias_removed: bool = False

    @property
    def part(self) -> InertialSignals:
        return self.signals.at_epochs(self.span)

    @property
    def moves(self) -> bool:
        return math.isfinite(alignment.first_manoeuvre_s(self.part))

    def remove_gyro_bias(self) -> None:
        """Left in, it would turn the heading during a long wait by more than the filter can take back."""
        if (rest := alignment.gyro_bias_at_rest(self.part)) is None:
            return
        (bias, sigma_deg_per_h), signals = rest, self.signals
        increments = signals.increments - np.diff(signals.imu_times_s)[:, None] * np.r_[bias, np.zeros(3)]
        errors = signals.errors.changed({"gyro_bias_deg_per_h": sigma_deg_per_h})
        self.signals, self.bias_removed = replace(signals, increments=increments, errors=errors), bool(bias.any())
        if self.bias_removed:
            rates = ", ".join(f"{rate:.3f}" for rate in np.degrees(bias))
            self.findings.append(f"Gyro biases of {rates} °/s, measured at rest, are taken out.")

    def align(self, heading_deg: float | None) -> None:
        """Roughly. Files that do not fit each other are refused."""
        started, fit, self.heading_known = alignment.coarse(self.part)
        if mistake := tuning.likelier_reading(self.part, fit, self.leap_s):
            raise InputError(f"{self.files}. It looks as if {mistake}.")
        if fit.misfit > _HOPELESS * fit.freedom:
            raise InputError(f"{self.files}: the filter diverges from every heading. {CAUSES}")
        if fit.misfit > tuning.POOR_FIT * fit.freedom:
            self.warnings.append(f"{self.files} as well as even a cheap IMU should, so doubt the result. {CAUSES}")
        if self.heading_known:  # the filter is only linear near the right start, so move there and keep the doubt
            started = replace(started, initial=alignment.refined(started).initial)
        if heading_deg is not None:
            found_deg, (started, given, _) = (
                math.degrees(started.initial[0, 8]),
                alignment.coarse(self.part, heading_deg),
            )
            apart_deg = abs((found_deg - heading_deg + 180) % 360 - 180)
            if self.heading_known and given.cost > fit.cost + _DECISIVE and apart_deg > _MOST_HEADING_ERROR_DEG:
                raise InputError(
                    f"{self.files} with heading_deg = {heading_deg:g}, but with {found_deg % 360:.0f}. Leave it out."
                )
            self.heading_known = True
        self.signals = replace(self.signals, initial=started.initial, errors=started.errors)

    def travel_axis(self) -> tuple[float, float, float] | None:
        """The direction of travel in body axes, if there is a steady one."""
        direction = alignment.travel_direction(self.part) if self.heading_known and self.moves else np.zeros(3)
        if math.hypot(*direction[:2]) < _STEADY_TRAVEL:
            return None
        forward, right, down = (direction / np.linalg.norm(direction)).tolist()
        return forward, right, down

    def set_clock(self, until_s: float) -> None:
        """A drift is fitted only to a whole log: from a part, it could not be carried forward."""
        long = self.signals.at_epochs(each_second(self.signals, until_s))
        first_s, last_s = tuning.clock_error_s(long, drifts=math.isinf(until_s))
        if abs(worst_s := max(first_s, last_s, key=abs)) >= tuning.MOST_OFFSET_S:
            raise InputError(
                f"{self.files}: the IMU's stamps seem to be {'early' if worst_s > 0 else 'late'} by "
                f"{tuning.MOST_OFFSET_S:g} s or more. Check its clock, and correct it with --set time_offset_s."
            )
        self.signals = tuning.shifted(self.signals, first_s, (last_s - first_s) / long.times_s[-1])

    def fit_noise(self, sheet: ErrorModel | None, stated: dict[str, float], fit_offset: bool) -> None:
        """With a data sheet, no noise is fitted; without one, all but the stated terms are."""
        aligned = self.signals.errors
        found = {term: getattr(aligned, term) for term in (*_START_TERMS, *["gyro_bias_deg_per_h"] * self.bias_removed)}
        free = [term for term in tuning.FITTED_TERMS if sheet is None and term not in stated]
        part = replace(self.part, errors=(sheet or aligned).changed(stated | found))
        part = tuning.tuned(part, free, sheet is None, fit_offset)
        self.signals = replace(
            self.signals, errors=part.errors, imu_times_s=part.imu_times_s, vibration_share=part.vibration_share
        )
        if sheet is None:
            terms = "".join(f"{term} = {float(f'{getattr(part.errors, term):.2g}'):g}, " for term in free)
            gyro, accel = part.vibration_share
            self.findings.append(f"Fitted: {terms}vibration shares of {gyro:.2g} and {accel:.2g}.")

    def refine_start(self) -> None:
        part = alignment.refined(self.part)
        self.signals = replace(self.signals, initial=part.initial, errors=part.errors)
        if self.heading_known:
            yaw_deg, sigma_deg = np.degrees([part.initial[0, 8], part.errors.azimuth_arcsec * ARCSEC])
            found = f"Aligned on the first {part.times_s[-1]:.0f} s: heading {yaw_deg % 360:.1f}° ± {sigma_deg:.2g}°."
            self.findings.insert(0, found)
