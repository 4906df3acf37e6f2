"""RTKLIB solutions (.pos): fixes with their covariance and, if they were written, velocities."""

import re
from pathlib import Path

import numpy as np

from ...earth import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef, ned_from_ecef
from ...errors import InputError
from ...gnss.times import GPS_EPOCH, SECOND, WEEK_S, seconds_between, stamps, to_gps_time
from ...signals import Floats
from ...tables import Table, read_table
from ..frames import rotated
from .fixes import Fixes, FixFormat, completed

_HEADER = re.compile(r"\b(GPST|UTC|JST)\W+(latitude ?\(d|x-ecef|e-baseline).*\bQ\b", re.I)
_NED_FROM_NEU = np.diag([1.0, 1.0, -1.0])
_NED_FROM_ENU = _NED_FROM_NEU[[1, 0, 2]]
_LEAST_SIGMA = 1e-3


def is_rtklib(text: str) -> bool:
    return any(_HEADER.search(line[:500]) for line in text.splitlines())


def read_rtklib(path: Path | str, stated: FixFormat | None = None) -> Fixes:
    """Read an RTKLIB solution (.pos) that has its header line.

    Positions may be degrees, degrees, minutes and seconds, ECEF or a baseline. Times may be dates or a week and its
    seconds, in GPS time, UTC or JST. Rows with Q = 0 are skipped.

    Args:
        path: The file, plain or gzipped.
        stated: The sigma of fixes that state none. By default it is assumed from their quality, with a warning.

    Returns:
        The fixes in order of time: `times_s` (fixes,) since the GPS epoch, `geodetic` (fixes, 3) in radians and m,
        `velocity_m_per_s` (fixes, 3) and `covariance` (fixes, 6, 6) in north, east and down, `quality`, `warnings`.
    """
    path = Path(path)
    table = read_table(path, date_order="ymd", skip_cut_lines=True, skip_bad_rows=bool(stated and stated.skip_bad_rows))
    header = next((line for line in (" ".join(table.names), *reversed(table.preamble)) if is_rtklib(line)), None)
    if header is None:
        raise InputError(
            f"{path} lacks RTKLIB's header line (%  GPST  latitude(deg) ...). Write it with the header on."
        )
    names = re.findall(r"[a-z][a-z-]*", re.sub(r"\([^)]*\)", " ", header.lower()))
    names = names[next(k for k, name in enumerate(names) if name in ("gpst", "utc", "jst")) :] if names else names
    sexagesimal = "(d'" in header
    # Time takes one cell or two, and an angle one or three, so cells are counted from the end of the row.
    shift = len(table.columns) - len(names)
    time_cells = 1 + shift - 4 * sexagesimal
    axes = {"latitude": "neu", "x-ecef": "xyz", "e-baseline": "enu"}.get(names[1] if len(names) > 5 else "")
    if axes is None or names[4] != "q" or time_cells not in (1, 2):
        raise InputError(f"{path}, line {table.lines[0]}: the cells do not fit RTKLIB's header. Write the file again.")

    if axes == "neu":  # in degrees, minutes and seconds, RTKLIB misnames the last covariance
        names = ["sdun" if name == "sdue" else name for name in names]

    def cells(*wanted: str) -> Floats:
        if missing := [name for name in wanted if name not in names]:
            raise InputError(f"{path} has no column {missing[0]}. Write the solution with RTKLIB's usual columns.")
        return np.column_stack([_numbers(table, names.index(name) + shift) for name in wanted])

    warnings = list(table.warnings)
    quality = cells("q")[:, 0].astype(np.int64)
    solved = quality > 0
    if not solved.any():
        raise InputError(f"{path} holds no solution: Q is 0 in every row. Process the observations again.")
    if not solved.all():
        warnings.append(f"{path}: skipped {np.sum(~solved)} row(s) with Q = 0.")
    geodetic = _geodetic(table, axes, time_cells, sexagesimal, warnings)
    to_ned = ned_from_ecef(*geodetic.T[:2]) if axes == "xyz" else _NED_FROM_NEU if axes == "neu" else _NED_FROM_ENU
    pairs = [*axes, axes[:2], axes[1:], axes[2] + axes[0]]
    covariance, velocity = np.zeros((len(table), 6, 6)), np.full((len(table), 3), np.nan)
    covariance[:, :3, :3] = _covariance(cells(*(f"sd{pair}" for pair in pairs)), to_ned)
    if f"v{axes[0]}" in names:
        roots = cells(*(f"sdv{pair}" for pair in pairs))
        moving = (roots[:, :3] > 0).all(axis=1)  # RTKLIB writes zeros where it solved for no velocity
        velocity[moving] = rotated(to_ned, cells(*(f"v{axis}" for axis in axes)))[moving]
        covariance[:, 3:, 3:] = _covariance(roots, to_ned)
    times_s = _times_s(table, names[0], time_cells)
    fixes = Fixes(path, times_s, geodetic, velocity, covariance, quality, warnings, is_from_utc=names[0] != "gpst")
    return completed(fixes.select(solved), table.lines[solved], stated or FixFormat())


