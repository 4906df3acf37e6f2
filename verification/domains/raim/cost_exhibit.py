"""The cost of the three TLS solvers against the number of satellites."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from annotated_types import Ge, Le, MinLen

from ....algorithms.raim import Tls
from ....algorithms.raim.solvers import Solver, solve_subsets
from ....algorithms.raim.systems import Systems, pack
from ....campaigns.flops.counter import count_flops
from ....campaigns.flops.counts import Flops
from ....sim.errors import InputError
from ....sim.parameters import Count
from ....sim.raim import Pseudoranges
from ... import plotting
from ...exhibits import Bench
from ...pieces import Piece, Table
from .published import JEON_TABLE, jeon_multiplications

_SOLVERS: dict[Solver, str] = {"svd": "SVD", "sequential": "Sequential", "downdate": "Downdate"}
_TIMED_EPOCHS, _ROUNDS = 256, 5
_SCALE = Tls().scale_per_m


class _Cost(NamedTuple):
    """Of one epoch."""

    flops: float
    multiplies: float
    roots: float
    microseconds: float


def _microseconds(systems: Systems, solver: Solver) -> float:
    """The best of several rounds, which leaves out compilation."""
    spent_s = []
    for _ in range(_ROUNDS):
        start, calls = time.process_time(), 0
        while time.process_time() == start or not calls:  # a coarse clock needs several calls to tick
            solve_subsets(systems, _SCALE, solver)
            calls += 1
        spent_s.append((time.process_time() - start) / calls)
    return 1e6 * min(spent_s) / len(systems.counts)


def _comparison(what: str, sizes: list[int], sequential: list[float], svd: list[float]) -> str:
    ratios = np.divide(sequential, svd)
    parts = [
        f"{word} than the SVD at {', '.join(str(n) for n, hit in zip(sizes, chosen, strict=True) if hit)} satellites "
        f"({ratios[chosen].min():.2f} to {ratios[chosen].max():.2f} times its cost)"
        for word, chosen in (("cheaper", ratios < 1), ("NOT cheaper", ratios >= 1))
        if chosen.any()
    ]
    return f"In {what}, the published sequential method is {', and '.join(parts)}."


@dataclass(frozen=True)
class SolverCost:
    """Counted flops and CPU time of the three TLS solvers against the number of satellites, beside Jeon's figures."""

    scenario: Annotated[str, "a raim.pseudoranges table, whose `satellites` is varied"]
    satellites: Annotated[tuple[Annotated[int, Ge(5), Le(64)], ...], MinLen(1)] = (5, 6, 7, 8, 9, 12, 16, 20, 30, 40)
    counted_subsets: Annotated[Count, "flops are the mean over enough epochs for this many subsets"] = 80

    def draw(self, bench: Bench) -> list[Piece]:
        if not isinstance(scenario := bench.scenario(self.scenario), Pseudoranges):
            raise InputError(f"[scenario.{self.scenario}] must use raim.pseudoranges, whose satellites can be varied.")
        costs, beyond = {}, []
        for n in sorted(set(self.satellites)):
            try:
                costs[n] = self._measure(replace(scenario, satellites=n, epochs=1, onset=0, faulty=None), bench.seed)
            except InputError:
                beyond.append(str(n))
        pieces: list[Piece] = (
            [f"The scenario cannot be monitored with {', '.join(beyond)} satellites."] if beyond else []
        )
        if not costs:
            return pieces
        column = partial(_column, costs)
        for what, field in (("flops", "flops"), ("time", "microseconds")):
            pieces.append(_comparison(what, list(costs), column("sequential", field), column("svd", field)))
        pieces.append(
            "Our counts are of every add, multiply, divide and root that a solver executes for one fault-free epoch: "
            "weighting, all satellites together, and each subset. The sequential method turns a full Q, which takes "
            "O(m²) a subset of m rows; the paper's linear formula leaves that out. The SVD forms V and not U. The check "
            "of the geometry and the decision, which all three share, are in the `flops` metric and not here."
        )
        return [*pieces, _plot(costs), *_tables(costs)]

    def _measure(self, scenario: Pseudoranges, seed: int) -> dict[Solver, _Cost]:
        noise = np.random.default_rng(seed).standard_normal((_TIMED_EPOCHS, scenario.noise_size))
        systems = pack(scenario.generate(noise, 0.0)[0])
        if not len(whole := np.flatnonzero(systems.counts == scenario.satellites)):
            raise InputError("No epoch is available.")
        counted = systems.take(whole[: -(-self.counted_subsets // systems.rows.shape[1])])
        costs = {}
        for solver in _SOLVERS:
            flops: Flops = count_flops(solve_subsets, counted, _SCALE, solver)
            totals = np.array([flops.total, flops.multiply + flops.divide, flops.sqrt]) / len(counted.counts)
            costs[solver] = _Cost(*totals.tolist(), _microseconds(systems.take(whole), solver))
        return costs


def _column(costs: dict[int, dict[Solver, _Cost]], solver: Solver, field: str) -> list[float]:
    return [getattr(row[solver], field) for row in costs.values()]


def _plot(costs: dict[int, dict[Solver, _Cost]]) -> Piece:
    figure, axes = plotting.new_figure(1, 2, height_in=3.8)
    for panel, field, label in zip(
        axes, ("flops", "microseconds"), ("flops an epoch", "CPU time an epoch (µs)"), strict=True
    ):
        for (solver, name), marker in zip(_SOLVERS.items(), plotting.MARKERS, strict=False):
            panel.semilogy(list(costs), _column(costs, solver, field), marker=marker, markersize=4, label=name)
        panel.set(xlabel="satellites", ylabel=label)
    for k, (name, colour) in enumerate((("sequential", plotting.ORANGE), ("SVD", plotting.BLUE))):
        published = [row[k] for row in JEON_TABLE.values()]
        axes[0].plot(list(JEON_TABLE), published, "x:", color=colour, label=f"published {name} (a part)")
    plotting.legend(figure, 5)
    return plotting.picture(figure, "The cost of solving all satellites and every leave-one-out subset.")


def _tables(costs: dict[int, dict[Solver, _Cost]]) -> list[Table]:
    names = list(_SOLVERS.values())
    epochs = [
        [n, *(round(cost.flops) for cost in row.values()), *JEON_TABLE.get(n, (None, None))[::-1]]
        + [f"{cost.microseconds:.3g}" for cost in row.values()]
        for n, row in costs.items()
    ]
    subsets = [
        [n, *(round(cost.multiplies / (n + 1)) for cost in row.values()), *jeon_multiplications(n - 1)[::-1]]
        + [round(row["sequential"].roots / (n + 1)), 2 * (n - 1)]
        for n, row in costs.items()
    ]
    return [
        Table(
            "An epoch. The published table counts only the part in which the two methods differ, so compare ratios",
            ["Satellites", *(f"{name} flops" for name in names), "Published SVD", "Published sequential"]
            + [f"{name} µs" for name in names],
            epochs,
        ),
        Table(
            "Multiplies and divides for each problem solved, beside the paper's formulas for m = satellites − 1",
            ["Satellites", *names, "Published SVD, 50m + 256", "Published sequential, 44m + 81"]
            + ["Sequential roots", "Published roots, 2m"],
            subsets,
        ),
    ]
