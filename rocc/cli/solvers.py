"""`rocc solvers`."""

from __future__ import annotations

import json
from argparse import Namespace
from importlib import metadata
from typing import Any

from rocc.conic.program import KINDS
from rocc.results.text import columns
from rocc.solvers.registry import BACKENDS, Backend


def run(options: Namespace) -> int:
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
    print(json.dumps({"format": 1, "solvers": found}) if options.json else "\n".join(columns(rows)))
    return 0


def _described(backend: Backend) -> dict[str, Any]:
    try:
        version = metadata.version("rocc" if backend.name == "outer" else backend.package)
    except metadata.PackageNotFoundError:
        version = None
    remedy, whole = backend.missing(), backend.integer_cones
    found = {"name": backend.name, "version": version, "available": remedy is None, "remedy": remedy}
    return found | {
        "cones": ["linear", *(KINDS[kind] for kind in backend.cones)],
        "integer_cones": [] if whole is None else ["linear", *(KINDS[kind] for kind in whole)],
    }
