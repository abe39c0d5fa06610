"""Give each column of a linear form the earliest stage at which it can be decided without loss."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Ints, components, flags, largest
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX
from rocc.model.ir.model import Model
from rocc.plans.multistage.linear_form import LinearForm


def column_stages(model: Model, form: LinearForm, of_recourse: Ints, of_coefficient: Ints) -> Ints:
    """Return the stage of each column.

    Recourse may observe more than it can use, as a final slack that observes everything does. Deciding it earlier
    changes no optimum, and saves the states that would carry its data to the end.
    """
    stage = np.zeros(form.columns.size, np.int64)
    stage[model.recourse.columns] = of_recourse
    maxima = form.own[form.columns.kind[form.own] == MAX]
    stage[maxima] = of_coefficient.max()
    while True:
        before = stage.copy()
        _move_maxima(form, stage, of_coefficient)
        _move_determined(form, stage, of_coefficient)
        if (stage == before).all():
            _move_final(form, stage, of_coefficient)
        if (stage == before).all():
            return stage


def row_stages(rows: Affine, of_column: Ints, of_coefficient: Ints) -> Ints:
    """Return the stage at which all of each row is known."""
    return largest(rows.row, np.maximum(of_column[rows.column], of_coefficient[rows.factor]), rows.size, 0)


def _move_maxima(form: LinearForm, stage: Ints, of_coefficient: Ints) -> None:
    """Move the bound on each maximum to the stage of its last piece."""
    rows = form.rows
    is_bound = (form.columns.kind[rows.column] == MAX) & (rows.value < 0) & (rows.factor == 0)
    pieces = row_stages(rows.only(~is_bound), stage, of_coefficient)
    atoms = rows.column[is_bound]
    stage[atoms] = largest(atoms, pieces[rows.row[is_bound]], len(stage), 0)[atoms]


def _move_determined(form: LinearForm, stage: Ints, of_coefficient: Ints) -> None:
    """Move each column that an equality determines from earlier things to the stage of the last of those."""
    rows = form.rows.only(form.equal[form.rows.row])
    entries = np.maximum(stage[rows.column], of_coefficient[rows.factor])
    is_last = entries == row_stages(rows, stage, of_coefficient)[rows.row]
    is_alone = is_last & (rows.count(is_last) == 1)[rows.row] & (rows.factor == 0) & (rows.column > 0)
    others = row_stages(rows.only(~is_last), stage, of_coefficient)
    np.minimum.at(stage, rows.column[is_alone], others[rows.row[is_alone]])


def _move_final(form: LinearForm, stage: Ints, of_coefficient: Ints) -> None:
    """Move each group of columns that no later row holds to the stage at which its rows and costs are known."""
    rows, cost, size = form.rows, form.cost, len(stage)
    is_own = (stage[rows.column] == row_stages(rows, stage, of_coefficient)[rows.row]) & (rows.column > 0)
    label = components(rows.column[is_own], size + rows.row[is_own], size + rows.size)
    group, of_row = label[:size], label[size:]
    needs = np.maximum(of_coefficient[rows.factor], np.where(is_own, 0, stage[rows.column]))
    earliest = largest(of_row[rows.row], needs, len(label), 0)
    np.maximum.at(earliest, group[cost.column], of_coefficient[cost.factor])
    is_needed_later = flags(group[rows.column[~is_own]], len(label))
    stage[:] = np.where(is_needed_later[group], stage, np.minimum(stage, earliest[group]))
