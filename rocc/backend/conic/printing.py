"""A conic program as text."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rocc.backend.conic.program import EXPONENTIAL, NONNEGATIVE, SECOND_ORDER, ZERO, Program
from rocc.common.arrays import Floats, Ints, starts

_CONES = 40  # shown, unless all are asked for


def lines(program: Program, in_full: bool = False) -> Iterator[str]:
    """A column is named after its statement, and `y.2` is the third that `y` has."""
    origins, rows, cones = program.origins, program.A.tocsr(), program.cones

    def name(column: int) -> str:
        """Name a column by the element that it comes from."""
        tag = int(program.column_tags[column])
        earlier = int((program.column_tags[:column] == tag).sum())
        statement = origins.statement(tag)
        is_own = statement is not None and statement.kind == "var" and not earlier
        return origins.describe(tag) + (f".{earlier}" if not is_own else "")

    def affine(constant: float, columns: Ints, values: Floats) -> str:
        """Write an affine function of the columns."""
        terms = ([(constant, "")] if constant else []) + [(v, name(j)) for j, v in zip(columns, values, strict=True)]
        text = ""
        for value, word in terms:
            size = f"{abs(value):.6g}"
            body = size if not word else word if size == "1" else f"{size} * {word}"
            text += (" - " if value < 0 else " + ") + body if text else ("-" if value < 0 else "") + body
        return text or "0"

    def row(at: int) -> str:
        """Write one row of `b - Ax`."""
        own = slice(rows.indptr[at], rows.indptr[at + 1])
        return affine(float(program.b[at]), rows.indices[own].astype(np.int64), -rows.data[own])

    costly = np.flatnonzero(program.c)
    yield f"minimize {affine(program.constant, costly, program.c[costly])}"
    shown = slice(None if in_full else _CONES)
    for kind, first, length in zip(cones.kinds[shown], starts(cones.lengths), cones.lengths, strict=False):
        head, *rest = parts = [row(at) for at in range(first, first + length)]
        forms = {
            ZERO: f"{head} == 0",
            NONNEGATIVE: f"{head} >= 0",
            SECOND_ORDER: f"{head} >= norm2({', '.join(rest)})",
            EXPONENTIAL: f"({', '.join(parts)}) in EXP",
        }
        yield f"{origins.describe(int(program.row_tags[first]))}: " + forms.get(kind, f"({', '.join(parts)}) in PSD")
    if not in_full and len(cones.lengths) > _CONES:
        yield f"  ... and {len(cones.lengths) - _CONES:,} more cones"
