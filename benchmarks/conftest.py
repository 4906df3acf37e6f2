"""Each benchmark times navbench beside a peer, and the run ends with one table of ratios and targets."""

import compileall
from pathlib import Path

import pytest

from processes import best_cpu_s

ROWS = []


@pytest.fixture(scope="session", autouse=True)
def bytecode():
    """pip compiles what it installs. A checkout has no bytecode where PYTHONDONTWRITEBYTECODE is set."""
    for layer in ("sim", "algorithms", "campaigns", "verification", "cli"):
        compileall.compile_dir(Path(__file__).parent.parent / layer, quiet=1)


@pytest.fixture
def figure(benchmark):
    """Add a line to the table: figure("peak memory (MB)", 310, at_most=1000). A missed target is shown, not raised."""

    def record(name, value, *, at_least=None, at_most=None):
        met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
        target = " ".join(f"{sign} {x:g}" for sign, x in ((">=", at_least), ("<=", at_most)) if x is not None)
        benchmark.extra_info[name] = value
        ROWS.append((name, f"{value:.3g}" if value < 1000 else f"{value:,.0f}", target, met))

    return record


@pytest.fixture
def speedup(benchmark):
    """speedup(ours, peer): the peer's CPU time over ours. Pass `work_ratio` if ours does that many times the work."""

    def measure(ours, peer, *, work_ratio=1.0, rounds=5, peer_rounds=3):
        peer_s, ours_s = best_cpu_s(peer, peer_rounds), best_cpu_s(ours, rounds)
        benchmark.pedantic(ours, rounds=rounds)
        return work_ratio * peer_s / ours_s

    return measure


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures and targets")
    terminalreporter.line("| Figure | Measured | Target | |\n|---|---|---|---|")
    for name, value, target, met in ROWS:
        terminalreporter.line(f"| {name} | {value} | {target} | {('met' if met else 'MISSED') if target else ''} |")
