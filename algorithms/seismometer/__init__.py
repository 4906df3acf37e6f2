"""Filters that lower an accelerometer's noise. See docs/domains/seismometer.md."""

from .arma import fit_arma as fit_arma  # for the benchmarks; not public
from .arma_kalman import ArmaKalman
from .elliptic import Elliptic
from .raw import Raw

__all__ = ["ArmaKalman", "Elliptic", "Raw"]
