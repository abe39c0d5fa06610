"""Generators, domains and lists. A bound index in a pattern, or an equality in a condition, makes a join."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, distinct, members
from rocc.common.limits import NESTING, check_size
from rocc.errors import ModelError, located
from rocc.frontend.elaborate import frames
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import EACH, Frame, Members
from rocc.frontend.elaborate.scope import Symbol, Value
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine

_JOIN = "tie the indices together with an equality or a set of tuples"
_AGGREGATES = ("sum", "norm1", "norm2", "norminf", "quad", "moment2", "P", "card", "CARA")


class Domain(NamedTuple):
    """The index set of a declaration: its frame, its keys, and how many parts each entry gives."""

    frame: Frame
    keys: Ints
    widths: list[int]  # the number of indices that each entry brings


def expand(ev: Evaluator, clauses: Sequence[Node], frame: Frame) -> tuple[Ints, Frame]:
    """Run `for` and `if` clauses: the row of `frame` that each result comes from, and the frame of results."""
    loops = [clause for clause in clauses if clause.kind == "for"]
    if len(loops) > NESTING:
        raise ModelError(f"this runs over more than {NESTING} indices", loops[NESTING].span, "use a set of tuples")
    plan = _Plan(ev, clauses, frame, eager=True)
    try:
        return plan.run()
    except ModelError as error:
        # A condition that was moved up may have lost its guard, as in `if t > 1 and p[t - 1] == j`.
        if not plan.reordered or "--max-size" in (error.hint or ""):
            raise
    return _Plan(ev, clauses, frame, eager=False).run()


class _Plan:
    """If `eager`, each condition is applied as soon as its indices are bound, and as a join where it can be."""

    def __init__(self, ev: Evaluator, clauses: Sequence[Node], frame: Frame, eager: bool) -> None:
        self.ev, self.frame, self.parent, self.eager = ev, frame, np.arange(frame.size), eager
        self.loops = [(at, clause) for at, clause in enumerate(clauses) if clause.kind == "for"]
        self.pending = [
            (at, part) for at, c in enumerate(clauses) if c.kind == "where" for part in _conjuncts(c.children[0])
        ]
        self.unbound = {name for _, clause in self.loops for name in _pattern_names(clause)} - set(frame.bound)
        self.reordered = False

    def run(self) -> tuple[Ints, Frame]:
        """Run the loops and conditions, and return each row's parent and the frame."""
        for position, clause in self.loops:
            self._filter(position)
            with located(clause.span):
                self._loop(*clause.children)
        self._filter(None)
        return self.parent, self.frame

    def _filter(self, before: int | None) -> None:
        """Apply the conditions that are due, or that can be evaluated early."""
        for entry in list(self.pending):
            due = before is None or entry[0] < before
            if due or (self.eager and self.unbound.isdisjoint(entry[1].names())):
                self.reordered |= not due
                self.pending.remove(entry)
                keep = np.flatnonzero(self.ev.condition(entry[1], self.frame))
                self.parent, self.frame = self.parent[keep], self.frame.take(keep)

    def _loop(self, pattern: Node, collection: Node) -> None:
        """Join the frame with the members of one `for` clause."""
        ev, frame = self.ev, self.frame
        found = ev.members(collection, frame)
        fresh, mine, theirs, found = self._match(pattern, found)
        self.unbound -= set(fresh)
        if found.owner is None and self.eager and self.pending:
            found, fresh, mine, theirs = self._join_conditions(found, fresh, mine, theirs)
        if found.owner is not None:
            mine, theirs = [np.arange(frame.size), *mine], [found.owner, *theirs]
        if found.owner is not None and len(mine) == 1:
            rows, picks = found.owner, np.arange(len(found.owner))
        else:
            both = [np.concatenate(pair) for pair in zip(mine, theirs, strict=True)]
            first, number = distinct(*both or [np.zeros(frame.size + len(found.keys), np.int64)])
            wanted, offered = number[: frame.size], number[frame.size :]
            check_size(float(np.bincount(offered, minlength=len(first))[wanted].sum()), "members", _JOIN)
            rows, picks = members(offered, wanted, len(first))
        self.parent = self.parent[rows]
        self.frame = frame.take(rows).bind({name: codes[picks] for name, codes in fresh.items()})

    def _match(self, pattern: Node, found: Members) -> tuple[dict[str, Ints], list[Ints], list[Ints], Members]:
        """The names that a pattern binds, and the columns of the frame and the set that it makes equal."""
        ev, frame, keys = self.ev, self.frame, found.keys
        if pattern.kind == "name":
            if pattern.value in frame.bound:
                hint = f"choose another name, or test it with 'if {pattern.value} in ...'"
                raise ModelError(f"the index '{pattern.value}' is already bound", pattern.span, hint)
            return {pattern.value: keys}, [], [], found
        if pattern.kind != "tuple":
            raise ModelError("expected an index name or a tuple of them", pattern.span)
        new = [part.kind == "name" and part.value not in frame.bound for part in pattern.children]
        given = [None if free else ev.keys([part], frame) for part, free in zip(pattern.children, new, strict=True)]
        width = sum(1 if codes is None else codes.shape[1] for codes in given)
        if width != keys.shape[1] and len(keys):
            raise ModelError(
                f"this pattern has {width} parts, but the set's members have {keys.shape[1]}", pattern.span
            )
        columns = iter((keys := keys.reshape(-1, width)).T)
        fresh: dict[str, Ints] = {}
        mine, theirs, keep = [], [], np.ones(len(keys), np.bool_)
        for part, codes in zip(pattern.children, given, strict=True):
            if codes is not None:
                mine += list(codes.T)
                theirs += [next(columns) for _ in codes.T]
            elif part.value in fresh:
                keep &= fresh[part.value][:, 0] == next(columns)
            else:
                self._check_clear(part)
                fresh[part.value] = next(columns)[:, None]
        found = Members(keys[keep], None if found.owner is None else found.owner[keep])
        return {name: codes[keep] for name, codes in fresh.items()}, mine, [column[keep] for column in theirs], found

    def _check_clear(self, name: Node) -> None:
        """Refuse an index that has the name of a scalar parameter."""
        symbol = self.ev.scope.symbols.get(name.value)
        if symbol and symbol.kind == "param" and not symbol.arity:
            hint = f"choose another name for the index; to select by the parameter, add 'if k == {name.value}'"
            raise ModelError(f"'{name.value}' is a parameter, so this could bind it or select by it", name.span, hint)

    def _join_conditions(
        self, found: Members, fresh: dict[str, Ints], mine: list[Ints], theirs: list[Ints]
    ) -> tuple[Members, dict[str, Ints], list[Ints], list[Ints]]:
        """Filter the set by the conditions on its own indices, and join on equalities with earlier ones."""
        for entry in list(self.pending):
            condition, own = entry[1], Frame(len(found.keys), fresh)
            if not self.unbound.isdisjoint(condition.names()):
                continue
            self.reordered = True
            if condition.names().isdisjoint(self.frame.bound):
                keep = np.flatnonzero(self.ev.condition(condition, own))
                found, fresh = Members(found.keys[keep]), dict(own.take(keep).bound)
                theirs = [column[keep] for column in theirs]
                self.pending.remove(entry)
            elif condition.kind == "compare" and condition.value == ["=="]:
                for old, new in (condition.children, condition.children[::-1]):
                    if old.names().isdisjoint(fresh) and new.names().isdisjoint(self.frame.bound):
                        left, right = _join_keys(self.ev.value(old, self.frame), self.ev.value(new, own))
                        mine, theirs = mine + left, theirs + right  # the condition stays, and is checked after
                        break
        return found, fresh, mine, theirs


