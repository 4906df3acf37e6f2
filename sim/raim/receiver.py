"""The settings of single-point positioning, which `apply` and the recorded scenario share."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from ..errors import InputError
from ..parameters import NonNegative, Positive

# Each system's RINEX bands, best first, and on each the attributes of its open signals, best first.
BANDS = {
    "G": {"1": ("C", "WPY", "LXS"), "2": ("WPYD", "LXS", "C"), "5": ("QXI",)},
    "E": {"1": ("CXB",), "7": ("QXI",), "5": ("QXI",), "8": ("QXI",), "6": ("CXB",)},
    "C": {"2": ("IXQ",), "6": ("IXQ",), "7": ("IXQ", "DPZ"), "1": ("PXD",), "5": ("PXDQI",)},
    "J": {"1": ("C", "LXS"), "2": ("LXS",), "5": ("QXI",)},
}


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """Which recorded ranges are used, and the errors that they are assumed to have.

    A range's variance is the sum of the squares of: the satellite's orbit and clock sigma; what is not known of its
    group delay; `ionosphere_share` of the modelled delay, or with no model 9 m at the zenith; 0.12 m of troposphere at
    the zenith; and `code_sigma_m`, which grows toward the horizon and with the combination of two frequencies.
    """

    systems: Annotated[str, "letters: G for GPS, E Galileo, C BeiDou, J QZSS"] = "GE"
    mask_deg: Annotated[float, Ge(0), Le(90), "lowest elevation used"] = 5.0
    mask_db_hz: Annotated[NonNegative, "weakest signal used, as the file states its strength"] = 0.0
    ionosphere: Annotated[
        Literal["auto", "broadcast", "dual_frequency", "none"], "`auto` is the first of the others that the files allow"
    ] = "auto"
    code_sigma_m: Annotated[Positive, "noise and multipath of one signal at the zenith"] = 0.3
    satellite_sigma_m: Annotated[NonNegative | None, "orbit and clock; by default the broadcast accuracy"] = None
    ionosphere_share: Annotated[NonNegative, "sigma of what the broadcast model leaves, over its delay"] = 0.2
    sigma_scale: Annotated[Positive, "multiplies every range's sigma"] = 1.0
    keep_unhealthy: Annotated[bool, "use satellites that are flagged unhealthy too, to replay a real fault"] = False

    def __post_init__(self) -> None:
        if not self.systems or set(self.systems.upper()) - set(BANDS):
            raise InputError(f'systems = "{self.systems}" is not understood. Give letters from {"".join(BANDS)}.')
