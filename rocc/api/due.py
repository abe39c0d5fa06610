"""The decisions that are due, given the outcomes so far."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from rocc.api import held_out
from rocc.api.inputs import Elaborated, warn
from rocc.api.reports import Report, plain
from rocc.api.rule import so_far
from rocc.common.arrays import Bools, Floats, flags
from rocc.common.layout import columns, counted, number
from rocc.errors import ModelError
from rocc.model.ir.model import Model
from rocc.reporting.results.panels import cleared
from rocc.reporting.results.solved import Solved


def due(solved: Solved, elaborated: Elaborated, path: Path) -> Report:
    """Report the recourse that is decided last among all that the one row of outcomes in a file settles."""
    model = solved.model
    if not model.recourse.staged:
        raise ModelError(
            "--so-far is for a model with stages", hint="give its recourse a 'stage', or say what it 'observes'"
        )
    with elaborated.inputs.limited():
        z = held_out.history(elaborated, path)
        values = so_far(solved, model.policy, z)
    _warn_of_gap(model, z, np.isnan(values), path)
    known = np.diff(model.recourse.sees.indptr)[model.recourse.stage]
    is_due = ~np.isnan(values) & (known == known[~np.isnan(values)].max(initial=0))
    record, rows = {}, []
    for statement, expr in solved.families("recourse"):
        own = model.element(expr.column)[1]
        if len(at := np.flatnonzero(is_due[own])):
            found = cleared(values[own[at]], solved.sizes.columns[expr.column[at]]).tolist()
            record[statement.name] = [
                [*key, value] for key, value in zip(model.origins.indices(statement, at), found, strict=True)
            ]
            rows += [
                [model.origins.describe(statement.tag + each), number(value)]
                for each, value in zip(at.tolist(), found, strict=True)
            ]
    heading = f"Due after {counted(int((~np.isnan(z[1:])).sum()), 'observation')}"
    return Report(record, plain([heading, *(columns(rows, right=[1], indent="  ") or ["  nothing"])]))


def _warn_of_gap(model: Model, z: Floats, is_open: Bools, path: Path) -> None:
    """Warn of a history that lacks a factor which the next decision needs, though it goes on past that decision."""
    sees, stages = model.recourse.sees, model.recourse.stage[is_open]
    if not len(stages):
        return
    is_needed = flags(sees[[stages[np.diff(sees.indptr)[stages].argmin()]]].indices, len(z))
    is_needed[0] = True
    if (~np.isnan(z) & ~is_needed).any():
        name = model.origins.describe(int(model.ambiguity.tags[(np.isnan(z) & is_needed).argmax()]))
        warn(f"{path} has no value for {name}, so the decisions that observe it are not given")
