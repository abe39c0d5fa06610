"""Verdicts on expectations as a JUnit report."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from rocc.api.expectations import Verdict
from rocc.backend.formats.files import write_text
from rocc.errors import printable


def write(path: Path, verdicts: Sequence[Verdict]) -> None:
    """Write verdicts to a JUnit file."""
    write_text(path, ['<?xml version="1.0" encoding="utf-8"?>\n', _junit(verdicts), "\n"])


def _junit(verdicts: Sequence[Verdict]) -> str:
    """Return the XML of these verdicts."""

    def counted(some: Sequence[Verdict]) -> dict[str, str]:
        """Return the counts that head a suite of verdicts."""
        failures, errors = sum(o.code == 1 for o in some), sum(o.code > 1 for o in some)
        return {
            "tests": str(len(some)),
            "failures": str(failures),
            "errors": str(errors),
            "time": f"{sum(o.seconds for o in some):.3f}",
        }

    root = ElementTree.Element("testsuites", counted(verdicts))
    for file, group in itertools.groupby(verdicts, lambda verdict: printable(verdict.file)):
        cases = list(group)
        suite = ElementTree.SubElement(root, "testsuite", {"name": file, **counted(cases)})
        for verdict in cases:
            details = {
                "name": printable(verdict.text),
                "classname": file,
                "line": str(verdict.line),
                "time": f"{verdict.seconds:.3f}",
            }
            case = ElementTree.SubElement(suite, "testcase", details)
            if verdict.code:
                lines = [printable(line) for line in verdict.message.splitlines()] or ["the claim is false"]
                ElementTree.SubElement(
                    case, "failure" if verdict.code == 1 else "error", message=lines[0]
                ).text = "\n".join(lines)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode")
