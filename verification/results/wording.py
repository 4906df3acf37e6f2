"""Numbers and results in words, the same in the terminal, the report and junit.xml."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

from ...sim.assumptions import MEANINGS
from .models import Entry, Finding, PointRecord, RepositoryRecord, Swept

COLUMNS = ("Id", "Verdict", "Basis", "Metric", "Limit", "Estimate", "Interval", "Trials")
_MOST_LISTED = 8
_TABLES = ("scenario", "algorithm")
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Text without the characters that steer a terminal or that XML cannot hold."""
    return _CONTROL_CHARACTERS.sub("\ufffd", text)


def number(value: Any, unit: str = "", digits: int = 4) -> str:
    """
    >>> number(0.00041234), number(1e-8), number(168.04, "epochs"), number(131072), number(None)
    ('4.123e-4', '1e-8', '168 epochs', '131,072', '–')
    >>> number(1 - 2e-9)
    '1-2e-9'
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, str | bool | list | dict):
        return str(value)
    if 0 < 1 - value < 1e-4 and digits > 2:  # a probability that would round to 1
        return f"1-{number(1 - value, unit, min(digits, 3))}"
    if isinstance(value, int) or 10**digits <= abs(value) < 1e9:
        text = f"{value:,.0f}"
    elif math.isinf(value) or value == 0 or 0.01 <= abs(value) < 1e9:
        text = f"{value:.{digits}g}"
    else:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        text = f"{float(mantissa):g}e{int(exponent)}"
    return f"{text} {unit}".rstrip()


def count_of(count: int, noun: str) -> str:
    return f"one {noun}" if count == 1 else f"{count:,} {noun}s"


def about(count: float) -> str:
    """A count to two digits."""
    return f"{float(f'{count:.2g}'):,.0f}"


def duration(seconds: float) -> str:
    """
    >>> duration(0.04), duration(12.3), duration(1980), duration(9000)
    ('0.1 s', '12 s', '33 min', '2.5 h')
    """
    for unit, length_s, least in (("d", 86_400, 2.0), ("h", 3600, 1.5), ("min", 60, 1.5)):
        if seconds >= least * length_s:
            return f"{number(seconds / length_s, digits=2)} {unit}"
    return f"{number(max(round(seconds, 1), 0.1), digits=2)} s"


def some_of(names: Sequence[str]) -> str:
    """A list that fits a line.

    >>> some_of("ab"), some_of("abcdefghij")
    ('a, b', 'a, b, c and 7 more')
    """
    if len(names) <= _MOST_LISTED:
        return ", ".join(names)
    return f"{', '.join(names[:3])} and {len(names) - 3} more"


def commit(repository: RepositoryRecord | None) -> str:
    if repository is None:
        return ""
    return f"commit {repository['commit'][:12]}" + (" with uncommitted changes" if repository["dirty"] else "")


def stop(stopped: Mapping[str, Any]) -> str:
    """What a run that its budget stopped has left to do."""
    if not stopped["unfinished"]:
        return "The budget ran out before the figures and exhibits were drawn. Run the same command again for them."
    text = f"The budget ran out, with {some_of(stopped['unfinished'])} unfinished and no figures drawn."
    if stopped["left_s"] is None:
        return text
    return f"{text} The rest should take about {duration(stopped['left_s'])}."


def limit(entry: Mapping[str, Any]) -> str:
    low, high = (None if (end := entry.get(key)) is None else number(end, digits=6) for key in ("min", "max"))
    return f"{low} to {high}" if low and high else f"≤ {high}" if high else f"≥ {low}" if low else ""


def metric_label(entry: Entry, *, of_trials: bool = False) -> str:
    """The metric's short name and unit, for an axis. One trial's value has no quantile."""
    name = entry["metric"].rpartition(":")[2].rpartition(".")[2]
    name += f", {entry['quantile']:g} quantile" if entry["quantile"] and not of_trials else ""
    unit = entry["unit"].removeprefix(f"{name} ")
    return f"{name} ({unit})" if unit else name


def points(entry: Entry) -> list[PointRecord]:
    """An entry that has only the keys that every results.json must have is its own single point."""
    return entry.get("points") or [cast(PointRecord, entry)]


def bounds(found: Finding) -> tuple[float, float]:
    lower, upper = found["interval"]
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def interval(found: Finding, digits: int = 4) -> str:
    return f"[{', '.join(number(end, digits=digits) for end in bounds(found))}]"


def where(at: Swept) -> str:
    """A sweep's point."""
    return ", ".join(f"{key} = {number(value)}" for key, value in at.items())


def at_key(at: Swept) -> str:
    """Equal for the same swept values, in any order and whether 1 is written as 1 or 1.0."""
    return json.dumps({key: float(value) if type(value) is int else value for key, value in at.items()}, sort_keys=True)


def method(found: Finding) -> str:
    name = found.get("technique", found["method"]).replace("_", " ").replace("monte carlo", "Monte Carlo")
    name = "sum over hypotheses" if "hypotheses" in found else name
    return f"{name}, recorded" if found.get("recorded") else name


