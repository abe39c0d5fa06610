"""Give sets and parameters their contents: from the model's text, from a file, or from outside."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from rocc.common.arrays import NO_FLOATS, NO_INTS, Array, Bools, Floats, Ints, Label, changes, distinct, flags, unique
from rocc.common.origins import Strings
from rocc.errors import ModelError, located, suggest
from rocc.frontend.data.labels import Keys, is_date, looks_like_date, spellings
from rocc.frontend.data.tables import Axis, Naming, Request, Table
from rocc.frontend.data.text import Warn
from rocc.frontend.elaborate import generators, sets
from rocc.frontend.elaborate.drops import Drop, Drops
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import EACH, Frame, Index, Members
from rocc.frontend.elaborate.generators import Domain
from rocc.frontend.elaborate.namings import Namings
from rocc.frontend.elaborate.replay import Replay
from rocc.frontend.syntax.tree import Declaration, FileSource, Node

if TYPE_CHECKING:
    from rocc.frontend.data.objects import Given
    from rocc.frontend.elaborate.sources import Sources

_LISTED = 12  # labels that a hint shows
_GAP = "fill it in; or leave out its row, with 'drop gaps' after the set's file; or say with 'default' what it means"
_SUPPLY = "give it with '= ...', with 'from \"file.csv\"', or through --data"


class Loader:
    """Fills sets and parameters."""

    def __init__(
        self, ev: Evaluator, read: Callable[[str], bytes], warn: Callable[[Node | FileSource], Warn], replay: Replay
    ) -> None:
        self.ev, self.read, self.warn, self.replay = ev, read, warn, replay
        self.defaulted: dict[str, Ints] = {}  # the elements of each parameter that have its default
        self._namings, self._drops = Namings(), Drops()

    @cached_property
    def _sources(self) -> Sources:
        """The reader of data files."""
        from rocc.frontend.elaborate.sources import Sources

        return Sources(self.read, self.warn)

    def members(self, statement: Declaration, given: Given | Node | None) -> Ints:
        """Return the members of a set, from its text, its file or the given data."""
        name, body = statement.name.value, given or statement.body
        if name in self.replay.sets:
            return self.replay.sets[name]
        if body is None:
            raise ModelError(f"the set '{name}' has no members yet", hint=_SUPPLY)
        stated = statement.body.columns if isinstance(statement.body, FileSource) else []
        namings = [Naming(stated=(column,)) for column in stated]
        if isinstance(body, Node):
            keys = sets.evaluate(self.ev, body, Frame()).keys
            namings = namings or self._namings.of_set(body)
            self._drops.inherit(name, body)
        elif isinstance(body, FileSource):
            with self._sources.reading(body):
                table, headings, rows, lost = self._sources.members(body, name)
            if len(rows):
                self._drops.add(name, Drop(body, rows, self._codes(lost)))
            keys = self._coded(table)
            namings = namings or [Naming(likely=(heading,) if heading else ()) for heading in headings]
        else:
            from rocc.frontend.data import objects

            keys = self._coded(objects.members(body, name))
        self._namings.declare(name, namings, keys.shape[1])
        return keys

    def _coded(self, table: Table) -> Ints:
        """Return a table's distinct keys as codes."""
        return Members(self._codes(table.keys)).deduplicated().keys

    def _codes(self, columns: Sequence[Keys]) -> Ints:
        """Turn columns of labels into codes."""
        code = self.ev.strings.code
        return np.column_stack([np.array(list(map(code, keys.labels)), np.int64)[keys.codes] for keys in columns])

    def values(self, statement: Declaration, domain: Domain, given: Given | Node | None) -> Array:
        """Return a parameter's values, from its text, its file or the given data."""
        name, body = statement.name.value, given or statement.body
        if name in self.replay.params:
            values = self.replay.values(name, domain.keys)
            return self._filled(values, statement, domain, "the data") if values.dtype == np.float64 else values
        if isinstance(body, Node):
            return self._written(body, domain, name)
        if body is None and statement.default is None and len(domain.keys):
            raise ModelError(
                f"the parameter '{name}' has no value yet", hint=_SUPPLY + (" or --set" if not domain.widths else "")
            )
        if body is None:
            return self._filled(np.full(len(domain.keys), np.nan), statement, domain, "")
        namings = self._namings.of_domain(statement.domain, domain.widths)
        axes = [Axis(each, partial(self._labels, codes)) for each, codes in zip(namings, domain.keys.T, strict=True)]
        if isinstance(body, FileSource):
            request = Request(name, axes, body.keys, body.columns, body.decimal)
            with self._sources.reading(body):
                read = self._sources.values(
                    body, request, len(domain.keys), self._drops.spare_rows(body, statement.domain, domain)
                )
                if isinstance(read, Table):
                    return self._keyed(read, statement, domain)
                return self._filled(read, statement, domain, body.path)
        from rocc.frontend.data import objects

        if (
            isinstance(body.value, str)
            and not axes
            and isinstance(statement.body, Node)
            and statement.body.kind == "string"
        ):
            return np.array([[self.ev.strings.code(body.value)]])
        found = objects.values(body, Request(name, axes), len(domain.widths), self.warn(statement.name))
        if isinstance(found, Table):
            return self._keyed(found, statement, domain)
        if found.ndim:
            self._check_shape(np.indices(found.shape).reshape(found.ndim, -1).T, domain, name)
        elif domain.widths:
            raise ModelError(f"'{name}' in {body.source} is a single number, but it needs one for each index")
        values = found.reshape(-1).copy()
        return self._filled(values, statement, domain, f"'{name}' in {body.source}")

    def _labels(self, codes: Ints) -> list[Label]:
        """List the distinct labels of a column of codes, in order."""
        return self.ev.strings.labels(codes[np.sort(distinct(codes)[0])])

    def _written(self, body: Node, domain: Domain, name: str) -> Array:
        """Evaluate a parameter that the model's text defines."""
        ev = self.ev
        if body.kind not in ("list", "table"):
            is_matrix = any(part.calls("inv") for part in body.walk()) and domain.widths
            frame = domain.frame.bind({EACH: domain.keys}) if is_matrix else domain.frame
            value = ev.data(ev.value(body, frame), body, frame, "a parameter")
            if value.dtype == np.bool_:
                ev.numeric(value, body, domain.frame)
            return value
        with located(body.span):
            _, paths, values = self._nested(body, Frame())
            order = np.lexsort(paths.T[::-1])
            self._check_shape(paths[order], domain, name)
        return values[order]

    def _nested(self, node: Node, frame: Frame) -> tuple[Ints, Ints, Array]:
        """For each value in a list: its row of `frame`, numbers that order it at each level, and the value."""
        ev = self.ev
        if node.kind == "table" or (node.kind == "list" and all(child.kind == "number" for child in node.children)):
            table = node.value if node.kind == "table" else np.array([child.value for child in node.children])
            paths = np.tile(np.indices(table.shape).reshape(table.ndim, -1).T, (frame.size, 1))
            return np.repeat(np.arange(frame.size), table.size), paths, np.tile(table.reshape(-1), frame.size)
        if node.kind != "list":
            value = ev.data(ev.value(node, frame), node, frame, "a parameter")
            return np.arange(frame.size), np.zeros((frame.size, 0), np.int64), value
        owners, levels, parts, offset = [NO_INTS], list[Ints](), [], 0
        for child in node.children:
            parent, inner, body = generators.each(ev, child, frame)
            owner, paths, values = self._nested(body, inner)
            if levels and len(paths) and paths.shape[1] + 1 != levels[0].shape[1]:
                raise ModelError("this item is not nested as deeply as the others", child.span)
            if len(paths):
                owners.append(parent[owner])
                levels.append(np.column_stack([offset + owner, paths]))
                parts.append((values, body, inner.take(owner)))
            offset += inner.size
        if not parts:
            return NO_INTS, np.zeros((0, 1), np.int64), NO_FLOATS
        return np.concatenate(owners), np.vstack(levels), ev.data(ev.join(parts), node, frame)

    def _check_shape(self, paths: Ints, domain: Domain, name: str) -> None:
        """A list has one level for each entry of the domain, and each of its parts the length that the domain has."""
        levels, entries = paths.shape[1], len(domain.widths)
        if not len(paths) and not len(domain.keys):
            return
        if not entries:
            raise ModelError(f"'{name}' is a single value, but is given a list", hint=f"give it a domain: {name}[1..n]")
        if levels != entries and len(paths):
            hint = "a list has one level of brackets for each entry of the domain"
            raise ModelError(
                f"the list for '{name}' is nested {levels} deep, but its domain needs {entries}", hint=hint
            )
        ends, outer = (
            np.cumsum([0, *domain.widths]),
            (np.zeros(len(paths), np.int64), np.zeros(len(domain.keys), np.int64)),
        )
        for level in range(entries):
            new = _breaks(paths[:, : level + 1]), _breaks(domain.keys[:, : ends[level + 1]])
            groups = int(max(outer[0].max(initial=0), outer[1].max(initial=0))) + 1
            have, need = (np.bincount(group[first], minlength=groups) for group, first in zip(outer, new, strict=True))
            if (have != need).any():
                group = int((have != need).argmax())
                key = domain.keys[np.searchsorted(outer[1], group), : ends[level]] if level else NO_INTS
                where = f"{name}[{self.ev.strings.show(key)}, ...]" if level else f"'{name}'"
                raise ModelError(f"the list for {where} has {have[group]} items, but its domain has {need[group]}")
            outer = np.cumsum(new[0]) - 1, np.cumsum(new[1]) - 1

    def _keyed(self, table: Table, statement: Declaration, domain: Domain) -> Floats:
        """Match a table's records to the domain's keys."""
        name, strings = statement.name.value, self.ev.strings
        columns = [_matched(keys, known, strings) for keys, known in zip(table.keys, domain.keys.T, strict=True)]
        keys = np.column_stack([np.zeros((len(table.values), 0), np.int64), *columns])
        position, blank = Index(domain.keys).find(keys), np.isnan(table.values)
        if (unknown := (position < 0) & ~blank & ~self._is_dropped(table, statement, domain)).any():
            record = int(unknown.argmax())
            more = f"; nor are {unknown.sum() - 1} more" if unknown.sum() > 1 else ""
            message = f"{table.where(record)}: this key is not in the domain of '{name}'{more}"
            raise ModelError(message, hint=_remedy(table, record, keys[record], domain, strings))
        inside = np.flatnonzero(position >= 0)
        if np.bincount(position[inside]).max(initial=0) > 1:
            first, number = distinct(position[inside])
            again = int((~flags(first, len(inside))).argmax())
            earlier = table.place(int(inside[first[number[again]]])).rsplit(", ", 1)[1]
            raise ModelError(
                f"{table.where(int(inside[again]))}: duplicate; {earlier} has a value for it too", hint="keep one"
            )
        if statement.default is None and blank[inside].any():
            message = f"{table.where(int(inside[blank[inside].argmax()]))}: the cell is empty"
            raise ModelError(message, hint=_GAP)
        values = np.full(len(domain.keys), np.nan)
        values[position[inside]] = table.values[inside]
        return self._filled(values, statement, domain, table.name)

    def _is_dropped(self, table: Table, statement: Declaration, domain: Domain) -> Bools:
        """The records of members that a set of the domain drops."""
        found = np.zeros(len(table.values), np.bool_)
        for drop, indices in self._drops.placed(statement.domain, domain):
            pairs = zip(indices, drop.keys.T, strict=True)
            codes = [_matched(table.keys[at], known, self.ev.strings) for at, known in pairs]
            found |= Index(drop.keys).find(np.column_stack(codes)) >= 0
        return found

    def _is_observed(self, statement: Declaration, domain: Domain, element: int) -> bool:
        """Whether an element is an observation, which no default should stand in for."""
        from rocc.frontend.data.histories import names_time

        namings = self._namings.of_domain(statement.domain, domain.widths)
        words = [word for naming in namings for tier in naming for word in tier]
        return any(map(names_time, words)) or any(map(is_date, self.ev.strings.labels(domain.keys[element])))

    def _filled(self, values: Floats, statement: Declaration, domain: Domain, source: str) -> Floats:
        """Give missing values their default, or refuse them."""
        missing = np.flatnonzero(np.isnan(values))
        if statement.default is not None:
            self.defaulted[statement.name.value] = missing
            values[missing] = self.ev.numbers(statement.default, domain.frame.take(missing), "a default")
        elif len(missing):
            key = f"[{self.ev.strings.show(domain.keys[missing[0]])}]" if domain.widths else ""
            more = f", nor for {len(missing) - 1} more" if len(missing) > 1 else ""
            remedy = "write 'default 0' before the ';'"
            if self._is_observed(statement, domain, int(missing[0])):
                remedy = "take it out of the set; 'drop gaps' after a set's file leaves out rows with an empty cell"
            hint = f"add what is missing, or {remedy}"
            raise ModelError(f"{source} has no value for {statement.name.value}{key}{more}", hint=hint)
        return values


