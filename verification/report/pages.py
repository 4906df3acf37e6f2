"""One-file HTML pages. Autoescaping keeps users' text as text, and nothing is fetched."""

import base64
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from ..results import tuning, wording
from .overview import TICKS, margin_bar, side_by_side
from .pieces import Piece

if TYPE_CHECKING:
    from ..config.schema import Definition
    from ..results.file import Results


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"words": wording, "tuning": tuning}
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment


def render(template: str, **values: Any) -> str:
    written = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    return wording.printable(_environment().get_template(template).render(written=written, **values))


def campaign_page(results: "Results", definition: "Definition", pieces: dict[str, list[Piece]], command: str) -> str:
    at_the_top = results.data.get("summaries", {})
    exhibits = [exhibit for exhibit in definition.exhibit if exhibit.id in pieces and exhibit.id not in at_the_top]
    values: dict[str, object] = {
        "description": definition.description,
        "exhibits": exhibits,
        "pieces": pieces,
        "command": command,
    }
    entries = results.requirements + results.measurements
    values |= {"bars": list(map(margin_bar, results.requirements)), "ticks": TICKS}
    values["beside"] = side_by_side(entries, results.data["setups"])
    return render("campaign.html.jinja", title=results.data["campaign"], results=results, **values)


def plain_page(title: str, summary: list[str], warnings: list[str], pieces: list[Piece]) -> str:
    return render("plain.html.jinja", title=title, summary=summary, warnings=warnings, pieces=pieces)
