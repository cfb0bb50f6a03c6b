"""Results as JUnit XML. Each measured timing is a property of its test case, in milliseconds."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hil.scenarios.runner import Result

FORMAT_VERSION = "1"
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(target: str, results: Sequence[Result]) -> bytes:
    root = Element("testsuites")
    suite = SubElement(
        root,
        "testsuite",
        name=f"sosphone-rig.{target}",
        tests=str(len(results)),
        failures=str(sum(bool(result.failure) for result in results)),
        errors="0",
        skipped=str(sum(bool(result.skipped) for result in results)),
        time=f"{sum(result.seconds for result in results):.3f}",
        timestamp=datetime.now(UTC).isoformat(timespec="seconds"),
    )
    _add_properties(suite, {"version": FORMAT_VERSION, "target": target})
    for result in results:
        case = SubElement(suite, "testcase", classname=f"sosphone-rig.{target}")
        case.attrib |= {"name": result.scenario.name, "time": f"{result.seconds:.3f}"}
        _add_properties(case, {f"{n}_ms": f"{s * 1000:.1f}" for n, s in result.timings.items()})
        if result.failure:
            summary = result.failure.partition("\n")[0]
            SubElement(case, "failure", message=summary).text = result.failure
        if result.skipped:
            SubElement(case, "skipped", message=result.skipped)
        SubElement(case, "system-out").text = "\n".join(result.timeline)
        if result.log:
            SubElement(case, "system-err").text = result.log
    indent(root)
    # A console's log holds escape sequences, which no XML document may.
    text = NOT_IN_XML.sub("\ufffd", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()


def _add_properties(parent: Element, values: dict[str, str]) -> None:
    if values:
        properties = SubElement(parent, "properties")
        for name, value in values.items():
            SubElement(properties, "property", name=name, value=value)
