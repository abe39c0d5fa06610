"""`rocc test`."""

from __future__ import annotations

import itertools
import sys
from argparse import Namespace
from collections.abc import Sequence
from xml.etree import ElementTree

from rocc.analysis import expectations
from rocc.analysis.expectations import Outcome
from rocc.cli import common, parallel
from rocc.errors import Error, printable
from rocc.formats.files import write_text


def run(options: Namespace) -> int:
    settings, outcomes, read = common.settings(options), list[Outcome](), []
    for path in common.models(options.paths):
        try:
            read.append(common.inputs(path, options))
        except Error as error:
            outcomes.append(Outcome(str(path), 1, "can be read", error.exit_code, str(error), 0.0))
    common.check_output(options.junit, options, read)
    jobs = [(inputs, numbers, settings) for inputs in read for numbers in expectations.groups(inputs)]
    for job, found in zip(jobs, parallel.run(expectations.run, jobs, options), strict=True):
        outcomes += found or [Outcome(job[0].source.name, 1, "solves", 3, "the process that ran it died", 0.0)]
    outcomes.sort(key=lambda outcome: outcome[:2])
    for outcome in outcomes:
        remark = f"  # {outcome.message}" if outcome.message and "error: " not in outcome.message else ""
        verdict = ("ok", "FAILED", "ERROR", "ERROR")[outcome.code]
        print(printable(f"{verdict:6}  {outcome.file}:{outcome.line}  {outcome.text}{remark}"))
    for message in dict.fromkeys(outcome.message for outcome in outcomes if "error: " in outcome.message):
        print(message, file=sys.stderr)
    failed = sum(outcome.code > 0 for outcome in outcomes)
    print(f"{len(outcomes) - failed} passed, {failed} failed")
    if options.junit:
        write_text(options.junit, ['<?xml version="1.0" encoding="utf-8"?>\n', _junit(outcomes), "\n"])
    return next((code for code in (2, 3, 1) if any(outcome.code == code for outcome in outcomes)), 0)


def _junit(outcomes: Sequence[Outcome]) -> str:
    def counted(some: Sequence[Outcome]) -> dict[str, str]:
        failures, errors = sum(o.code == 1 for o in some), sum(o.code > 1 for o in some)
        return {
            "tests": str(len(some)),
            "failures": str(failures),
            "errors": str(errors),
            "time": f"{sum(o.seconds for o in some):.3f}",
        }

    root = ElementTree.Element("testsuites", counted(outcomes))
    for file, group in itertools.groupby(outcomes, lambda outcome: printable(outcome.file)):
        cases = list(group)
        suite = ElementTree.SubElement(root, "testsuite", {"name": file, **counted(cases)})
        for outcome in cases:
            details = {
                "name": printable(outcome.text),
                "classname": file,
                "line": str(outcome.line),
                "time": f"{outcome.seconds:.3f}",
            }
            case = ElementTree.SubElement(suite, "testcase", details)
            if outcome.code:
                lines = [printable(line) for line in outcome.message.splitlines()] or ["the claim is false"]
                ElementTree.SubElement(
                    case, "failure" if outcome.code == 1 else "error", message=lines[0]
                ).text = "\n".join(lines)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode")
