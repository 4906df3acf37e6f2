"""The report's pieces, drawn by the workers. The store keeps them for as long as their sources stay the same."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from ...campaigns.execution.digests import data_digest
from ...campaigns.execution.packing import Arrays, pack
from ...campaigns.execution.runner import Reuse, Runner
from ...campaigns.plugins.code import engine_digest, versions
from ...campaigns.plugins.component import Component
from ..report.pieces import Picture, Piece, Table
from ..results.models import Entry, Setup
from .exhibits import Bench, bench_digest, draw_exhibit, plugins_of
from .illustration import Illustration


@dataclass(frozen=True)
class Sources:
    """A digest of all that some pieces were made from. `results` names the entries among that; None is all of them."""

    digest: str = ""
    results: list[str] | None = None


# What a worker returns: None if the sources are those that it was given.
Drawing = tuple[Sources, list[Piece]] | None


def drawn(runner: Runner, name: str, blamed: str, task: Callable[..., Drawing], *arguments: Any) -> list[Piece]:
    """The pieces of the entry or exhibit `name`, which `task(earlier sources, *arguments)` draws if it must."""
    series = f"drawing {name}"
    stored = None if runner.reuse is Reuse.NOTHING else runner.store.get(series, 0, 1)
    sources, pieces = _unpacked(stored) if stored else (Sources(), [])
    if drawing := runner.workers.call(blamed, task, sources, *arguments):
        sources, pieces = drawing
        if sources.digest:
            runner.store.put(series, 0, 1, _packed(sources, pieces))
    return pieces


def entry_drawing(earlier: Sources, entry: Entry, setups: list[Setup], illustration: Illustration | None) -> Drawing:
    """Its sources are the very numbers that are plotted, so it serves anybody's plug-in."""
    scores, trace = illustration.samples(entry) if illustration else (None, None)
    units = [setups[point["setup"]]["fault_unit"] for point in entry["points"]]
    if (sources := Sources(data_digest(_tools(), entry, units, scores, trace))) == earlier:
        return None
    from ..report.evidence_plots import plots_for

    return sources, plots_for(entry, setups, scores, trace)


def exhibit_drawing(earlier: Sources, exhibit: Component, bench: Bench) -> Drawing:
    """An exhibit runs plug-ins as it likes. So it is kept only if it and all that it could run are built in."""
    if not all(plugin.is_built_in for plugin in (exhibit, *plugins_of(bench))):
        return Sources(), draw_exhibit(exhibit, bench)[0]
    description = exhibit.describe()  # it hashes the exhibit's input files

    def sources(results: list[str] | None) -> Sources:
        return Sources(data_digest(_tools(), description, bench_digest(bench, results)), results)

    if sources(earlier.results) == earlier:
        return None
    pieces, results = draw_exhibit(exhibit, bench)
    return sources(results), pieces


@cache
def _tools() -> tuple[object, ...]:
    return engine_digest(), versions(), [metadata.version(name) for name in ("matplotlib", "pandas")]


def _packed(sources: Sources, pieces: list[Piece]) -> bytes:
    files = {f"png {k}": piece.png for k, piece in enumerate(pieces) if isinstance(piece, Picture)}
    texts = [{"caption": piece.caption} if isinstance(piece, Picture) else piece for piece in pieces]
    files["index"] = json.dumps([asdict(sources), texts], default=_table_as_json).encode()
    return pack({name: np.frombuffer(content, np.uint8) for name, content in files.items()})


def _table_as_json(table: Table) -> dict[str, object]:
    return {"caption": table.caption, "header": list(table.header), "rows": table.rows}


def _unpacked(stored: Arrays) -> tuple[Sources, list[Piece]]:
    sources, texts = json.loads(stored["index"].tobytes())

    def piece(k: int, text: Any) -> Piece:
        if isinstance(text, str):
            return text
        return Table(**text) if "rows" in text else Picture(stored[f"png {k}"].tobytes(), **text)

    return Sources(**sources), [piece(k, text) for k, text in enumerate(texts)]
