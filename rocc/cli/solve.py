"""`rocc solve`."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import TYPE_CHECKING, Any

from rocc.api import Model
from rocc.cli import common
from rocc.errors import printable
from rocc.results import text
from rocc.solvers.base import exit_code

if TYPE_CHECKING:
    from rocc.analysis.verify import Finding


def run(options: Namespace) -> int:
    inputs, settings = common.inputs(options.model, options), common.settings(options)
    common.check_output(options.output, options, [inputs], (".json", ".csv"))
    result = Model(inputs)._solve(settings)
    more: dict[str, Any] = {}
    lines, code = list[str](), exit_code(result.status)
    with inputs.limited():
        if code == 1:
            from rocc.analysis import diagnose

            more["diagnosis"] = diagnose.diagnose(result)
            lines = [printable(line) for line in diagnose.lines(more["diagnosis"])]
        elif options.verify and result.objective is not None:
            from rocc.analysis.verify import verify

            findings = verify(result)
            more["verification"] = {"ok": all(f.ok for f in findings), "statements": [f.record() for f in findings]}
            lines = _verification(findings)
            if not more["verification"]["ok"]:
                print("error: the solution failed verification against the model", file=sys.stderr)
                code = 3
        record = common.as_json(result.to_dict() | more) if options.json or options.output else ""
        if options.output:
            from rocc.formats.files import write_text
            from rocc.results.records import table

            write_text(options.output, [table(result) if options.output.suffix.lower() == ".csv" else record + "\n"])
        print(
            record
            if options.json
            else "\n".join([text.report(result, None if options.all else text.ROWS), *[""] * bool(lines), *lines])
        )
    return code


def _verification(findings: list[Finding]) -> list[str]:
    rows = [["", "tightest", "slack", "how", "worst outcome"]]
    for found in findings:
        shown = [f"{name} = {value:.5g}" for name, value in found.outcome.items()]
        outcome = ", ".join(shown[:3]) + ", ..." * (len(shown) > 3)
        verdict, slack = (
            ("skipped", "") if found.slack is None else ("ok" if found.ok else "BROKEN", f"{found.slack:.4g}")
        )
        rows.append([verdict, found.element, slack, found.method, outcome])
    return ["Verification", *text.columns(rows, right=[2], indent="  ")]
