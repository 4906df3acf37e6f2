"""What it means: requirements, verdicts, regression, reports and the built-in campaigns.

Each command is one function here. Names are imported on first use, which keeps `navbench --help` quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .conformance import Conformance, check
    from .listing import describe
    from .pieces import Picture, Table
    from .recorded.applying import Application, apply
    from .recorded.inspecting import inspect
    from .regression.comparing import Comparison, compare
    from .replaying import Replay, replay
    from .results import Results, load_results
    from .running import run
    from .scaffold import new

__all__ = [
    "Application",
    "Comparison",
    "Conformance",
    "Picture",
    "Replay",
    "Results",
    "Table",
    "apply",
    "check",
    "compare",
    "describe",
    "inspect",
    "load_results",
    "new",
    "replay",
    "run",
]

_NAMES_BY_MODULE = {
    "conformance": ("Conformance", "check"),
    "listing": ("describe",),
    "pieces": ("Picture", "Table"),
    "recorded.applying": ("Application", "apply"),
    "recorded.inspecting": ("inspect",),
    "regression.comparing": ("Comparison", "compare"),
    "replaying": ("Replay", "replay"),
    "results": ("Results", "load_results"),
    "running": ("run",),
    "scaffold": ("new",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
