"""Statistics: the mean and quantiles of data, and the deviations of a random expression."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common.arrays import Floats, Ints, net, starts
from rocc.frontend.elaborate import atoms, generators
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MEAN, ROOT_MEAN, SQUARE

_OF_DATA = "for the spread of data v, write sqrt(mean((v - mean(v))^2))"


def _data(ev: Evaluator, items: Sequence[Node], node: Node, frame: Frame) -> tuple[Ints, Floats]:
    """Evaluate the finite numbers that a statistic is of, with the row that each belongs to."""
    owner, values = generators.terms(ev, items, frame, spread=True)
    if isinstance(values, Affine):
        hint = "for an expectation write E(e), and for a chance P(e <= b) >= p"
        ev.require(~values.merged().varies, node, frame.take(owner), "this statistic takes only data", hint)
        values = values.merged().constant
    ev.require(np.isfinite(values), node, frame.take(owner), "this statistic takes only finite numbers")
    ev.require(np.bincount(owner, minlength=frame.size) > 0, node, frame, "a statistic of nothing has no value")
    return owner, values


def mean(ev: Evaluator, node: Node, frame: Frame) -> Floats:
    """Evaluate `mean(v)`."""
    owner, values = _data(ev, node.children, node, frame)
    return np.asarray(net(owner, values, frame.size) / np.bincount(owner, minlength=frame.size))


def quantile(ev: Evaluator, vector: Node, level: Node, frame: Frame) -> Floats:
    """Evaluate `quantile(v, p)`, which interpolates between the sorted values as NumPy and spreadsheets do."""
    (owner, values), p = _data(ev, [vector], vector, frame), ev.numbers(level, frame, "a level")
    ev.require(
        (p >= 0) & (p <= 1), level, frame, lambda r: f"a level lies in [0, 1], not {p[r]:g}", "write 0.95 for 95%"
    )
    counts, ordered = np.bincount(owner, minlength=frame.size), values[np.lexsort((values, owner))]
    place = p * (counts - 1)
    below, above = (ordered[starts(counts) + end(place).astype(np.int64)] for end in (np.floor, np.ceil))
    return np.asarray(below + (above - below) * (place % 1))


def deviation(ev: Evaluator, argument: Node, node: Node, frame: Frame) -> Affine:
    """Evaluate the `std`, `variance` or `mad` of an expression, from its distance to its mean."""
    columns, whole = ev.columns, ev.affine(argument, frame).merged()
    is_random = (whole.factor > 0) | columns.random[whole.column]
    expr = whole.only(is_random)
    rows = np.flatnonzero(expr.varies)
    if frame.size and not len(rows):
        ev.trace.warn(f"nothing in this is random, so its {node.value} is 0", node.span, _OF_DATA)
    expr, each, part = expr[rows], np.arange(len(rows)), frame.take(rows)
    ev.prefers_outcomes = True
    centre = columns.atoms(MEAN, expr, each, len(rows), node.span)
    columns.offsets = (*columns.offsets, (centre.column, whole.only(~is_random)[rows]))
    distance = atoms.absolute(columns, expr - centre, node.span)
    if node.value == "mad":
        return columns.atoms(MEAN, distance, each, len(rows), node.span, lower=0).sum(rows, frame.size)
    squares = atoms.smooth(ev, SQUARE, distance, node, part)
    std = columns.atoms(ROOT_MEAN, squares, each, len(rows), node.span, lower=0)
    return (std if node.value == "std" else atoms.smooth(ev, SQUARE, std, node, part)).sum(rows, frame.size)
