"""`rocc import`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api.imports import import_model
from rocc.cli import common


def run(options: Namespace) -> int:
    common.show(import_model(options.files, options.output, options.vary, options.force, options.max_size), options)
    return 0