def _join_keys(left: Value, right: Value) -> tuple[list[Ints], list[Ints]]:
    """Return integer columns that are equal wherever the two values are; none if they cannot be compared."""
    if isinstance(left, Affine) or isinstance(right, Affine) or np.bool_ in (left.dtype, right.dtype):
        return [], []
    if left.dtype == right.dtype == np.int64:
        return (list(left.T), list(right.T)) if left.shape[1] == right.shape[1] else ([], [])
    if any(side.ndim == 2 and side.shape[1] > 1 for side in (left, right)):
        return [], []
    number = np.unique(np.concatenate([left.reshape(-1), right.reshape(-1)]), return_inverse=True)[1]
    return [number[: len(left)]], [number[len(left) :]]


def _conjuncts(node: Node) -> list[Node]:
    """Split a condition at `and`."""
    return [part for child in node.children for part in _conjuncts(child)] if node.kind == "and" else [node]


def _pattern_names(clause: Node) -> list[str]:
    """List the names in a `for` clause's pattern."""
    pattern = clause.children[0]
    return [part.value for part in (pattern.children if pattern.kind == "tuple" else [pattern]) if part.kind == "name"]


def domain(ev: Evaluator, entries: Sequence[Node]) -> Domain:
    """The index table of a statement."""
    clauses: list[Node] = []
    patterns: list[Node] = []
    for entry in entries:
        head, *conditions = entry.children if entry.kind == "generator" else [entry]
        if any(clause.kind == "for" for clause in conditions):
            raise ModelError("a domain has no 'for'", entry.span, "separate its entries by commas: [i in I, j in J]")
        anonymous = [Node("name", head.span, f"#{len(patterns)}"), head]
        clauses += [Node("for", head.span, None, head.children if head.kind == "in" else anonymous), *conditions]
        patterns.append(clauses[-1 - len(conditions)].children[0])
    frame = expand(ev, clauses, Frame())[1]
    parts = [ev.keys([pattern], frame) for pattern in patterns]
    return Domain(frame, np.hstack([np.zeros((frame.size, 0), np.int64), *parts]), [part.shape[1] for part in parts])


