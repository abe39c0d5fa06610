"""The values that a sweep tries, from `--set` or from Python."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from rocc.api.inputs import Inputs, typed
from rocc.api.keywords import declared
from rocc.errors import ModelError, Span, suggest
from rocc.frontend.data.objects import Given
from rocc.frontend.elaborate import options
from rocc.frontend.syntax.tree import Broken, Declaration, Node

Axes: TypeAlias = dict[str, list[tuple[Any, Given | Node]]]  # for each name, its values as shown and as given

POINTS = 100_000  # the most of one sweep

_SPELT = 40  # characters of a list that stands for itself in the table; other data is numbered


def of_command(inputs: Inputs, assignments: Sequence[str], may_be_empty: bool = False) -> Axes:
    """Read the axes of a sweep from `--set`. Each assignment is `name=a,b,...`."""
    known, axes = _declared(inputs), Axes()
    if not assignments and not may_be_empty:
        raise ModelError("a sweep needs values to try", hint="add --set name=1,2,4")
    for name, value in map(options.setting, assignments):
        _check_name(name, known, value.span)
        is_set = name in known and known[name].kind == "set"
        for node in value.children if value.kind == "tuple" else [value]:
            axes.setdefault(name, []).extend([(node.span.text, node)] if is_set else _values(node))
    return axes


def of_call(inputs: Inputs, params: Mapping[str, Any], may_be_empty: bool = False) -> Axes:
    """The keywords that hold values to try. The others are fixed."""
    known, axes = _declared(inputs), Axes()
    for name, value in params.items():
        if name == "max_size" and name not in known:
            continue
        _check_name(name, known, None)
        is_table = name in known and (known[name].kind == "set" or bool(known[name].domain))
        if not _holds_values(value, is_table):
            continue
        if not 0 < len(values := list(itertools.islice(value, POINTS + 1))) <= POINTS:
            raise ModelError(f"'{name}' needs from 1 to {POINTS:,} values to try")
        if is_table and not any(isinstance(each, Iterable) and not isinstance(each, str) for each in values):
            hint = f"a list holds the values to try, so write {name}=[[...]] for one list"
            raise ModelError(f"each value of '{name}' is a list or a table", hint=hint)
        axes[name] = [(_shown(each, at), Given(each, "the call")) for at, each in enumerate(values, 1)]
    if not axes and not may_be_empty:
        raise ModelError("a sweep needs values to try", hint="pass name=[1, 2, 4]")
    return axes


def _declared(inputs: Inputs) -> dict[str, Declaration]:
    """Return the names that a model declares, or raise its first syntax error."""
    if broken := next((s for s in inputs.statements() if isinstance(s, Broken)), None):
        raise broken.error
    return declared(inputs)


def _check_name(name: str, known: Mapping[str, Declaration], span: Span | None) -> None:
    """Refuse a name that is no parameter, set or option."""
    if name not in known and name not in options.NAMES:
        hint = suggest(name, [*known, *options.NAMES])
        raise ModelError(f"'{name}' is no parameter, set or option of this model", span, hint)


def _holds_values(value: Any, is_table: bool) -> bool:
    """Whether a keyword gives several values to try, and not one."""
    if is_table:
        return isinstance(value, list | tuple)
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0


def _shown(value: Any, position: int) -> Any:
    """Return a setting as JSON can hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float | str):
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value
    is_short = isinstance(value, list | tuple | range) and len(str(value)) <= _SPELT
    return str(value) if is_short else f"#{position}"


def _values(node: Node) -> list[tuple[Any, Node]]:
    """List the values of a range, a tuple or a single expression, each with its text."""
    if node.kind == "range" and all(end.kind == "number" and end.value % 1 == 0 for end in node.children):
        low, high = (int(end.value) for end in node.children)
        if not 0 <= high - low < POINTS:
            raise ModelError(f"a range to sweep has from 1 to {POINTS:,} values", node.span)
        return [(value, Node("number", node.span, float(value))) for value in range(low, high + 1)]
    return [(typed(node.span.text) if node.kind == "number" and node.span.text[0] != "(" else node.span.text, node)]
