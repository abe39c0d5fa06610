"""`rocc validate`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api import validation
from rocc.api.arguments import check_picture
from rocc.api.splits import Scheme
from rocc.cli import common


def run(options: Namespace) -> int:
    """Try models and settings on held-out parts of their history."""
    read = [common.inputs(path, options, ()) for path in options.models]
    scheme = Scheme.checked(options.folds, options.walk, options.shuffle)
    common.check_output(options.output, options, read, validation.ENDINGS)
    if options.plot:
        check_picture(options.plot)
    solving = common.keywords(options), options.jobs, options.cluster
    found = validation.of_command(read, options.set, scheme, solving, _repeated(options))
    return common.deliver(found, options)


def _repeated(options: Namespace) -> list[str]:
    """List the flags that change what a solve finds."""
    pairs = [("--data", each) for each in options.data] + [("--solver-option", each) for each in options.solver_option]
    pairs += [("--tighten", options.tighten), ("--time-limit", options.time_limit), ("--gap", options.gap)]
    pairs.append(("--solver", None if options.solver == "auto" else options.solver))
    return [word for flag, value in pairs if value is not None for word in (flag, str(value))]
