"""Evaluate set expressions. A set that names no bound index is built once, whatever the frame."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Ints, ranges
from rocc.common.arrays import members as pairs
from rocc.common.limits import check_size
from rocc.errors import ModelError, located
from rocc.frontend.elaborate import generators
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame, Index, Members, spread
from rocc.frontend.elaborate.scope import NOUNS
from rocc.frontend.syntax.tree import Node


def evaluate(ev: Evaluator, node: Node, frame: Frame) -> Members:
    """Return the members of a set expression, for all rows or for each."""
    with located(node.span):
        if node.kind == "name" and node.value not in frame.bound:
            symbol = ev.scope.lookup(node, frame.bound)
            if symbol.kind != "set":
                hint = f"write 1..{node.value} for a range" if symbol.kind == "param" and not symbol.arity else None
                raise ModelError(f"'{node.value}' is {NOUNS[symbol.kind]}, not a set", hint=hint)
            return Members(symbol.index.keys)
        if frame.size and node.names().isdisjoint(frame.bound):
            return Members(_for_each_row(ev, node, Frame()).keys)
        return _for_each_row(ev, node, frame)


def contains(ev: Evaluator, node: Node, frame: Frame) -> Bools:
    """Evaluate `element in set`."""
    element, collection = node.children
    value = ev.value(element, frame)
    if isinstance(value, np.ndarray) and value.dtype == np.float64:
        is_integer: Bools = np.isclose(value, np.rint(value), rtol=0, atol=tolerances.NEAR_INTEGER) | np.isnan(value)
        if not is_integer.all():
            is_integer[is_integer] = contains(ev, node, frame.take(np.flatnonzero(is_integer)))
            return is_integer
    keys = ev.codes(value, element, frame)
    if collection.kind == "range" and keys.shape[1] == 1:
        low, high = _ends(ev, collection, frame)
        return (low <= keys[:, 0]) & (keys[:, 0] <= high)
    return _among(np.arange(frame.size), keys, evaluate(ev, collection, frame))


def _among(owner: Ints, keys: Ints, members: Members) -> Bools:
    """Mark the keys that are members of their owner's set."""
    if not len(keys) or not len(members.keys):
        return np.zeros(len(keys), np.bool_)
    _same_arity(keys, members.keys)
    if members.owner is None:
        return Index(members.keys).find(keys) >= 0
    return Index(np.column_stack([members.owner, members.keys])).find(np.column_stack([owner, keys])) >= 0


def _same_arity(left: Ints, right: Ints) -> None:
    """Refuse to combine members with different numbers of parts."""
    if left.shape[1] != right.shape[1]:
        raise ModelError(f"members with {left.shape[1]} parts meet members with {right.shape[1]}")


def _ends(ev: Evaluator, node: Node, frame: Frame) -> tuple[Ints, Ints]:
    """Evaluate the two ends of a range."""
    low, high = (ev.numbers(end, frame, "the end of a range", finite=True) for end in node.children)
    check_size(float(np.maximum(high - low, 0).max(initial=0)) * (np.abs(high - low) > 2**53).any(), "members")
    return ev.codes(low, node.children[0], frame)[:, 0], ev.codes(high, node.children[1], frame)[:, 0]


def _for_each_row(ev: Evaluator, node: Node, frame: Frame) -> Members:
    """Evaluate a set once for each row of a frame."""
    if node.kind == "range":
        low, high = _ends(ev, node, frame)
        counts = np.maximum(high - low + 1, 0)
        check_size(float(counts.sum(dtype=np.float64)), "members")
        owner, items = ranges(low, counts)
        return Members(items[:, None], owner)
    if node.kind == "members" or (node.kind == "set" and (literals := _literals(node)) is not None):
        rows = [[label] for label in node.value] if node.kind == "members" else literals
        codes = np.array([[ev.strings.code(label) for label in row] for row in rows or ()], np.int64)
        owner, keys = spread(Members(codes if len(codes) else np.zeros((0, 1), np.int64)).deduplicated(), frame.size)
        return Members(keys, owner)
    if node.kind == "set":
        owner, parts = generators.items(ev, node.children, frame)
        joined = ev.join([(ev.codes(*part), *part[1:]) for part in parts])
        order = np.argsort(owner, kind="stable")
        return Members(ev.codes(joined, node, frame)[order], owner[order]).deduplicated()
    if node.kind == "sets":
        owner, keys = spread(evaluate(ev, node.children[0], frame), frame.size)
        for operation, child in zip(node.value, node.children[1:], strict=True):
            owner, keys = _combine(operation, owner, keys, evaluate(ev, child, frame), frame.size)
        return Members(keys, owner)
    if node.kind == "if":
        chosen = ev.condition(node.children[0], frame)
        ev.mention(node)
        owner, keys = np.zeros(0, np.int64), np.zeros((0, 1), np.int64)
        for rows_, child in zip(map(np.flatnonzero, (chosen, ~chosen)), node.children[1:], strict=True):
            if len(rows_):
                within, more = spread(evaluate(ev, child, frame.take(rows_)), len(rows_))
                owner, keys = _combine("union", owner, keys, Members(more, rows_[within]), frame.size)
        return Members(keys, owner)
    if node.kind == "call":
        ev.value(node, frame)  # an unknown function has the better message
    hints = {"list": "a set takes braces: {1, 2, 3}", "number": "write 1..n for a range"}
    raise ModelError(
        "expected a set", hint=hints.get(node.kind, "write a set's name, a range 1..n, or members in braces")
    )


def _literals(node: Node) -> list[list[int | str]] | None:
    """The members of a set that only lists plain labels or tuples of them, read without evaluating each."""
    rows = [child.children if child.kind == "tuple" else [child] for child in node.children]
    plain = (
        x.kind == "string" or (x.kind == "number" and x.value % 1 == 0 and abs(x.value) < 2**53)
        for r in rows
        for x in r
    )
    if len(set(map(len, rows))) > 1 or not all(plain):
        return None
    return [[x.value if x.kind == "string" else int(x.value) for x in row] for row in rows]


def _combine(operation: str, owner: Ints, keys: Ints, other: Members, rows: int) -> tuple[Ints, Ints]:
    """Form a union, an intersection or a difference."""
    if operation in ("inter", "diff"):
        keep = _among(owner, keys, other) == (operation == "inter")
        return owner[keep], keys[keep]
    more_owner, more = spread(other, rows)
    if operation == "cross":
        check_size(float(np.bincount(more_owner, minlength=rows)[owner].sum()), "members")
        left, right = pairs(more_owner, owner, rows)
        return owner[left], np.hstack([keys[left], more[right]])
    if not len(keys) or not len(more):
        return (owner, keys) if len(keys) else (more_owner, more)
    _same_arity(keys, more)
    check_size(len(keys) + len(more), "members")
    order = np.argsort(both := np.concatenate([owner, more_owner]), kind="stable")
    return spread(Members(np.vstack([keys, more])[order], both[order]).deduplicated(), rows)