def _breaks(keys: Ints) -> Array:
    """Mark the rows whose key differs from the one before."""
    return np.asarray(np.logical_or.reduce([np.arange(len(keys)) == 0, *map(changes, keys.T)]))


def _matched(keys: Keys, known: Ints, strings: Strings) -> Ints:
    """The codes of a column of labels; where one is not `known` as written, of the known label that means the same."""
    codes = np.array([strings.code(label) for label in keys.labels], np.int64)
    stray = np.flatnonzero(~np.isin(codes, known))
    if len(stray):
        known = unique(known)
        meanings: dict[Label, int | None] = {}
        for meaning, code in zip(spellings(strings.labels(known)), known.tolist(), strict=True):
            meanings[meaning] = None if meaning in meanings else code
        meant = spellings(keys.labels, keys.mark)
        for at in stray.tolist():
            codes[at] = codes[at] if (code := meanings.get(meant[at])) is None else code
    return np.asarray(codes[keys.codes])


def _remedy(table: Table, record: int, key: Ints, domain: Domain, strings: Strings) -> str:
    """Suggest what to do about a record whose key is not in the domain."""
    if table.across is None and Index(domain.keys).find(key[None, ::-1])[0] >= 0:
        return 'it would be the other way round; name the key columns in the domain\'s order with key "a", "b"'
    for index, (keys, code, known) in enumerate(zip(table.keys, key.tolist(), domain.keys.T, strict=True)):
        if code not in known and index == table.across:
            wanted = strings.labels(unique(known)[: _LISTED + 1])
            listed = ", ".join(f'"{label}"' for label in wanted[:_LISTED]) + (", ..." if len(wanted) > _LISTED else "")
            return f"add the label to the set, or take only some columns: write column {listed} after the file's name"
        if code not in known:
            label = keys.at(record)
            if looks_like_date(label):
                return "if day and month are the trouble, write dates as 2024-01-31 everywhere"
            close = suggest(label, map(str, strings.labels(unique(known)[:2000]))) if isinstance(label, str) else None
            return close or "remove the row, or add the label to the set"
    return "each label is known, but not this combination; remove the row, or add it to the set"
