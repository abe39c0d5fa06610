"""The solvers, and which are available."""

from __future__ import annotations

from typing import Any

from rocc.api.reports import Report
from rocc.backend.conic.program import KINDS
from rocc.backend.solvers.backend import Backend
from rocc.backend.solvers.registry import BACKENDS, named
from rocc.common.layout import columns


def check_name(solver: str) -> None:
    """Refuse the name of a solver that rocc does not know."""
    if solver != "auto":
        named(solver)


def available_solvers() -> Report:
    """List the solvers, as `rocc solvers` does.

    Returns:
        A report of each solver, the cones that it takes, and whether it can be used here.

    Example:
        ```python
        print(rocc.available_solvers())
        ```
    """
    found = [_described(backend) for backend in BACKENDS.values()]
    rows = [["solver", "version", "cones", "with integers", "state"]]
    for item in found:
        cones = [", ".join(item[key]) or "no" for key in ("cones", "integer_cones")]
        rows.append(
            [
                item["name"],
                item["version"] or "",
                *cones,
                "available" if item["available"] else f"not available: {item['remedy']}",
            ]
        )
    return Report({"format": 1, "solvers": found}, columns(rows))


def _described(backend: Backend) -> dict[str, Any]:
    """Return one solver's line of the report."""
    from importlib import metadata

    try:
        version = metadata.version("rocc" if backend.stands_on else backend.package)
    except metadata.PackageNotFoundError:
        version = None
    remedy, integer_cones = backend.missing(), backend.integer_cones
    found = {"name": backend.name, "version": version, "available": remedy is None, "remedy": remedy}
    return found | {
        "cones": ["linear", *(KINDS[kind] for kind in backend.cones)],
        "integer_cones": [] if integer_cones is None else ["linear", *(KINDS[kind] for kind in integer_cones)],
    }
