"""`rocc solvers`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api.reports import as_json
from rocc.api.solvers import listing


def run(options: Namespace) -> int:
    print(as_json(listing().to_dict()) if options.json else listing())
    return 0
