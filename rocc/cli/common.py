"""What the commands share: reading their flags, and writing their files."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rocc.api import inputs as reading
from rocc.api.inputs import Inputs, typed
from rocc.api.keywords import SolverKeywords
from rocc.api.reports import Report, as_json
from rocc.api.solvers import check_name
from rocc.errors import ModelError

if TYPE_CHECKING:
    from rocc.api.sweeps import Sweep
    from rocc.api.validation import Validation


def inputs(path: Path, options: Namespace, assignments: Sequence[str] | None = None) -> Inputs:
    """Read a model with the data and settings that the flags give."""
    assignments = options.set if assignments is None else assignments
    return Inputs.of_command(path, options.data, assignments, options.max_size, getattr(options, "tighten", None))


def keywords(options: Namespace) -> SolverKeywords:
    """The flags that say how to solve."""
    check_name(options.solver)
    passed = {}
    for text in options.solver_option:
        name, equals, value = text.partition("=")
        if not equals:
            raise ModelError(f"--solver-option takes name=value, not '{text}'")
        passed[name.strip()] = typed(value.strip())
    found = SolverKeywords(
        solver=options.solver, time_limit=options.time_limit, gap=options.gap, verbose=options.verbose, options=passed
    )
    found["audit"] = not getattr(options, "no_audit", False)
    if options.command in ("test", "sweep", "validate"):  # their cores go to several solves at a time
        return found | SolverKeywords(jobs=1)
    if options.command in ("solve", "simulate"):
        return found | SolverKeywords(bracket=options.bracket, jobs=options.jobs, cluster=options.cluster)
    return found


def check_output(path: Path | None, options: Namespace, read: Sequence[Inputs], endings: Sequence[str] = ()) -> None:
    """Refuse an output path that has a wrong ending or would overwrite an input."""
    plan = getattr(options, "plan", None)
    reading.check_output(path, read, endings, [*options.data, plan] if plan else options.data)


def show(report: Report, options: Namespace) -> None:
    """Print a report as text or as JSON."""
    print(as_json(report.to_dict()) if options.json else report)


def deliver(report: Sweep | Validation, options: Namespace) -> int:
    """Print, save and plot a report of many solves as the flags ask, and return its exit code."""
    for message in report.messages:
        print(message, file=sys.stderr)
    if options.output:
        report.save(options.output)
    show(report, options)
    if options.plot:
        report.plot(options.plot)
    return report.exit_code
