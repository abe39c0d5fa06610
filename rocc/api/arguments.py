"""Checks on what a Python caller passes, which on the command line the flags make."""

from __future__ import annotations

import numbers
import os
from pathlib import Path
from typing import Any

from rocc.api.extras import require
from rocc.errors import ModelError
from rocc.formats.files import check_writable


def whole_number(name: str, value: Any, least: int) -> int | None:
    if value is None:
        return None
    is_whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    if not is_whole or value < least:
        raise ModelError(f"{name} is a whole number of at least {least}, not {value!r}")
    return int(value)


def as_path(path: object) -> Path:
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
