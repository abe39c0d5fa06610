"""`rocc explain`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api.model import LoadedModel
from rocc.cli import common


def run(options: Namespace) -> int:
    """Print what each statement of a model became."""
    common.show(LoadedModel(common.inputs(options.model, options)).explain(options.after, options.all), options)
    return 0