def basis(entry: Entry, found: Finding | None = None) -> str:
    """What a verdict rests on. The first release did not write it, but its method tells."""
    found = found or entry
    is_mean = entry.get("kind") in ("mean", "rms") and entry.get("quantile") is None
    by_method = {"rare_event": "searched", "acceptance": "accepted", "exact": "exact"}.get(found.get("method", ""))
    return found.get("basis") or by_method or ("approximate" if is_mean else "counted")


def verdict(found: Finding) -> str:
    """The outcome in a word. A plan's pass is weaker than a bound's, and reads so."""
    word = found.get("outcome") or found.get("verdict") or "measured"
    return "accepted" if word == "pass" and found.get("method") == "acceptance" else word


def advice(found: Finding) -> str:
    """What would settle an inconclusive result."""
    if found.get("verdict") != "inconclusive":
        return ""
    if needed := found.get("trials_needed"):
        return f"About {round(needed, 2 - len(str(needed))):,} trials would settle it, if the estimate holds."
    return "The evidence does not decide it."


def finding(entry: Entry) -> str:
    """One requirement's evidence in a line."""
    parts = [f"{entry['metric']} = {number(entry['estimate'], entry['unit'])}, interval {interval(entry)}"]
    parts += [f"limit {limit(entry)}", f"{entry['trials']:,} trials", method(entry), f"basis: {basis(entry)}"]
    worst = f" Worst at {where(entry['at'])}." if entry["at"] else ""
    return f"{', '.join(parts)}.{worst} {advice(entry)}".rstrip()


def headline(entries: list[Entry]) -> str:
    counts = Counter(map(verdict, entries))
    return ", ".join(f"{count} {word}" for word, count in counts.items()) or "No requirement was judged"


def rows(entries: list[Entry], digits: int = 4) -> Iterator[list[str]]:
    """Cells under COLUMNS. A sweep over algorithms, or a swept measurement, also gets a row for each point."""

    def row(name: str, entry: Entry, found: Finding) -> list[str]:
        unit = "" if entry.get("kind") == "probability" else entry.get("unit", "")
        numbers = [number(found["estimate"], unit, digits), interval(found, digits), f"{found['trials']:,}"]
        return [name, verdict(found), basis(entry, found), entry["metric"], limit(entry), *numbers]

    for entry in entries:
        swept = [point for point in points(entry) if point.get("at")]
        if "estimate" in entry:
            yield row(entry["id"], entry, entry)
        else:
            yield [entry["id"], "measured", "", entry["metric"], "", "", "", f"{entry['trials']:,}"]
        if swept and ("verdict" not in entry or "algorithm" in swept[0]["at"]):
            for point in swept:
                label = ", ".join(
                    str(value) if key in _TABLES else f"{key.rpartition('.')[2]}={number(value)}"
                    for key, value in point["at"].items()
                )
                cells = row(f"  {label}", entry, point)
                yield [cells[0], cells[1] if "verdict" in point else "", cells[2], "", "", *cells[5:]]


def explanations(requirements: list[Entry]) -> list[str]:
    """Why each requirement is not met, and how far each pass reaches. A sentence that several share is given once."""
    ids_by_sentence: dict[str, list[str]] = {}
    for entry in requirements:
        sentences = list(entry.get("scope", []))
        if (outcome := entry.get("outcome")) not in ("pass", "expected failure"):
            surprise = 'It passes, so remove expect = "fail".' if outcome == "unexpected pass" else ""
            worst = f"Worst at {where(entry['at'])}." if entry.get("at") else ""
            sentences = [surprise, worst, advice(entry), entry.get("reason", ""), *entry.get("notes", [])]
        elif outcome == "pass" and (share := min(point.get("judged_share", 1) for point in points(entry))) < 1:
            sentences.append(f"It passes, but the detector judged only about {share:.0%} of the evaluation window.")
        for sentence in filter(None, dict.fromkeys([*sentences, which_tests(entry), shares(entry)])):
            ids_by_sentence.setdefault(sentence, []).append(entry["id"])
    by_ids: dict[str, list[str]] = {}
    for sentence, ids in ids_by_sentence.items():
        by_ids.setdefault(", ".join(ids), []).append(sentence)
    return [f"{ids}: {' '.join(sentences)}" for ids, sentences in by_ids.items()]


def assumptions(entries: list[Entry]) -> dict[str, str]:
    """Each assumption that these entries name, explained once with the ids that rest on it."""
    explained = {}
    for name, meaning in MEANINGS.items():
        resting = [entry for entry in entries if name in entry.get("assumptions", [])]
        if not resting:
            continue
        explained[name] = f"{meaning} Taken on trust by {', '.join(entry['id'] for entry in resting)}."
        if accepting := [entry["id"] for entry in resting if name in entry.get("assume", [])]:
            explained[name] += f" The campaign accepts it for {', '.join(accepting)}."
    return explained


def which_tests(entry: Entry) -> str:
    tests = points(entry)[entry.get("worst_point", 0)].get("details", {}).get("tests", {})
    rates = ", ".join(f"{name} {number(test['estimate'], digits=2)}" for name, test in tests.items())
    return f"Probability of an alarm in the window, by test: {rates}." if rates else ""


def shares(entry: Entry) -> str:
    parts = ", ".join(f"{one['name']} {one['share']:.1%}" for one in entry.get("hypotheses", []))
    return f"Share of the budget: {parts}." if parts else ""
