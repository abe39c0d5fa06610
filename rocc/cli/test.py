"""`rocc test`."""

from __future__ import annotations

import sys
from argparse import Namespace

from rocc.api import expectations, junit, parallel
from rocc.api.expectations import Verdict
from rocc.cli import common
from rocc.errors import Error, printable


def run(options: Namespace) -> int:
    keywords, verdicts, read = common.keywords(options), list[Verdict](), []
    for path in common.models(options.paths):
        try:
            read.append(common.inputs(path, options))
        except Error as error:
            verdicts.append(Verdict(str(path), 1, "can be read", error.exit_code, str(error), 0.0))
    common.check_output(options.junit, options, read)
    jobs = [(inputs, numbers, keywords) for inputs in read for numbers in expectations.groups(inputs)]
    for job, found in zip(jobs, parallel.run(expectations.run, jobs, options.jobs, options.cluster), strict=True):
        verdicts += found or [Verdict(job[0].source.name, 1, "solves", 3, "the process that ran it died", 0.0)]
    verdicts.sort(key=lambda verdict: verdict[:2])
    for verdict in verdicts:
        remark = f"  # {verdict.message}" if verdict.message and "error: " not in verdict.message else ""
        word = ("ok", "FAILED", "ERROR", "ERROR")[verdict.code]
        print(printable(f"{word:6}  {verdict.file}:{verdict.line}  {verdict.text}{remark}"))
    for message in dict.fromkeys(verdict.message for verdict in verdicts if "error: " in verdict.message):
        print(message, file=sys.stderr)
    failed = sum(verdict.code > 0 for verdict in verdicts)
    print(f"{len(verdicts) - failed} passed, {failed} failed")
    if options.junit:
        junit.write(options.junit, verdicts)
    return next((code for code in (2, 3, 1) if any(verdict.code == code for verdict in verdicts)), 0)
