"""`rocc sweep`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api import sweeps
from rocc.api.arguments import check_picture
from rocc.cli import common


def run(options: Namespace) -> int:
    """Solve a model for each combination of settings."""
    inputs, keywords = common.inputs(options.model, options, ()), common.keywords(options)
    common.check_output(options.output, options, [inputs], sweeps.ENDINGS)
    if options.plot:
        check_picture(options.plot)
    sweep = sweeps.run(inputs, options.set, keywords, options.jobs, options.cluster)
    return common.deliver(sweep, options)
