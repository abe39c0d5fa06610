"""Data indexed by a factor with finitely many values, such as `price[regime[t], t]`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, flags, unique
from rocc.common.limits import check_size
from rocc.common.origins import TEXT
from rocc.errors import ModelError, Span
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame, Index
from rocc.frontend.elaborate.scope import Symbol, Value
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import LOOKUP


def is_random_index(ev: Evaluator, value: Value) -> bool:
    """Return whether an index depends on the outcome, and on no decision."""
    if not isinstance(value, Affine):
        return False
    value = value.merged()
    return bool(ev.columns.is_random(value).any() and not ev.columns.decided[value.column].any())


def element(ev: Evaluator, symbol: Symbol, indices: Sequence[Value], node: Node, frame: Frame) -> Affine:
    """Return the element of a parameter at some indices, of which at least one is random."""
    if symbol.kind != "param" or symbol.reader or ev.in_facts:
        message = "a fact cannot index data by a factor" if ev.in_facts else "only a param can be indexed by a factor"
        raise ModelError(message, node.span, "use it in a 'let', a constraint or the objective")
    keys, random = list[Ints](), list[tuple[int, Affine]]()
    for value, child in zip(indices, node.children, strict=True):
        if isinstance(value, Affine) and is_random_index(ev, value):
            random.append((sum(key.shape[1] for key in keys), value.merged()))
            value = np.zeros(frame.size)
        keys.append(ev.codes(value, child, frame))
    if (width := sum(key.shape[1] for key in keys)) != symbol.arity:
        raise ModelError(f"'{symbol.name}' takes {symbol.arity} indices, not {width}", node.span)
    found, exists = _looked_up(ev, symbol, np.hstack(keys), random, node.span)
    ev.require(exists, node, frame, f"this is outside the domain of '{symbol.name}' at every outcome")
    return found


def _looked_up(
    ev: Evaluator, symbol: Symbol, keys: Ints, random: Sequence[tuple[int, Affine]], span: Span
) -> tuple[Affine, Bools]:
    """Return the element for each row, and whether it has one. `random` holds the random indices by position."""
    if not random:
        found = symbol.index.find(keys)
        assert not isinstance(symbol.value, Affine)
        return Affine.of(np.append(symbol.value, 0.0)[found]), found >= 0
    (position, index), *rest = random
    labels, count = unique(symbol.index.keys[:, position]), len(keys)
    check_size(count * len(labels), "terms")
    row, label = np.repeat(np.arange(count), len(labels)), np.tile(labels, count)
    keys, value = keys[row], _values_of(ev, index, labels).ravel()
    keys[:, position] = label
    entries, exists = _looked_up(ev, symbol, keys, [(at, each[row]) for at, each in rest], span)
    is_fixed = ~index.varies
    exists &= ~np.isnan(value) & (~is_fixed[row] | (value == index.constant[row]))
    has_entry = flags(row[exists], count)
    made, listed = np.flatnonzero(has_entry & ~is_fixed), exists & ~is_fixed[row]
    owner = np.append(np.arange(len(made)), np.searchsorted(made, row[listed]))
    weights = np.append(np.full(len(made), np.inf), value[listed])
    atoms = ev.columns.atoms(LOOKUP, Affine.stack([index[made], entries[listed]]), owner, len(made), span, weights)
    plain = exists & is_fixed[row]
    return atoms.sum(made, count) + entries[plain].sum(row[plain], count), has_entry


def _values_of(ev: Evaluator, index: Affine, labels: Ints) -> Floats:
    """Return the value that each row's index has where it stands for each label; NaN if it never does."""
    values = np.tile(np.where(labels < TEXT, labels, np.nan), (index.size, 1))
    is_alone = (index.count() == 1)[index.row] & (index.value == 1) & np.isin(index.factor, list(ev.state_names))
    factors, rows = index.factor[is_alone], index.row[is_alone]
    for factor in unique(factors).tolist():
        place = Index(ev.state_names[factor][:, None]).find(labels[:, None])
        values[rows[factors == factor]] = np.where(place >= 0, place + 1, np.nan)
    return values