def _numbers(table: Table, index: int) -> Floats:
    values = table.numbers(index)
    if np.abs(values).max() > 1e9:
        raise table.error(int(np.abs(values).argmax()), index, "is too large for a solution. Correct the row.")
    return values


def _times_s(table: Table, system: str, time_cells: int) -> Floats:
    if time_cells == 2 and re.fullmatch(r"\d{1,4}", table.texts(0)[0]):
        seconds = np.clip(_numbers(table, 0), 0, 9999) * WEEK_S + _numbers(table, 1)
        times = stamps(seconds)
    else:
        times = table.times(0, 1 if time_cells == 2 else None)
    times = times - (9 * 3600 if system == "jst" else 0) * SECOND
    return seconds_between(GPS_EPOCH, to_gps_time(times, "GPS" if system == "gpst" else "UTC"))


def _geodetic(table: Table, axes: str, first: int, sexagesimal: bool, warnings: list[str]) -> Floats:
    preamble = "\n".join(table.preamble)
    values = np.column_stack([_numbers(table, first + k) for k in range(7 if sexagesimal else 3)])
    if axes == "neu":
        if "=Tokyo" in preamble:
            raise InputError(f"{table.path} is in the Tokyo datum. Write the solution in WGS 84.")
        if re.search(r"height=\w+/geodetic", preamble):
            warnings.append(f"{table.path}: its heights are above the geoid, and so are the heights computed from it.")
        return _radians_and_height(values)
    if axes == "enu":
        base = re.search(r"(?m)ref pos\s*:((?:[ \t,]*-?\d{1,5}(?:\.\d+)?(?![\d.])){3,7})[ \t,]*$", preamble)
        numbers = base[1].replace(",", " ").split() if base else []
        if len(numbers) not in (3, 7):
            raise InputError(
                f"{table.path} holds baselines, but no '% ref pos' in degrees. Write latitude and longitude."
            )
        lat, lon, height = _radians_and_height(np.array([numbers], dtype=float))[0]
        values = ecef_from_geodetic(lat, lon, height) + values @ enu_from_ecef(lat, lon)
    return np.column_stack(geodetic_from_ecef(values))


def _radians_and_height(values: Floats) -> Floats:
    """From rows of two angles and a height, each angle in degrees or in degrees, minutes and seconds."""
    angles = values[:, :-1].reshape(len(values), 2, -1)
    degrees = np.copysign(np.abs(angles) @ 60.0 ** -np.arange(angles.shape[2]), angles[..., 0])
    return np.column_stack([np.radians(degrees), values[:, -1]])


def _covariance(roots: Floats, to_ned: Floats) -> Floats:
    """From RTKLIB's six signed roots. Where their rounding leaves no valid matrix, the correlations are dropped.

    It is zero where a sigma is not stated.
    """
    squares = roots * np.abs(roots)
    squares[:, :3] = np.maximum(squares[:, :3], _LEAST_SIGMA**2)
    matrix = squares[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
    matrix[np.linalg.eigvalsh(matrix)[:, 0] < 1e-4 * squares[:, :3].min(axis=1)] *= np.eye(3)
    matrix[(roots[:, :3] <= 0).any(axis=1)] = 0.0
    return to_ned @ matrix @ to_ned.swapaxes(-1, -2)
