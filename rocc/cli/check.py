"""`rocc check`."""

from __future__ import annotations

import sys
from argparse import Namespace

from rocc.api import checks, expectations
from rocc.cli import common
from rocc.errors import Error


def run(options: Namespace) -> int:
    """Print the errors of each model."""
    failed = False
    for path in checks.models(options.paths):
        try:
            errors = expectations.errors(common.inputs(path, options))
        except Error as error:
            errors = [error]
        print("\n".join(dict.fromkeys(map(str, errors))) or f"{path}: ok", file=sys.stderr if errors else sys.stdout)
        failed |= bool(errors)
    return 2 if failed else 0
