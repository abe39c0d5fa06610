"""Settings for a process that is all ours. They shorten the start, which is most of a small solve."""

from __future__ import annotations

import gc
import importlib.util
import sys
from types import ModuleType
from typing import Any


class _UnloadedMasks(ModuleType):
    """Stands for `numpy.ma`, which `numpy.unique` would load only to ask whether an array is masked."""

    def is_masked(self, array: object) -> bool:
        return "numpy.ma" in sys.modules and bool(sys.modules["numpy.ma"].is_masked(array))

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("numpy.ma"), name)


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
    if "numpy.ma" not in sys.modules:
        vars(numpy)["ma"] = _UnloadedMasks("numpy.ma")
    # Once a large block is freed, glibc reuses the memory of smaller ones and does not map each afresh.
    numpy.empty(30 << 20, numpy.uint8)
