"""Checks on what a Python caller passes, which on the command line the flags make."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rocc.api.extras import require
from rocc.api.solvers import check_name
from rocc.backend.formats.files import check_writable
from rocc.errors import ModelError, suggest

_SWITCH, _AMOUNT = ((numbers.Integral, np.bool_), "True or False"), ((numbers.Real,), "a number of at least 0")
_SOLVING: dict[str, tuple[tuple[type, ...], str]] = {
    "solver": ((str,), "the name of a solver"),
    "time_limit": _AMOUNT,
    "gap": _AMOUNT,
    "verbose": _SWITCH,
    "options": ((Mapping,), "a dict of the solver's options"),
    "bracket": _SWITCH,
    "jobs": ((numbers.Real,), "a whole number of at least 0"),
    "cluster": ((object,), "the address of a Dask scheduler"),
    "audit": _SWITCH,
}
SOLVING = tuple(_SOLVING)


def integer_argument(name: str, value: Any, least: int) -> int | None:
    """Return an argument as an integer, or refuse one that is fractional or below `least`."""
    if value is None:
        return None
    is_integer = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    if not is_integer or value < least:
        raise ModelError(f"{name} is a whole number of at least {least}, not {value!r}")
    return int(value)


def check_solving(keywords: Mapping[str, Any]) -> None:
    """The one check of the keywords that say how to solve."""
    for name, value in keywords.items():
        if name not in _SOLVING:
            raise ModelError(f"'{name}' is no keyword of a solve", hint=suggest(name, _SOLVING))
        kinds, meaning = _SOLVING[name]
        is_fit = isinstance(value, kinds) and (not isinstance(value, numbers.Real) or float(value) >= 0)
        if not is_fit and (value is not None or name == "solver"):
            raise ModelError(f"{name} is {meaning}, not {value!r}")
    integer_argument("jobs", keywords.get("jobs"), 0)
    check_name(keywords.get("solver", "auto"))


def as_path(path: object) -> Path:
    """Return an argument as a path, or refuse it."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"expected the path of a file, not {type(path).__name__}")
    return Path(path)


def check_picture(path: str | os.PathLike[str] | None) -> None:
    """Refuse a picture that could not be drawn, or not be written to this path."""
    if path is not None:
        check_writable(path := as_path(path))
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise ModelError(f"cannot tell a picture format from the name {path}", hint="end it in .png, .svg or .pdf")
    require("matplotlib", "a plot")
