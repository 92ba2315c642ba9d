"""Verdicts as JUnit XML, which CI servers read."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from simulators.bench.expectations import Verdict
from twin.base.files import replacing

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_junit(path: Path, name: str, verdicts: Sequence[Verdict], seconds: float) -> None:
    results = [verdict.passed for verdict in verdicts]
    counts = {"tests": len(results), "failures": results.count(False), "errors": 0, "skipped": results.count(None)}
    totals = {key: str(count) for key, count in counts.items()} | {"name": name, "time": f"{seconds:.3f}"}
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals)
    for verdict in verdicts:
        case = SubElement(suite, "testcase", classname=name, name=f"{verdict.kind}: {verdict.asked}")
        if not verdict.passed:
            SubElement(case, "skipped" if verdict.passed is None else "failure", message=verdict.found)
        SubElement(case, "system-out").text = verdict.found
    indent(root)
    with replacing(path) as file:
        print(_NOT_IN_XML.sub("\ufffd", tostring(root, "unicode", xml_declaration=True)), file=file)
