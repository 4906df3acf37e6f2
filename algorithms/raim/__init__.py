"""Finding a faulty satellite: total least squares, least-squares residuals and solution separation."""

from .araim import Araim
from .tls import Tls
from .wls import Wls

__all__ = ["Araim", "Tls", "Wls"]