def each(ev: Evaluator, node: Node, frame: Frame, spread: bool = False) -> tuple[Ints, Frame, Node]:
    """What one argument stands for: the row of `frame` that each item comes from, the items' frame, and the body.

    With `spread`, an argument with bare array names stands for each of their elements.
    """
    parent, outer = np.arange(frame.size), frame.bound.keys()
    if node.kind == "generator":
        parent, frame = expand(ev, node.children[1:], frame)
        node = node.children[0]
    if spread and (keys := elements(ev, node, frame)) is not None:
        for name in frame.bound.keys() - outer:
            if np.array_equal(np.unique(frame.bound[name], axis=0), np.unique(keys, axis=0)):
                array = _leader(ev, node, frame)[0].name
                if not ev.in_facts:
                    hint = f"write {array}[{name}]; for all its elements at once, leave out the 'for'"
                    raise ModelError(f"'{array}' needs an index here", node.span, hint)
                message = f"'{array}' stands for all its elements here, once for each '{name}'"
                ev.trace.warn(message, node.span, f"for the one element, write {array}[{name}]")
        rows, keys = frames.spread(Members(keys), frame.size)
        parent, frame = parent[rows], frame.take(rows).bind({EACH: keys})
    return parent, frame, node


def elements(ev: Evaluator, node: Node, frame: Frame) -> Ints | None:
    """The keys that the bare arrays in an expression run over, if it has any."""
    if not (arrays := _leader(ev, node, frame)):
        return None
    leader, *others = arrays
    for other in others:
        may_be_larger = other.kind in ("param", "let") and (ev.in_facts or other.kind == "param" != leader.kind)
        if not may_be_larger and other.index.keys.shape != leader.index.keys.shape:
            message = f"'{leader.name}' and '{other.name}' have different domains, so their elements do not pair up"
            raise ModelError(message, node.span, "give them indices, and add a 'for'")
    return leader.index.keys


