"""`rocc solvers`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api.reports import as_json
from rocc.api.solvers import available_solvers


def run(options: Namespace) -> int:
    """List the solvers."""
    print(as_json(available_solvers().to_dict()) if options.json else available_solvers())
    return 0
