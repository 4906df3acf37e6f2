"""The published allocations and test schedules of the two monitors."""

from dataclasses import dataclass

from scipy import special

from .statistics import Divergence, Innovation, Statistic


@dataclass(frozen=True)
class Specification:
    """A fault is checked `check_s` after its onset, removed after `duration_s`, and followed by `rest_s` of rest."""

    statistic: Statistic
    k_fa: float
    miss_probability: float
    inflation: float
    check_s: float
    duration_s: float
    rest_s: float

    @property
    def threshold_sigmas(self) -> float:
        """K_fa·f"""
        return self.k_fa * self.inflation

    @property
    def mde_sigmas(self) -> float:
        """(K_fa + K_md)·f"""
        return (self.k_fa - float(special.ndtri(self.miss_probability))) * self.inflation


CCD = Specification(Divergence(25.0), 5.73, 1e-3, 1.25, 40.0, 41.0, 459.0)
INNOVATION = Specification(Innovation(100.0), 6.82, 1e-3, 1.15, 5.0, 6.0, 994.0)
WARM_UP_S = 200.0
