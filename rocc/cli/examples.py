"""`rocc examples`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api import examples
from rocc.cli import common


def run(options: Namespace) -> int:
    """List the example models, or write one into the working directory."""
    common.show(examples.listing() if options.name is None else examples.write(options.name, options.force), options)
    return 0
