"""Settings for a process that is all ours. They shorten the start, which is most of a small solve."""

from __future__ import annotations

import atexit
import gc
import importlib.util
import os
import sys
import threading
from contextlib import suppress
from types import ModuleType
from typing import Any


class _UnloadedMasks(ModuleType):
    """Stands for `numpy.ma`, which `numpy.unique` would load only to ask whether an array is masked."""

    def is_masked(self, array: object) -> bool:
        """Whether an array is masked, without importing `numpy.ma` to find out."""
        return "numpy.ma" in sys.modules and bool(sys.modules["numpy.ma"].is_masked(array))

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("numpy.ma"), name)


class _UnloadedSecrets(ModuleType):
    """Stands for `secrets` while `numpy.random` loads, which takes one function from it and OpenSSL with that."""

    def randbits(self, count: int) -> int:
        """Return random bits, without importing `secrets`."""
        return int.from_bytes(os.urandom(-(-count // 8))) >> (-count % 8)


def _defer(name: str) -> ModuleType | None:
    """Load a module only when it is first used."""
    if name in sys.modules or not (spec := importlib.util.find_spec(name)) or not spec.loader:
        return None
    spec.loader = importlib.util.LazyLoader(spec.loader)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def prepare() -> None:
    """Tune the garbage collector and put off imports that are seldom needed."""
    gc.set_threshold(200_000, 20, 50)  # imports make many objects and no garbage
    import numpy

    if "secrets" not in sys.modules:
        sys.modules["secrets"] = _UnloadedSecrets("secrets")
        try:
            import numpy.random
        finally:
            del sys.modules["secrets"]
    # SciPy names all of NumPy's subpackages as it loads, which would import them.
    for name in ("f2py", "testing", "polynomial"):
        if (module := _defer(f"numpy.{name}")) is not None:
            setattr(numpy, name, module)
    if "numpy.ma" not in sys.modules:
        vars(numpy)["ma"] = _UnloadedMasks("numpy.ma")
    # Once a large block is freed, glibc reuses the memory of smaller ones and does not map each afresh.
    numpy.empty(30 << 20, numpy.uint8)


def leave(code: int) -> None:
    """End the process. If nothing else runs, its modules need not be taken apart one by one."""
    if threading.active_count() == 1 and "multiprocessing" not in sys.modules:
        atexit._run_exitfuncs()  # noqa: SLF001
        with suppress(OSError, ValueError, AttributeError):  # a stream may be closed, or missing
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(code)
    gc.freeze()  # spares a collection at exit
    sys.exit(code)
