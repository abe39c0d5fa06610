"""`rocc import`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api.imports import import_model
from rocc.cli import common


def run(options: Namespace) -> int:
    """Import a model from MPS, LP or SMPS files."""
    common.show(import_model(options.files, options.output, options.vary, options.force, options.max_size), options)
    return 0
