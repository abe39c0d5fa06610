"""Check a model's `expect` statements."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from rocc.algorithms import dispatch
from rocc.api.inputs import Inputs
from rocc.api.keywords import SolverKeywords
from rocc.api.model import LoadedModel
from rocc.api.result import Result
from rocc.backend.solvers.base import Status, exit_code
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS
from rocc.errors import Error, ModelError, located, suggest
from rocc.frontend.data.objects import Given
from rocc.frontend.elaborate import options
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Expect, Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import Formula


class Verdict(NamedTuple):
    """Whether one `expect` statement held. `code` is its exit code."""

    file: str
    line: int
    text: str
    code: int  # as the command's exit code: 0 passed, 1 failed, 2 bad input, 3 the solver failed
    message: str
    seconds: float
    is_error: bool = False  # whether the message is a whole diagnostic, and not a remark


def groups(inputs: Inputs) -> list[list[int]]:
    """The numbers of a file's expectations, grouped by the solve that they share. A file with none has one solve."""
    found: dict[tuple[str, ...], list[int]] = {}
    for at, expect in enumerate(s for s in inputs.statements() if isinstance(s, Expect)):
        found.setdefault(tuple(f"{s.name.value}={s.value.span.text}" for s in expect.settings), []).append(at)
    return list(found.values()) or [[]]


def run(inputs: Inputs, numbers: Sequence[int], keywords: SolverKeywords) -> list[Verdict]:
    """Solve a model and return the verdicts on the `expect` statements with these numbers."""
    started, name = time.perf_counter(), inputs.source.name
    statements = inputs.statements()
    expects = [[s for s in statements if isinstance(s, Expect)][at] for at in numbers]
    is_error = False
    try:
        model = LoadedModel(inputs, statements, quiet=True)
        model = variant(model, expects[0]) if expects else model
        result = model.solve(**keywords)
        verdicts = [_verdict(model, result, expect) for expect in expects] or [_solved(result)]
    except Error as error:
        verdicts, is_error = [(error.exit_code, str(error))] * max(len(expects), 1), True
    places = [(e.name.span.line, " ".join(e.name.span.text.split())) for e in expects] or [(1, "solves to optimality")]
    seconds = (time.perf_counter() - started) / len(places)
    return [Verdict(name, *place, *verdict, seconds, is_error) for place, verdict in zip(places, verdicts, strict=True)]


def errors(inputs: Inputs) -> list[Error]:
    """Return all that is wrong with a model and its expectations, as far as that shows without solving."""
    try:
        model = LoadedModel(inputs)
    except Error as error:
        return [error]
    return later_errors(model)


def later_errors(model: LoadedModel) -> list[Error]:
    """The errors that show only in compiling a model, and in reading its expectations."""
    found = []
    with model.elaborated.inputs.limited():
        try:
            dispatch.check(model.task)
        except Error as error:
            found.append(error)
        for expect in (statement for statement in model.elaborated.statements if isinstance(statement, Expect)):
            try:
                sides(variant(model, expect), expect)
            except Error as error:
                found.append(error)
    return found


def variant(model: LoadedModel, expect: Expect) -> LoadedModel:
    """The model under an expectation's `with`. A parameter's new value may use the old values."""
    given: dict[str, Given | Node] = {}
    ev = model.elaborated.evaluator
    for _, name, value in expect.settings:
        symbol = ev.scope.symbols.get(name.value)
        if not symbol and name.value not in options.NAMES:
            inputs = [s.name for s in ev.scope.symbols.values() if s.kind in ("set", "param")]
            raise ModelError(
                f"'{name.value}' is no parameter, set or option",
                name.span,
                suggest(name.value, [*inputs, *options.NAMES]),
            )
        given[name.value] = value
        if (
            symbol
            and symbol.kind == "param"
            and not symbol.arity
            and getattr(symbol.value, "dtype", None) == np.float64
        ):
            with np.errstate(all="ignore"):
                given[name.value] = Node("number", value.span, float(ev.numbers(value, Frame(), "a parameter")[0]))
    return (
        LoadedModel(model.elaborated.inputs.overridden(given), model.elaborated.statements, quiet=True)
        if given
        else model
    )


def sides(model: LoadedModel, expect: Expect, objective: float = 0.0) -> tuple[list[Affine], float | None]:
    """The sides of a claim and its tolerance, refusing one that could not be checked."""
    claim, ev, goal = expect.claim, model.elaborated.evaluator, model.elaborated.ir.objective
    if claim.kind == "status":
        if claim.value not in get_args(Status):
            raise ModelError(
                f"unknown status '{claim.value}'", claim.span, "choose among " + ", ".join(get_args(Status))
            )
        return [], None
    if claim.kind != "compare" or "!=" in claim.value:
        raise ModelError("expected a comparison by ==, <= or >=, or 'status' and a status", claim.span)
    frame = Frame()
    with np.errstate(all="ignore"), located(claim.span), ev.scope.with_objective(goal and goal.statement, objective):
        found = [ev.affine(side, frame) for side in claim.children]
        within = float(ev.numbers(expect.within, frame, "a tolerance")[0]) if expect.within else None
    if expect.within and within and within < 0:
        raise ModelError("a tolerance cannot be negative", expect.within.span)
    for side, node in zip(found, claim.children, strict=True):
        if ev.columns.is_random(side).any() or ev.columns.has_measure(side):
            raise ModelError(
                "this depends on the random factors", node.span, "expect the objective, or an expression of vars"
            )
    return found, within


def _solved(result: Result) -> tuple[int, str]:
    """Return the exit code and message for a model that is only expected to solve."""
    return exit_code(result.status), f"the status is {result.status}"


def _verdict(model: LoadedModel, result: Result, expect: Expect) -> tuple[int, str]:
    """Return the exit code and message of one `expect` statement."""
    try:
        with model.elaborated.inputs.limited():
            found, within = sides(model, expect, result.objective or 0.0)
    except Error as error:
        return error.exit_code, str(error)
    claim = expect.claim
    if claim.kind == "status":
        return (0 if claim.value == result.status else _solved(result)[0] or 1), _solved(result)[1]
    if result.status != "optimal":
        return _solved(result)
    values = Formula(model.elaborated.ir.columns, Affine.stack(found), result.solved.plan.x, NO_INTS)(np.ones((1, 1)))[
        :, 0
    ].tolist()
    goal = model.elaborated.ir.objective.statement.name if model.elaborated.ir.objective else ""
    solved = [bool(side.varies[0]) or goal in node.names() for side, node in zip(found, claim.children, strict=True)]
    holds = True
    for at, sign in enumerate(claim.value):
        left, right = values[at : at + 2]
        slack = (
            tolerances.TYPED_DIGITS * max(1.0, abs(left if solved[at + 1] and not solved[at] else right))
            if within is None
            else within
        )
        gap = abs(left - right) if sign == "==" else left - right if sign[0] == "<" else right - left
        holds &= gap < 0 if sign in ("<", ">") else gap <= slack
    shown = (
        f"{' '.join(node.span.text.split())} = {value:.10g}"
        for node, value, own in zip(claim.children, values, solved, strict=True)
        if own
    )
    return int(not holds), ", ".join(shown)