def _leader(ev: Evaluator, node: Node, frame: Frame) -> list[Symbol]:
    """The bare arrays, with the one whose domain they all follow first."""
    arrays = [ev.scope.symbols[part.value] for part in _bare(ev, node, frame)]
    return sorted(arrays, key=lambda symbol: (symbol.kind != "random", symbol.kind == "param" and not ev.in_facts))


def _bare(ev: Evaluator, node: Node, frame: Frame) -> Iterator[Node]:
    """The arrays named without an index, but for those that a sum, norm or other aggregate runs over."""
    if node.kind == "name":
        symbol = ev.scope.symbols.get(node.value)
        if symbol and symbol.kind != "set" and symbol.arity and node.value not in frame.bound:
            yield node
    elif node.kind == "generator":  # its indices hide arrays of the same name
        own = {name: NO_INTS for clause in node.children[1:] if clause.kind == "for" for name in _pattern_names(clause)}
        for child in node.children:
            yield from _bare(ev, child, frame.bind(own))
    elif not (node.calls(*_AGGREGATES) or (node.calls("max", "min") and len(node.children) == 1)):
        for child in node.children:
            yield from _bare(ev, child, frame)


def items(
    ev: Evaluator, nodes: Sequence[Node], frame: Frame, spread: bool = False
) -> tuple[Ints, list[tuple[Value, Node, Frame]]]:
    """Evaluate every item of some arguments, lists flattened: the row of `frame` that each belongs to, and their
    values.
    """
    owners, parts = [NO_INTS], list[tuple[Value, Node, Frame]]()
    for node in nodes:
        parent, inner, body = each(ev, node, frame, spread and (ev.in_facts or node.kind != "list"))
        if body.kind == "list":
            owner, more = items(ev, body.children, inner, spread)
        elif body.kind == "table":
            owner = np.repeat(np.arange(inner.size), body.value.size)
            more = [(np.tile(body.value.reshape(-1), inner.size), body, inner.take(owner))]
        else:
            owner, more = np.arange(inner.size), [(ev.value(body, inner), body, inner)]
        owners.append(parent[owner])
        parts += more
    return np.concatenate(owners), parts


def terms(ev: Evaluator, nodes: Sequence[Node], frame: Frame, spread: bool = False) -> tuple[Ints, Floats | Affine]:
    """The same, as one family of numbers or expressions."""
    owner, parts = items(ev, nodes, frame, spread)
    return owner, ev.join([(ev.numeric(*part), *part[1:]) for part in parts]) if parts else NO_FLOATS


def listed(ev: Evaluator, node: Node, frame: Frame) -> tuple[Ints, Floats | Affine]:
    """The items of a list, or the elements of an array named in its place, in order for each row."""
    symbol = ev.scope.lookup(node, frame.bound) if node.kind == "name" and node.value not in frame.bound else None
    if symbol and symbol.kind != "set" and symbol.arity:
        owner, keys = frames.spread(Members(symbol.index.keys), frame.size)
        return owner, ev.term(node, frame.take(owner).bind({EACH: keys}))
    if node.kind not in ("list", "table", "generator"):
        raise ModelError("expected a list", node.span, "write [a, b, c], or [f[t] for t in T]")
    owner, values = terms(ev, [node], frame)
    order = np.argsort(owner, kind="stable")
    return owner[order], values[order]


def listed_numbers(ev: Evaluator, node: Node, frame: Frame, role: str) -> tuple[Ints, Floats]:
    """Evaluate a list of finite numbers, with the row that each belongs to."""
    owner, values = listed(ev, node, frame)
    numbers = ev.data(values, node, frame.take(owner), role)
    ev.require(np.isfinite(numbers), node, frame.take(owner), f"{role} must be finite")
    return owner, numbers
