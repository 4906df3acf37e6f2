"""junit.xml: a test case a requirement, with its evidence as properties."""

from collections.abc import Mapping
from xml.etree import ElementTree

from ..results import verdicts, wording
from ..results.file import Results

# An inconclusive requirement is an error, because CI servers show a skipped one as green.
_ELEMENTS = {
    verdicts.FAIL: "failure",
    verdicts.UNEXPECTED_PASS: "failure",
    verdicts.INCONCLUSIVE: "error",
    verdicts.EXPECTED_FAILURE: "skipped",
}
_PROPERTIES = (
    "id", "text", "metric", "verdict", "expect", "estimate", "min", "max", "confidence", "trials", "method", "recorded",
    "basis",
)  # fmt: skip


def junit_xml(results: Results) -> bytes:
    title = wording.printable(results.data["campaign"])
    kinds = [_ELEMENTS.get(entry.get("outcome", "")) for entry in results.requirements]
    counts = {"tests": len(kinds), "failures": kinds.count("failure"), "errors": kinds.count("error")}
    attributes = {key: str(count) for key, count in (counts | {"skipped": kinds.count("skipped")}).items()}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", attributes, name=title)
    _add_properties(suite, {"seed": results.data["seed"]})
    for entry, kind in zip(results.requirements, kinds, strict=True):
        case = ElementTree.SubElement(suite, "testcase", classname=title, name=wording.printable(entry["id"]))
        bounds = dict(zip(("lower", "upper"), entry["interval"], strict=True))
        names = {"assumptions": ", ".join(entry["assumptions"]) or None}
        _add_properties(case, {key: entry.get(key) for key in _PROPERTIES} | bounds | names)
        if kind:
            message = wording.printable(f"{wording.verdict(entry)}: {wording.finding(entry)}")
            element = ElementTree.SubElement(case, kind, type=wording.verdict(entry), message=message)
            element.text = wording.printable("\n".join([entry["reason"], *entry["notes"]]))
        else:
            said = [f"{wording.verdict(entry)}: {wording.finding(entry)}", *entry["scope"]]
            ElementTree.SubElement(case, "system-out").text = wording.printable("\n".join(said))
    if assumed := wording.assumptions(results.requirements):
        lines = (f"Assumption {name}: {text}" for name, text in assumed.items())
        ElementTree.SubElement(suite, "system-out").text = wording.printable("\n".join(lines))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)


def _add_properties(parent: ElementTree.Element, values: Mapping[str, object]) -> None:
    properties = ElementTree.SubElement(parent, "properties")
    for name, value in values.items():
        if value is not None:
            ElementTree.SubElement(properties, "property", name=name, value=wording.printable(str(value)))
