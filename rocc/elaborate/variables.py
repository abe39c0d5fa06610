"""The attributes of `var`, `recourse` and `random` declarations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.arrays import NO_FLOATS, NO_INTS, Floats, Ints, distinct, runs, total
from rocc.elaborate import generators
from rocc.elaborate.calls import LAWS, arguments
from rocc.elaborate.evaluator import Evaluator
from rocc.elaborate.frames import Frame
from rocc.errors import ModelError, suggest
from rocc.ir.affine import Affine
from rocc.ir.facts import Law
from rocc.ir.model import Recourse
from rocc.syntax.tree import Attribute, Declaration, Node

_ALLOWED = {"integer": ("var", "recourse"), "binary": ("var", "recourse"), "observes": ("recourse",), "~": ("random",)}


class Attributes(NamedTuple):
    lower: Floats
    upper: Floats
    moving: list[tuple[float, Affine]]  # bounds that are expressions, each after 1 if it is an upper bound, else -1
    integer: bool
    observes: Affine | None  # the factors that each element observes
    law: Node | None


def attributes(ev: Evaluator, statement: Declaration, frame: Frame) -> Attributes:
    ends = {-1.0: np.full(frame.size, np.inf), 1.0: np.full(frame.size, np.inf)}  # minus the lower bound, and the upper
    moving: list[tuple[float, Affine]] = []
    single: dict[str, Attribute] = {}
    for attribute in statement.attributes:
        if attribute.kind in _ALLOWED:
            if statement.kind not in _ALLOWED[attribute.kind]:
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
    return Attributes(lower, upper, moving, integer, observes, single["~"].arguments[0] if "~" in single else None)


def _bounds(attribute: Attribute) -> list[tuple[float, Node]]:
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
    owner, seen = listed_factors(ev, attribute.arguments, frame)
    once = distinct(owner, seen)[0]
    return Affine.unit(factors=seen[once]).sum(owner[once], frame.size)


def gather_recourse(declared: Sequence[tuple[Ints, Attributes]], count: int) -> Recourse:
    """All recourse elements in one table. Those that observe the same of the `count` factors share a stage."""
    everything = Affine.unit(factors=np.arange(1, count + 1)).sum(np.zeros(count, np.int64), 1)
    views = Affine.stack([everything, *(found.observes for _, found in declared if found.observes is not None)])
    rows, offset = [NO_INTS], 1
    for columns, found in declared:
        rows.append(np.zeros(len(columns), np.int64) if found.observes is None else offset + np.arange(len(columns)))
        offset += 0 if found.observes is None else len(columns)
    view = np.concatenate(rows)
    first, stage = distinct(*views.fingerprints()[:, view])
    sees = views[view[first]]
    return Recourse(
        np.concatenate([NO_INTS, *(columns for columns, _ in declared)]),
        stage,
        sparse.csr_array((sees.value, (sees.row, sees.factor)), shape=(len(first), count + 1)),
        np.concatenate([NO_FLOATS, *(found.lower for _, found in declared)]),
        np.concatenate([NO_FLOATS, *(found.upper for _, found in declared)]),
        offset > 1,
    )


def law(ev: Evaluator, node: Node, frame: Frame, elements: Ints) -> Law:
    """The law of the factor in each row."""
    if not node.calls(*LAWS):
        hint = suggest(str(node.value), LAWS) or "the laws are " + ", ".join(LAWS)
        raise ModelError("expected a law, such as normal(mean, std)", node.span, hint)
    if node.value == "discrete":
        return Law("discrete", elements, _discrete(ev, node, frame), node.span)
    form = {"normal": "mean, std", "uniform": "a, b", "poisson": "rate", "exponential": "low, mean"}[node.value]
    given = tuple(ev.numbers(child, frame, "the parameter of a law", finite=True) for child in arguments(node, form))
    last = form.split(", ")[-1]
    if node.value in ("normal", "poisson"):
        ev.require(given[-1] >= 0, node.children[-1], frame, f"the {last} of a {node.value} law cannot be negative")
    else:
        ev.require(given[1] >= given[0], node, frame, f"in {node.value}({form}), {last} cannot be the smaller")
    return Law(node.value, elements, given, node.span)


def _discrete(ev: Evaluator, node: Node, frame: Frame) -> tuple[Floats, Floats]:
    points, *rest = arguments(node, "[values]", "[values], [probabilities]")
    owner, values = generators.listed_numbers(ev, points, frame, "a value")
    counts = np.bincount(owner, minlength=frame.size)
    ev.require(counts > 0, points, frame, "a discrete law needs at least one value")
    masses = 1 / counts[owner]
    if rest:
        weighed, masses = generators.listed_numbers(ev, rest[0], frame, "a probability")
        have = np.bincount(weighed, minlength=frame.size)
        ev.require(
            have == counts, rest[0], frame, lambda r: f"there are {have[r]} probabilities for {counts[r]} values"
        )
        ev.require(masses >= 0, rest[0], frame.take(owner), "a probability cannot be negative")
        sums = total(owner, masses, frame.size)
        ev.require(
            np.abs(sums - 1) <= 1e-6, rest[0], frame, lambda r: f"the probabilities add up to {sums[r]:g}, not 1"
        )
        masses = masses / sums[owner]
    tables = np.zeros((2, frame.size, int(counts.max(initial=1))))
    tables[(slice(None), *runs(counts))] = values, masses
    return tables[0], tables[1]
