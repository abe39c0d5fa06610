"""`rocc check`."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from rocc.analysis import expectations
from rocc.api import Model
from rocc.cli import common
from rocc.errors import Error
from rocc.syntax.tree import Expect


def run(options: Namespace) -> int:
    failed = False
    for path in common.models(options.paths):
        errors = _errors(path, options)
        print("\n".join(dict.fromkeys(map(str, errors))) or f"{path}: ok", file=sys.stderr if errors else sys.stdout)
        failed |= bool(errors)
    return 2 if failed else 0


def _errors(path: Path, options: Namespace) -> list[Error]:
    try:
        model = Model(common.inputs(path, options))
    except Error as error:
        return [error]
    errors = []
    try:
        _ = model._compilation
    except Error as error:
        errors.append(error)
    for expect in (statement for statement in model._statements if isinstance(statement, Expect)):
        try:
            with model._inputs.limited():
                expectations.sides(expectations.variant(model, expect), expect)
        except Error as error:
            errors.append(error)
    return errors
