"""`rocc test`."""

from __future__ import annotations

import sys
from argparse import Namespace

from rocc.api import checks
from rocc.cli import common
from rocc.errors import Error


def run(options: Namespace) -> int:
    """Check the `expect` statements of models."""
    keywords, unreadable, read = common.keywords(options), [], []
    for path in checks.models(options.paths):
        try:
            read.append(common.inputs(path, options))
        except Error as error:
            unreadable.append(checks.unreadable(path, error))
    common.check_output(options.junit, options, read)
    verdicts = checks.Verdicts(unreadable + checks.verdicts(read, keywords, options.jobs, options.cluster), read)
    for message in verdicts.errors:
        print(message, file=sys.stderr)
    print(verdicts)
    if options.junit:
        verdicts.save(options.junit)
    return verdicts.exit_code
