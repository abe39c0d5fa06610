"""rocc: a compiler for optimization under uncertainty. The names in `__all__` are its whole public interface."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from rocc.errors import Error, ModelError, SolverError

if TYPE_CHECKING:
    from rocc.api.checks import check, test
    from rocc.api.conversion import import_model
    from rocc.api.model import load, loads
    from rocc.api.solvers import available_solvers
    from rocc.api.sweeps import sweep
    from rocc.api.validation import validate
    from rocc.model.uncertainty.deviations import deviations

__all__ = [
    "Error",
    "ModelError",
    "SolverError",
    "available_solvers",
    "check",
    "deviations",
    "import_model",
    "load",
    "loads",
    "sweep",
    "test",
    "validate",
]
__version__ = "0.1.0"

_HOMES = {
    "load": "rocc.api.model",
    "loads": "rocc.api.model",
    "sweep": "rocc.api.sweeps",
    "validate": "rocc.api.validation",
    "check": "rocc.api.checks",
    "test": "rocc.api.checks",
    "import_model": "rocc.api.conversion",
    "available_solvers": "rocc.api.solvers",
    "deviations": "rocc.model.uncertainty.deviations",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `rocc --help` does not wait for NumPy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'rocc' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
