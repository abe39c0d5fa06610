"""`rocc.import_model`."""

from __future__ import annotations

import math
import numbers
import os

from rocc.api import imports
from rocc.api.arguments import as_path, integer_argument
from rocc.api.reports import Report
from rocc.common import limits
from rocc.errors import ModelError


def import_model(
    *files: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    vary: float | None = None,
    force: bool = False,
    max_size: int | None = None,
) -> Report:
    """Write the `.rom` model of an MPS or LP file, or of three SMPS files, as `rocc import` does."""
    if not files:
        raise ModelError("import_model needs a file to read")
    if vary is not None and not (isinstance(vary, numbers.Real) and 0 <= float(vary) < math.inf):
        raise ModelError(f"vary is a share of at least 0, such as 0.02, not {vary!r}")
    model, most = None if output is None else as_path(output), integer_argument("max_size", max_size, 1) or limits.SIZE
    return imports.import_model(list(map(as_path, files)), model, vary, force, most)
