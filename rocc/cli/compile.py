"""`rocc compile`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api.model import LoadedModel, check_export
from rocc.cli import common


def run(options: Namespace) -> int:
    """Compile a model and write its program."""
    keywords, inputs = common.keywords(options), common.inputs(options.model, options)
    check_export(options.output, options.dialect, options.names)
    common.check_output(options.output, options, [inputs])
    common.check_output(options.names, options, [inputs], (".csv",))
    common.show(LoadedModel(inputs).write(options.output, options.dialect, options.names, **keywords), options)
    return 0
