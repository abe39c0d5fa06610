"""Free-format MPS. Each second-order or exponential cone gets columns of its own, equal to its rows.

By default a second-order cone is a QCMATRIX row, which SCIP, Gurobi and CPLEX read. The MOSEK dialect has CSECTION.
The plain dialect has no cones, and nothing else that readers disagree on.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from operator import methodcaller

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import EXPONENTIAL, KINDS, NONNEGATIVE, SECOND_ORDER, SEMIDEFINITE, Program
from rocc.backend.formats.lines import lines, numbers
from rocc.backend.formats.names import LONGEST, names
from rocc.common import tolerances
from rocc.common.arrays import Array, Floats, Ints, changes, largest, runs, starts
from rocc.errors import ModelError

_PLAIN_NAME = 64  # characters
_CBC_NAME = 159  # the longest that CBC reads
_FIELD = 9  # a name's width in the fixed format, less the space that joins fields
_INDENT = "    "


class Mps:
    """The writer of one program as MPS."""

    def __init__(self, program: Program, dialect: str) -> None:
        _check_fits(program, dialect)
        mosek, self.plain = dialect == "mosek", dialect == "plain"
        self.offset = program.constant if self.plain else 0.0  # the cost of a last column that is fixed at 1
        if self.plain:
            program = replace(program, sense=1, constant=0.0)
        cones, (lower, upper, single) = program.cones, program.bounds()
        lower = np.where(program.integer, np.ceil(lower - tolerances.NEAR_INTEGER), lower)
        upper = np.where(program.integer, np.floor(upper + tolerances.NEAR_INTEGER), upper)
        crossed = lower > upper  # readers refuse such bounds, so they stay rows
        single[program.A[:, np.flatnonzero(crossed)].indices] = False
        lower[crossed], upper[crossed] = -np.inf, np.inf
        self.program, self.mosek, self.linear = (
            program.select(~single),
            mosek,
            cones.rows(NONNEGATIVE).stop - int(single.sum()),
        )
        self.slacks, rows = len(self.program.b) - self.linear, self.program.row_tags
        self.heads = starts(cones.second_order)
        self.lower, self.upper = (
            np.append(lower, np.full(self.slacks, -np.inf)),
            np.append(upper, np.full(self.slacks, np.inf)),
        )
        self.lower[len(lower) + self.heads] = 0  # readers see a cone only if this is a bound
        self.row_tags: Ints = np.append(rows, rows[self.linear + self.heads[: 0 if mosek else None]])
        self.column_tags: Ints = np.append(program.column_tags, rows[self.linear :])
        if self.offset:
            self.lower, self.upper = np.append(self.lower, 1), np.append(self.upper, 1)
            self.column_tags = np.append(self.column_tags, -1)
        longest = _PLAIN_NAME if self.plain else LONGEST
        self.rows = names(program.origins, self.row_tags, longest)
        self.columns = names(program.origins, self.column_tags, longest)

    def pitfalls(self) -> list[str]:
        """What CBC or GLPK would get wrong in a linear file."""
        found = {
            "maximises (CBC would minimise it, and GLPK refuses it)": self.program.sense < 0,
            "has a constant in its objective (GLPK gives it the other sign)": self.program.constant != 0,
            "has names too long for CBC": max(map(len, [*self.rows, *self.columns]), default=0) > _CBC_NAME,
        }
        return [what for what, holds in found.items() if holds and not self.slacks]

    def chunks(self) -> Iterator[str]:
        """Yield the text of the file."""
        program, count = self.program, len(self.program.b)
        # Without the word FREE, CBC takes a short line for one in the fixed format.
        yield "NAME rocc FREE\n" + ("OBJSENSE\n    MAX\n" if program.sense < 0 else "") + "ROWS\n N  obj\n"
        position = np.arange(len(self.rows))
        equal = (position < program.cones.zero) | ((position >= self.linear) & (position < count))
        yield from lines(np.array(["L ", "E "], object)[equal.astype(np.int8)], self.rows, start=" ")
        added = len(self.columns) - len(program.c)
        matrix = sparse.csc_array(sparse.hstack([program.A, sparse.eye_array(count, added, k=-self.linear)]))
        scale = _row_scales(matrix)
        yield from self._columns(matrix, scale)
        yield "RHS\n" + (
            f"    rhs       obj       {-program.sense * program.constant!r}\n" if program.constant != 0 else ""
        )
        given = np.flatnonzero(program.b)
        yield from lines(_padded(self.rows[given]), numbers((program.b * scale)[given]), start="    rhs       ")
        yield from self._bounds()
        if self.slacks:
            yield from self._sections() if self.mosek else self._quadratics()
        yield "ENDATA\n"

    def _columns(self, matrix: sparse.csc_array[np.float64], scale: Floats) -> Iterator[str]:
        """Yield the COLUMNS section."""
        program, counts = self.program, np.diff(matrix.indptr)
        cost = np.append(program.sense * program.c, np.full(len(counts) - len(program.c), self.offset))
        priced = np.flatnonzero((cost != 0) | (counts == 0))  # a column must appear here to exist
        at = matrix.indptr[priced]
        column = np.insert(np.repeat(np.arange(len(cost)), counts), at, priced)
        row, value = (
            np.insert(matrix.indices, at, len(self.rows)),
            np.insert(matrix.data * scale[matrix.indices], at, cost[priced]),
        )
        fields = _padded(self.columns)[column], _padded(np.append(self.rows, "obj"))[row], numbers(value)
        is_integer = np.append(program.integer, np.zeros(len(cost) - len(program.c), np.bool_))[column]
        edges = [*np.flatnonzero(changes(is_integer)).tolist(), len(is_integer)]
        yield "COLUMNS\n"
        for part in map(slice, edges, edges[1:]):
            if is_integer[part.start]:
                yield (" marker 'MARKER' 'INTORG'\n")
            yield from lines(*(field[part] for field in fields), start=_INDENT)
            if is_integer[part.start]:
                yield (" marker 'MARKER' 'INTEND'\n")

    def _bounds(self) -> Iterator[str]:
        """Write both bounds of every column, lower first: readers differ in their defaults."""
        low, high, fixed = np.isfinite(self.lower), np.isfinite(self.upper), self.lower == self.upper
        yield "BOUNDS\n"
        for kind, where, values in (
            ("FR", ~low & ~high, None),
            ("FX", fixed, self.lower),
            ("MI", ~low & high, None),
            ("LO", low & ~fixed, self.lower),
            ("UP", high & ~fixed, self.upper),
            ("PL", low & ~high, None),
        ):
            named = self.columns[where]
            fields = [named] if values is None else [_padded(named), numbers(values[where])]
            yield from lines(*fields, start=f" {kind} bnd       ")

    def _quadratics(self) -> Iterator[str]:
        """Write the second-order cones as QCMATRIX sections."""
        own, (cone, place) = self.columns[len(self.program.c) :], runs(self.program.cones.second_order)
        text = _INDENT + _padded(own) + " " + _padded(own) + np.array([" -1", " 1"], object)[np.minimum(place, 1)]
        text[self.heads] = "QCMATRIX " + self.rows[len(self.program.b) + cone[self.heads]] + "\n" + text[self.heads]
        return lines(text)

    def _sections(self) -> Iterator[str]:
        """Write the cones as MOSEK's CSECTIONs."""
        cones, text = self.program.cones, " " + self.columns[len(self.program.c) :]
        split = int(cones.second_order.sum())
        text[split:] = text[split:].reshape(-1, 3)[:, ::-1].ravel()
        heads = np.append(self.heads, split + 3 * np.arange(cones.exponential))
        titles: Array = np.array(
            [f"CSECTION k{i} 0.0 {'QUAD' if at < split else 'PEXP'}\n" for i, at in enumerate(heads.tolist())], object
        )
        text[heads] = titles + text[heads]
        return lines(text)


