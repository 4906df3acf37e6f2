"""Control charts for standard normal values, and the Kalman filter of a linear model."""

import lazy_loader

# The names are those of __init__.pyi. Each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
