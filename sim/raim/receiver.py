"""The settings of single-point positioning, which `apply` and the recorded scenario share."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from ..errors import InputError
from ..parameters import NonNegative, Positive

# A system's signal, and those that may join it to cancel the ionosphere, best first.
SIGNALS = {
    "G": ("GPS L1 C/A", "GPS L2 P", "GPS L2C"),
    "E": ("Galileo E1", "Galileo E5b", "Galileo E5a"),
    "C": ("BeiDou B1I", "BeiDou B3I"),
    "J": ("QZSS L1 C/A", "QZSS L2C"),
}


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """Which ranges are used, and the errors that they are assumed to have."""

    systems: Annotated[str, "letters: G for GPS, E Galileo, C BeiDou, J QZSS"] = "GE"
    mask_deg: Annotated[float, Ge(0), Le(90), "lowest elevation used"] = 5.0
    mask_db_hz: Annotated[NonNegative, "weakest signal used, as the file states its strength"] = 0.0
    ionosphere: Annotated[
        Literal["auto", "broadcast", "dual_frequency", "none"], "`auto` is the first of the others that the files allow"
    ] = "auto"
    code_sigma_m: Annotated[Positive, "noise and multipath of one signal at the zenith"] = 0.3
    satellite_sigma_m: Annotated[NonNegative | None, "orbit and clock; by default the broadcast accuracy"] = None
    ionosphere_share: Annotated[NonNegative, "sigma of what the broadcast model leaves, over its delay"] = 0.2

    def __post_init__(self) -> None:
        if not self.systems or set(self.systems.upper()) - set(SIGNALS):
            raise InputError(f'systems = "{self.systems}" is not understood. Give letters from {"".join(SIGNALS)}.')
