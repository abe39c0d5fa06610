"""Keywords that mix a model's data with how to solve it. Where a model declares the name, it is data."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rocc.api.arguments import whole_number
from rocc.api.inputs import Inputs
from rocc.api.model import SolverKeywords
from rocc.api.solvers import check_name
from rocc.data.objects import Given
from rocc.errors import ModelError
from rocc.syntax.tree import Declaration


class Sorted(NamedTuple):
    params: dict[str, Any]
    solving: SolverKeywords
    jobs: int | None  # solves at a time
    cluster: str | None


def declared(inputs: Inputs) -> dict[str, Declaration]:
    """The sets and parameters."""
    return {s.name.value: s for s in inputs.statements() if isinstance(s, Declaration) and s.kind in ("set", "param")}


def split(read: Sequence[Inputs], keywords: Mapping[str, Any]) -> Sorted:
    """Solves run one at a time unless asked: other processes need a script to guard its top level."""
    params, taken = dict(keywords), {name for inputs in read for name in declared(inputs)}
    names = ("solver", "time_limit", "gap", "verbose", "options", "jobs", "cluster", "audit")
    own: Any = {name: params.pop(name) for name in names if name in params and name not in taken}
    jobs, cluster = whole_number("jobs", own.pop("jobs", 1), 0), own.pop("cluster", None)
    check_name(own.get("solver", "auto"))
    for name in ("time_limit", "gap"):
        if own.get(name) is not None and not (isinstance(own[name], numbers.Real) and own[name] >= 0):
            raise ModelError(f"{name} is a number of at least 0, not {own[name]!r}")
    return Sorted(params, own | {"jobs": 1}, jobs, cluster)


def given(inputs: Inputs, params: Mapping[str, Any]) -> Inputs:
    """As the keywords of `load`."""
    params = dict(params)
    if "max_size" in params and "max_size" not in declared(inputs):
        inputs = inputs._replace(max_size=whole_number("max_size", params.pop("max_size"), 1) or inputs.max_size)
    return inputs.overridden({name: Given(value, "the call") for name, value in params.items()})
