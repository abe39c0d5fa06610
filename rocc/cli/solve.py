"""`rocc solve`."""

from __future__ import annotations

import sys
from argparse import Namespace

from rocc.api.model import LoadedModel
from rocc.api.reports import Report, as_json
from rocc.api.result import ENDINGS
from rocc.cli import common


def run(options: Namespace) -> int:
    """Solve a model, and print or save the result."""
    inputs, keywords = common.inputs(options.model, options), common.keywords(options)
    common.check_output(options.output, options, [inputs], ENDINGS)
    model = LoadedModel(inputs)
    result = model.solve(**keywords, plan=options.plan)
    code, reports = result.exit_code, dict[str, Report]()
    if code == 1:
        reports["diagnosis"] = result.diagnose()
    elif options.verify and result.objective is not None:
        reports["verification"] = verification = result.verify()
        if not verification.ok:
            print("error: the solution failed verification against the model", file=sys.stderr)
            code = 3
    if options.so_far and result.objective is not None:
        from rocc.api.due import due

        reports["due"] = due(result.solved, model.elaborated, options.so_far)
    if options.output:
        result.save(options.output, reports)
    if options.json:
        print(as_json(result.to_dict() | {key: report.to_dict() for key, report in reports.items()}))
    else:
        asked = str(reports.pop("due", ""))
        print("\n\n".join(filter(None, [asked, result.text(options.all), *map(str, reports.values())])))
    return code
