"""`rocc explain`."""

from __future__ import annotations

from argparse import Namespace

from rocc import pipeline
from rocc.analysis import explain
from rocc.api import Model
from rocc.cli import common
from rocc.errors import ModelError, printable, suggest
from rocc.ir.printing import Printer


def run(options: Namespace) -> int:
    stages = ["elaborate", *(step.__name__ for step in pipeline.PASSES)]
    if options.after not in (None, *stages):
        hint = filter(None, [suggest(options.after, stages), "the passes are " + ", ".join(stages)])
        raise ModelError(f"unknown pass '{options.after}'", hint=" ".join(hint))
    model = Model(common.inputs(options.model, options))
    with model._inputs.limited():
        if options.after:
            ir = (
                model._ir
                if options.after == "elaborate"
                else pipeline.rewrite(model._ir, model._elaborator.trace.copy(), options.after)
            )
            lines = [printable(line) for line in Printer(ir, options.all).lines()]
            print(
                common.as_json({"format": 1, "after": options.after, "lines": lines})
                if options.json
                else "\n".join(lines)
            )
            return 0
        compilation = model._compilation
        found = explain.explain(model._ir, compilation.model, compilation.presolved.program, compilation.trace())
    print(common.as_json(found) if options.json else "\n".join(explain.lines(found)))
    return 0