def _padded(names: Array) -> Array:
    """Pad short names to the columns of the fixed format, which older readers assume for a short line."""
    return np.array(list(map(methodcaller("ljust", _FIELD), names.tolist())), object)


def _check_fits(program: Program, dialect: str) -> None:
    """Refuse a program with a cone that this dialect cannot hold."""
    remedies = {SEMIDEFINITE: "write .cbf"}
    if dialect == "default":
        remedies[EXPONENTIAL] = "write .cbf, or add --dialect mosek or --set exponential=second_order"
    if dialect == "plain":
        remedies[EXPONENTIAL] = "write .cbf, or use --dialect mosek"
        remedies[SECOND_ORDER] = "write .cbf, or leave out --dialect plain"
    for kind, remedy in remedies.items():
        if program.cones.counts[kind]:
            statement, span = program.needs(kind)
            what = "plain MPS" if dialect == "plain" else "MPS"
            raise ModelError(f"{what} cannot hold {KINDS[kind]} cones, which {statement} needs", span, remedy)


def _row_scales(matrix: sparse.csc_array[np.float64]) -> Floats:
    """A power of 2 for each row with an entry so small or large that a reader would drop or refuse it; else 1."""
    logs, count = np.log2(np.abs(matrix.data)), matrix.shape[0]
    most, least = largest(matrix.indices, logs, count, -1100), -largest(matrix.indices, -logs, count, -1100)
    return np.asarray(2 ** np.where((least < -26) | (most > 46), np.rint(-(most + least) / 2), 0))
