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
    """Write a `.rom` model with CSV data from files of other tools, as `rocc import` does.

    Args:
        *files: One MPS or LP file; or the core, time and stoch files of SMPS.
        output: The model to write; by default it is named like the first file.
        vary: The share by which each fractional coefficient of an inequality may be off, such as 0.02.
        force: Whether to overwrite files that exist.
        max_size: The size limit. A file may have four times as many bytes.

    Returns:
        A report of what was written.

    Example:
        ```python
        rocc.load("models/knapsack.rom").write("packed.mps")
        print(rocc.import_model("packed.mps", output="packed.rom"))
        ```
    """
    if not files:
        raise ModelError("import_model needs a file to read")
    if vary is not None and not (isinstance(vary, numbers.Real) and 0 <= float(vary) < math.inf):
        raise ModelError(f"vary is a share of at least 0, such as 0.02, not {vary!r}")
    model, most = None if output is None else as_path(output), integer_argument("max_size", max_size, 1) or limits.SIZE
    return imports.import_model(list(map(as_path, files)), model, vary, force, most)
