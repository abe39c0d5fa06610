"""Packages that only some features need."""

from __future__ import annotations

import importlib

from rocc.errors import ModelError


def require(package: str, feature: str) -> None:
    try:
        importlib.import_module(package)
    except ImportError:
        raise ModelError(f"{feature} needs the {package} package", hint=f"pip install {package}") from None
