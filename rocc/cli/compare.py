"""`rocc compare`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api.model import LoadedModel
from rocc.cli import common


def run(options: Namespace) -> int:
    """Set a model's plan beside the plan for the mean, and beside perfect information."""
    comparison = LoadedModel(common.inputs(options.model, options)).compare(**common.keywords(options))
    common.show(comparison, options)
    return comparison.exit_code
