"""What the compiler says of a text: the findings of `rocc check`, and the size of each name."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from rocc.api.expectations import later_errors
from rocc.api.inputs import Inputs
from rocc.api.model import LoadedModel
from rocc.common.layout import counted, number
from rocc.errors import Error
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.statements import Elaborator
from rocc.frontend.syntax.tree import Broken, Statement

Extents: TypeAlias = dict[int, str]  # the size of each name in words, by the place where it is declared

_MEMBERS = 6  # shown of a set


class Problem(NamedTuple):
    """An error or a warning, with its place in the text."""

    start: int
    end: int
    severity: str
    message: str


class Progress(NamedTuple):
    """All that is known so far."""

    problems: list[Problem]
    extents: Extents | None = None


def stages(inputs: Inputs) -> Iterator[Progress]:
    """What is known after parsing, after elaborating and after compiling."""
    statements = inputs.statements()
    yield Progress(_problems(inputs, (s.error for s in statements if isinstance(s, Broken))))
    try:
        model = LoadedModel(inputs, statements, quiet=True)
    except Error as error:
        yield Progress(problems := _problems(inputs, [error]))
        yield Progress(problems, _extents(_as_far_as_it_goes(inputs, statements)))
        return
    extents, warnings = _extents(model.elaborated.evaluator), model.elaborated.trace.warnings
    yield Progress(_problems(inputs, warnings), extents)
    errors = later_errors(model)
    with contextlib.suppress(Error), inputs.limited():
        warnings = model.task.compiled.trace.warnings
    yield Progress(_problems(inputs, [*errors, *warnings]), extents)


def _as_far_as_it_goes(inputs: Inputs, statements: list[Statement]) -> Evaluator:
    """Elaborate what can be, and return the evaluator."""
    elaborator = Elaborator(statements, inputs.read, inputs.given)
    with contextlib.suppress(Error), inputs.limited():
        elaborator.run()
    return elaborator.ev


def _problems(inputs: Inputs, errors: Iterable[Error]) -> list[Problem]:
    """Turn errors and warnings into problems."""
    found = []
    for error in (each for first in errors for each in (first, *first.others)):
        message, span = error.message + (f"\nhint: {error.hint}" if error.hint else ""), error.span
        if span and span.source is inputs.source:
            found.append(Problem(span.start, span.end, error.severity, message))
        else:
            found.append(Problem(0, 0, error.severity, f"{span}: {message}" if span else message))
    return list(dict.fromkeys(found))


def _extents(ev: Evaluator) -> Extents:
    """Describe the size of each declaration, by its place in the text."""

    def elements(keys: np.ndarray) -> str:
        """Write how many elements a domain has, and its shape."""
        if not keys.shape[1]:
            return "1 element"
        sides = [len(np.unique(column)) for column in keys.T]
        is_grid = len(sides) > 1 and np.prod(sides, dtype=np.float64) == len(keys)
        return counted(len(keys), "element") + (f" ({' × '.join(map(str, sides))})" if is_grid else "")

    found = {statement.span.start: elements(statement.keys) for statement in ev.origins.statements}
    for symbol in ev.scope.symbols.values():
        keys, value, place = symbol.index.keys, symbol.value, symbol.span.start
        if symbol.kind == "set":
            members = [ev.origins.strings.show(key) for key in keys[:_MEMBERS]]
            members = [f"({member})" if symbol.arity > 1 else member for member in members]
            listed = ", ".join(members + (["..."] if len(keys) > _MEMBERS else []))
            found[place] = counted(len(keys), "member") + (f": {listed}" if members else "")
        elif symbol.kind == "param":
            found[place] = elements(keys)
            if isinstance(value, np.ndarray) and value.dtype == np.float64 and value.size:
                least, most = number(value.min()), number(value.max())
                found[place] += f", equal to {least}" if least == most else f", from {least} to {most}"
    return found
