"""Packages that only some features need."""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rocc.errors import ModelError

if TYPE_CHECKING:
    import pandas


def has(package: str) -> bool:
    """Whether a package can be imported."""
    try:
        importlib.import_module(package)
    except ImportError:
        return False
    return True


def require(package: str, feature: str) -> None:
    """Refuse a feature whose package is not installed."""
    if not has(package):
        raise ModelError(f"{feature} needs the {package} package", hint=f"pip install {package}")


def data_frame(
    data: Mapping[str, Any] | Sequence[Sequence[Any]], headings: list[str] | None = None
) -> pandas.DataFrame:
    """Make a pandas frame, or say that pandas is missing."""
    require("pandas", "a frame")
    import pandas

    return pandas.DataFrame(dict(data) if isinstance(data, Mapping) else data, columns=headings)
