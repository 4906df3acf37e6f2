from .commands.apply import Application, apply
from .commands.check import Conformance, check
from .commands.compare import compare
from .commands.inspect import inspect
from .commands.list import describe
from .commands.new import new
from .commands.plan import Plan, plan
from .commands.replay import Replay, replay
from .commands.run import run
from .regression.changes import Comparison
from .report.pieces import Picture, Table
from .results.file import Results, load_results

__all__ = [
    "Application",
    "Comparison",
    "Conformance",
    "Picture",
    "Plan",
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
    "plan",
    "replay",
    "run",
]
