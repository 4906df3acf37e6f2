"""`inspect` for files of daily positions."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from ....sim.displacement.formats.series import SeriesReader, UnitUnknownError, holds_positions
from ....sim.units import DAY_S
from ..findings import Inspection


@dataclass(frozen=True, kw_only=True)
class PositionReader(SeriesReader):
    """Daily station positions: NGL tenv and tenv3, PBO pos, SOPAC neu, JPL series, Hector mom, decimal years, CSV."""

    domain: ClassVar[str] = "displacement"
    reads_logs: ClassVar[bool] = True

    def recognises(self, path: Path, head: bytes) -> bool:
        return holds_positions(path, self.table_format)

    def inspect(self, path: Path) -> Inspection:
        try:
            series, unit, doubts = self.read(path), "mm", []
        except UnitUnknownError as error:  # all else can still be shown
            series, unit, doubts = replace(self, unit="mm").read(path), None, [str(error)]
        channels = [
            {"name": name, "samples": len(series.days), "unit": unit, "last_less_first": round(float(moved), 2)}
            for name, moved in zip(series.components, series.position_mm[-1], strict=True)
        ]
        steps = np.diff(series.day_numbers)
        details = {"missing_days": int((steps - 1).sum()), "sigmas": series.sigma_mm is not None}
        span = str(series.days[0]), str(series.days[-1])
        gaps, skipped = int((steps > 1).sum()), series.warnings + doubts
        return Inspection(series.format, *span, DAY_S, len(series.days), channels, gaps, skipped, details)
