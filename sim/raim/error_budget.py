"""How range errors grow toward the horizon. Each factor is 1 at the zenith, to within 0.1%."""

import numpy as np

from ..signals import Floats


def thermal_factor(elevation_rad: Floats) -> Floats:
    """The airborne receiver noise curve, 0.15 + 0.43·exp(−el/6.9°) m, over its zenith value."""
    return 1 + 0.43 / 0.15 * np.exp(-elevation_rad / np.radians(6.9))


def multipath_factor(elevation_rad: Floats) -> Floats:
    """The airborne multipath curve, 0.13 + 0.53·exp(−el/10°) m, over its zenith value."""
    return 1 + 0.53 / 0.13 * np.exp(-elevation_rad / np.radians(10.0))
