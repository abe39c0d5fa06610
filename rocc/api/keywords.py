"""Keywords that mix a model's data with how to solve it. Where a model declares the name, it is data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

from rocc.api.arguments import SOLVING, check_solving, integer_argument
from rocc.api.inputs import Inputs, typed
from rocc.backend.solvers.base import Setting
from rocc.frontend.syntax.tree import Declaration


class SolverKeywords(TypedDict, total=False):
    """What `LoadedModel.solve` takes."""

    solver: str
    time_limit: float | None
    gap: float | None
    verbose: bool
    options: Mapping[str, Setting]
    bracket: bool
    jobs: int | None
    cluster: str | None
    audit: bool


class Sorted(NamedTuple):
    """A caller's keywords, sorted by what they are for."""

    params: dict[str, Any]
    solving: SolverKeywords
    jobs: int | None  # solves at a time
    cluster: str | None


def declared(inputs: Inputs) -> dict[str, Declaration]:
    """The sets and parameters."""
    return {s.name.value: s for s in inputs.statements() if isinstance(s, Declaration) and s.kind in ("set", "param")}


def split(read: Sequence[Inputs], keywords: Mapping[str, Any]) -> Sorted:
    """Sort keywords into data, options and parallelism.

    Solves run one at a time unless asked: other processes need a script to guard its top level.
    """
    params, taken = dict(keywords), {name for inputs in read for name in declared(inputs)}
    own: Any = {name: params.pop(name) for name in SOLVING if name in params and name not in taken}
    check_solving(own)
    jobs, cluster = integer_argument("jobs", own.pop("jobs", 1), 0), own.pop("cluster", None)
    return Sorted(params, own | {"jobs": 1}, jobs, cluster)


def given(inputs: Inputs, params: Mapping[str, Any]) -> Inputs:
    """Return the inputs with these parameters given, as the keywords of `load` give them."""
    if not params:
        return inputs
    from rocc.frontend.data.objects import Given

    params = dict(params)
    if "max_size" in params and "max_size" not in declared(inputs):
        size = params.pop("max_size")
        size = integer_argument("max_size", typed(size) if isinstance(size, str) else size, 1)
        inputs = inputs._replace(max_size=size or inputs.max_size)
    kept = {name: list(value) if isinstance(value, Iterator) else value for name, value in params.items()}
    return inputs.overridden({name: Given(value, "the call") for name, value in kept.items()})
