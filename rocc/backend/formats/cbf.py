"""The Conic Benchmark Format, version 3. It has no names: rows and columns keep the program's order."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rocc.backend.conic.program import EXPONENTIAL, SEMIDEFINITE, Program
from rocc.backend.formats.lines import counting, lines, numbers
from rocc.common.arrays import Array, runs


def chunks(program: Program) -> Iterator[str]:
    """Yield the text of a CBF file."""
    cones, (rows, columns) = program.cones, program.A.shape
    scalars, index = cones.rows(SEMIDEFINITE).start, counting(max(rows, columns) + 1)
    yield f"VER\n3\n\nOBJSENSE\n{'MIN' if program.sense > 0 else 'MAX'}\n\nVAR\n" + (
        f"{columns} 1\nF {columns}\n" if columns else "0 0\n"
    )
    yield from _section("INT", index[np.flatnonzero(program.integer)])
    yield from _section("PSDCON", index[cones.semidefinite])
    domains = ([f"L= {cones.zero}"] if cones.zero > 0 else []) + (
        [f"L+ {cones.nonnegative}"] if cones.nonnegative > 0 else []
    )
    domains += [f"Q {length}" for length in cones.second_order.tolist()] + ["EXP 3"] * cones.exponential
    if domains:
        yield f"\nCON\n{scalars} {len(domains)}\n" + "\n".join(domains) + "\n"
    costly = np.flatnonzero(program.c)
    yield from _section("OBJACOORD", index[costly], numbers(program.sense * program.c[costly]))
    if program.constant != 0:
        yield (f"\nOBJBCOORD\n{program.sense * program.constant!r}\n")
    place = np.arange(rows)
    place[cones.rows(EXPONENTIAL)] = place[cones.rows(EXPONENTIAL)].reshape(-1, 3)[:, ::-1].ravel()
    entries, given = program.A.tocoo(), np.flatnonzero(program.b)
    at, known = entries.row < scalars, given[given < scalars]
    yield from _section("ACOORD", index[place[entries.row[at]]], index[entries.col[at]], numbers(-entries.data[at]))
    yield from _section("BCOORD", index[place[known]], numbers(program.b[known]))
    # A matrix entry is given once, in the lower triangle, and without our factor of the root of 2.
    matrix, row = runs(cones.semidefinite)
    which, column = runs(row + 1)
    matrix, row = matrix[which], row[which]
    scale, cell, known = (
        np.where(row == column, 1, np.sqrt(2)),
        entries.row[~at] - scalars,
        given[given >= scalars] - scalars,
    )
    values = numbers(-entries.data[~at] / scale[cell])
    yield from _section(
        "HCOORD", index[matrix[cell]], index[entries.col[~at]], index[row[cell]], index[column[cell]], values
    )
    values = numbers(program.b[known + scalars] / scale[known])
    yield from _section("DCOORD", index[matrix[known]], index[row[known]], index[column[known]], values)


def _section(title: str, *fields: Array) -> Iterator[str]:
    """Yield a section with its count of lines, unless it is empty."""
    if len(fields[0]):
        yield f"\n{title}\n{len(fields[0])}\n"
        yield from lines(*fields)
