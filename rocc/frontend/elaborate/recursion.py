"""A `let` or `param` that uses its own earlier elements.

A linear recurrence is evaluated once, with a column in place of each element, and then solved. Any other is evaluated
in runs of elements that need none of each other, so it takes a step for each link of its longest chain.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rocc.common.arrays import Bools, Floats, Ints
from rocc.errors import ModelError
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame, Index
from rocc.frontend.elaborate.generators import Domain
from rocc.frontend.elaborate.scope import Value
from rocc.frontend.syntax.tree import Declaration, Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import VAR

_ROW = "#row"  # the element that is being defined


class Early(Exception):
    """The element `row` needs one that is not known yet."""

    def __init__(self, row: int) -> None:
        self.row = row


def evaluate(ev: Evaluator, statement: Declaration, body: Node, domain: Domain) -> Value:
    """Evaluate a definition that may refer to its own earlier elements."""
    definition = Recurrence(ev, statement, body, domain)
    symbol = ev.scope.declare(statement.name, statement.kind, Index(domain.keys), np.zeros(domain.frame.size))
    symbol.reader = definition.read
    try:
        solved = definition.as_linear()
        return definition.in_runs() if solved is None else solved
    finally:
        del ev.scope.symbols[symbol.name]


class Recurrence:
    """A definition under evaluation, with the elements that are known so far."""

    def __init__(self, ev: Evaluator, statement: Declaration, body: Node, domain: Domain) -> None:
        self.ev, self.body, self.name, self.is_data = ev, body, statement.name.value, statement.kind == "param"
        self.keys, self.size = domain.keys, domain.frame.size
        self.frame = domain.frame.bind({_ROW: np.arange(self.size)[:, None]})
        self.stand_ins: Affine | None = None
        self.numbers, self.runs, self.known = np.zeros(self.size), list[Affine](), 0
        self.run_of = np.zeros(self.size, np.int64)

    def read(self, wanted: Ints, node: Node, frame: Frame) -> Value:
        """The elements that the body asks for."""
        if _ROW not in frame.bound:  # a condition that was moved up, which is tried again in its place
            raise ModelError(f"'{self.name}' is used before it is declared", node.span)
        row = frame.bound[_ROW][:, 0]

        def wrong(at: int) -> str:
            """Say which element is defined by itself or by a later one."""
            own, other = (f"{self.name}[{self.ev.strings.show(self.keys[i])}]" for i in (row[at], wanted[at]))
            return f"{own} is defined by " + ("itself" if own == other else f"{other}, which comes later")

        self.ev.require(wanted < row, node, Frame(frame.size), wrong, "a definition may use only its earlier elements")
        if self.stand_ins is not None:
            return self.stand_ins[wanted]
        if (early := wanted >= self.known).any():
            raise Early(int(row[early].min()))
        if self.is_data or not len(wanted):
            return self.numbers[wanted]
        runs, which = np.unique(self.run_of[wanted], return_inverse=True)
        parts = [self.runs[run] for run in runs.tolist()]
        offsets = np.cumsum([0, *(part.size for part in parts)])[:-1] - np.searchsorted(self.run_of[: self.known], runs)
        return Affine.stack(parts)[wanted + offsets[which]]

    def as_linear(self) -> Value | None:
        """The solution of `s = A s + b`, or None if the recurrence is not of that form."""
        ev, columns, products = self.ev, self.ev.columns, len(self.ev.products)
        ev.columns = columns.copy() if self.is_data else columns
        own = ev.columns.new(VAR, np.full(self.size, -1))
        self.stand_ins = Affine.unit(own)
        try:
            expr = ev.affine(self.body, self.frame).merged()
            inside = ev.columns.reach(expr.only(ev.columns.is_atom(expr)))
            linked = np.isin(expr.column, own)
            if np.isin(inside.column, own).any() or expr.factor[linked].any():
                return None
            return _numbers(expr, linked, own[0]) if self.is_data else _doubled(expr, own)
        except ModelError:
            del ev.products[products:]
            return None
        finally:
            ev.columns, self.stand_ins = columns, None

    def in_runs(self) -> Value:
        """Evaluate the elements in runs, each of which refers only to earlier runs."""
        ev, length = self.ev, 1
        while self.known < self.size:
            rows = np.arange(self.known, min(self.known + length, self.size))
            frame = self.frame.take(rows)
            try:
                if self.is_data:
                    self.numbers[rows] = ev.numbers(self.body, frame, "a parameter")
                else:
                    self.runs.append(ev.affine(self.body, frame).merged())
            except Early as early:
                length = early.row - self.known
                continue
            self.run_of[rows] = len(self.runs) - 1
            self.known, length = self.known + len(rows), 2 * length
        if self.is_data:
            return self.numbers
        stacked = Affine.stack(self.runs)
        return stacked if stacked.varies.any() else stacked.constant


def _numbers(expr: Affine, linked: Bools, first: int) -> Floats | None:
    """Solve a linear recurrence of numbers in one step, or return None."""
    from scipy.sparse.linalg import spsolve_triangular

    if expr.only(~linked).varies.any():
        return None
    places = expr.row[linked].astype(np.int32), (expr.column[linked] - first).astype(np.int32)
    links = sparse.csr_array((expr.value[linked], places), shape=(expr.size, expr.size))
    found = np.asarray(spsolve_triangular(sparse.eye_array(expr.size, format="csr") - links, expr.constant))
    return found if np.isfinite(found).all() else None


def _doubled(expr: Affine, own: Ints) -> Floats | Affine | None:
    """Put the definitions into themselves. Each round doubles how far back they reach.

    Returns None where paths of both signs may meet: their sums grow far beyond the result, and cancel in rounding.
    """
    linked = np.isin(expr.column, own)
    if not expr.only(~linked).varies.any():
        return _numbers(expr, linked, own[0])
    if (expr.value[linked] < 0).any() and np.bincount(expr.row[linked]).max() > 1:
        return None
    while (linked := (expr.column >= own[0]) & (expr.column <= own[-1])).any():
        expr = expr.replace(linked, expr, expr.column[linked] - own[0]).merged()
    return expr
