"""Settings for a process that is all ours. They shorten the start, which is most of a small solve."""

from __future__ import annotations

import gc
import importlib.util
import sys


def prepare() -> None:
    gc.set_threshold(200_000, 20, 50)  # imports make many objects and no garbage
    import numpy

    # SciPy names all of NumPy's subpackages as it loads, which would import them.
    for name in ("f2py", "testing", "polynomial"):
        if f"numpy.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
    # Once a large block is freed, glibc reuses the memory of smaller ones and does not map each afresh.
    numpy.empty(30 << 20, numpy.uint8)
