"""Write a program in the format that a file's name asks for."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

from rocc.backend.conic.program import Program
from rocc.backend.formats import cbf, names
from rocc.backend.formats.files import check_writable, replacing, write_text
from rocc.backend.formats.mps import Mps
from rocc.backend.formats.spreadsheet import as_csv
from rocc.common.arrays import Ints
from rocc.errors import ModelError

FORMAT = 1  # of the .npz


def kind(path: Path) -> str:
    """Return the format that a path's ending asks for, or refuse the path."""
    check_writable(path)
    ending = next((e for e in (".cbf", ".mps", ".npz", ".cbf.gz", ".mps.gz") if path.name.lower().endswith(e)), None)
    if ending is None:
        raise ModelError(
            f"cannot tell a format from the name {path}", hint="end it in .cbf, .mps, .cbf.gz, .mps.gz or .npz"
        )
    return ending[1:4]


def write(program: Program, path: Path, dialect: str = "default", legend: Path | None = None) -> list[str]:
    """Write a program to a file.

    Returns notes for whoever will read the file.

    `legend` is a CSV file that maps each row and column back to its statement and labels.
    """
    origins, rows, columns, written = program.origins, program.row_tags, program.column_tags, None
    notes = []
    if kind(path) == "mps":
        mps = Mps(program, dialect)
        if dialect == "plain" and program.sense < 0:
            notes.append(f"{path} minimises the negated objective: its optimum is the model's with the other sign")
        if dialect == "default" and (pitfalls := mps.pitfalls()):
            notes.append(f"{path} {' and '.join(pitfalls)}; for those readers add --dialect plain")
        rows, columns, written = mps.row_tags, mps.column_tags, (mps.columns, mps.rows)
        write_text(path, mps.chunks())
    elif kind(path) == "cbf":
        write_text(path, cbf.chunks(program))
    else:
        _arrays(program, path)
    if legend:
        written = written or (names.names(origins, columns), names.names(origins, rows))
        width = max((statement.keys.shape[1] for statement in origins.statements), default=0)
        header = ["kind", "number", "name", "statement", "line", *(f"index{i + 1}" for i in range(width))]
        body = itertools.chain(
            names.legend(origins, "column", columns, written[0]), names.legend(origins, "row", rows, written[1])
        )
        write_text(legend, [as_csv([header, *(row + [""] * (len(header) - len(row)) for row in body)])])
    return notes


def _arrays(program: Program, path: Path) -> None:
    """Write a program as NumPy arrays."""
    matrix, cones, origins = program.A, program.cones, program.origins
    first, traced = np.array([*(s.tag for s in origins.statements), -1]), dict[str, Ints]()
    for name, tags in (("row", program.row_tags), ("column", program.column_tags)):
        number = origins.numbers(tags)
        traced |= {f"{name}_statement": number, f"{name}_element": tags - first[number]}
    with replacing(path) as file:
        np.savez(
            file,
            allow_pickle=False,
            format=FORMAT,
            A_data=matrix.data,
            A_indices=matrix.indices,
            A_indptr=matrix.indptr,
            A_shape=np.array(matrix.shape),
            b=program.b,
            c=program.c,
            constant=program.constant,
            sense=program.sense,
            cone_zero=cones.zero,
            cone_nonnegative=cones.nonnegative,
            cone_second_order=cones.second_order,
            cone_exponential=cones.exponential,
            cone_semidefinite=cones.semidefinite,
            integer=np.flatnonzero(program.integer),
            statements=np.array([statement.name for statement in origins.statements], np.str_),
            **traced,
        )
