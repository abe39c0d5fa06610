"""The attributes of `var`, `recourse` and `random` declarations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, distinct
from rocc.errors import ModelError
from rocc.frontend.elaborate import generators
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Attribute, Declaration, Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Recourse

_ALLOWED = {"observes": ("recourse",), "~": ("random",)}


class Attributes(NamedTuple):
    """The bounds, integrality, observations and law of a declaration."""

    lower: Floats
    upper: Floats
    moving: list[tuple[float, Affine]]  # bounds that are expressions, each after 1 if it is an upper bound, else -1
    integer: bool
    observes: Affine | None  # the factors that each element observes
    law: Node | None


def attributes(ev: Evaluator, statement: Declaration, frame: Frame) -> Attributes:
    """Evaluate a declaration's attributes."""
    ends = {-1.0: np.full(frame.size, np.inf), 1.0: np.full(frame.size, np.inf)}  # minus the lower bound, and the upper
    moving: list[tuple[float, Affine]] = []
    single: dict[str, Attribute] = {}
    for attribute in statement.attributes:
        if attribute.kind in ("integer", "binary", *_ALLOWED):
            if statement.kind not in _ALLOWED.get(attribute.kind, [statement.kind]):
                owners = " or ".join(f"'{kind}'" for kind in _ALLOWED[attribute.kind])
                raise ModelError(f"only a {owners} declaration takes '{attribute.kind}'", attribute.span)
            if single.setdefault(attribute.kind, attribute) is not attribute:
                raise ModelError(f"'{attribute.kind}' is given twice", attribute.span)
            continue
        for side, node in _bounds(attribute):
            bound = ev.term(node, frame)
            if isinstance(bound, Affine) and statement.kind != "random":
                moving.append((side, bound))
                continue
            bound = side * ev.data(bound, node, frame, "the bound of a random factor")
            ev.require(bound > -np.inf, node, frame, "no number meets this bound")
            ends[side] = np.minimum(ends[side], bound)
    lower, upper = -ends[-1] + 0.0, ends[1]
    if "binary" in single:
        lower, upper = np.maximum(lower, 0), np.minimum(upper, 1)
    observes = _observed(ev, single["observes"], frame) if "observes" in single else None
    integer = "integer" in single or "binary" in single
    if integer and statement.kind == "random":
        if "~" in single:
            raise ModelError("a law already says which values a factor takes", single["~"].span, "keep one of the two")
        lower, upper = np.ceil(lower - tolerances.NEAR_INTEGER) + 0.0, np.floor(upper + tolerances.NEAR_INTEGER)
    return Attributes(lower, upper, moving, integer, observes, single["~"].arguments[0] if "~" in single else None)


def _bounds(attribute: Attribute) -> list[tuple[float, Node]]:
    """List the bounds that an attribute states, each with its side."""
    (node,) = attribute.arguments
    if attribute.kind != "in":
        return [(1.0 if attribute.kind == "<=" else -1.0, node)]
    if node.kind != "list" or len(node.children) != 2:
        raise ModelError("expected an interval", node.span, "write in [low, high]; for whole numbers add 'integer'")
    return [(-1.0, node.children[0]), (1.0, node.children[1])]


def factors(ev: Evaluator, value: Floats | Affine, node: Node, frame: Frame) -> Ints:
    """The factor that each row is."""
    expr = ev.lift(value, node, frame).merged()
    plain = (expr.count() == 1) & expr.any((expr.factor > 0) & (expr.column == 0) & (expr.value == 1))
    ev.require(plain, node, frame, "expected a random factor on its own", "name an element of a 'random' declaration")
    return expr.factor


def listed_factors(ev: Evaluator, nodes: Sequence[Node], frame: Frame) -> tuple[Ints, Ints]:
    """The factors that some arguments name, bare arrays included: the row of `frame` for each, and the factor."""
    ev.in_facts, before = True, ev.in_facts
    try:
        owner, parts = generators.items(ev, nodes, frame, spread=True)
    finally:
        ev.in_facts = before
    return owner, np.concatenate([NO_INTS, *(factors(ev, ev.numeric(*part), *part[1:]) for part in parts)])


def _observed(ev: Evaluator, attribute: Attribute, frame: Frame) -> Affine:
    """Return the factors that each element observes."""
    owner, seen = listed_factors(ev, attribute.arguments, frame)
    once = distinct(owner, seen)[0]
    return Affine.unit(factors=seen[once]).sum(owner[once], frame.size)


def gather_recourse(declared: Sequence[tuple[Ints, Attributes]], count: int) -> Recourse:
    """Put all recourse elements in one table. Those that observe the same of the `count` factors share a stage."""
    everything = Affine.unit(factors=np.arange(1, count + 1)).sum(np.zeros(count, np.int64), 1)
    views = Affine.stack([everything, *(found.observes for _, found in declared if found.observes is not None)])
    rows, offset = [NO_INTS], 1
    for columns, found in declared:
        rows.append(np.zeros(len(columns), np.int64) if found.observes is None else offset + np.arange(len(columns)))
        offset += 0 if found.observes is None else len(columns)
    view = np.concatenate(rows)
    first, stage = distinct(views.classes()[view])
    sees = views[view[first]]
    return Recourse(
        np.concatenate([NO_INTS, *(columns for columns, _ in declared)]),
        stage,
        sparse.csr_array((sees.value, (sees.row, sees.factor)), shape=(len(first), count + 1)),
        np.concatenate([NO_FLOATS, *(found.lower for _, found in declared)]),
        np.concatenate([NO_FLOATS, *(found.upper for _, found in declared)]),
        offset > 1,
    )
