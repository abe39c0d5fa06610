"""Standard streams whose failure does not stop a command, so that its files and its exit code are still right."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from typing import Any, TextIO


class Guarded:
    """Passes text on until the stream fails, and then drops it."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.error: OSError | None = None

    def write(self, text: str) -> int:
        """Write text, unless the stream has failed."""
        self._attempt(lambda stream: stream.write(text))
        return len(text)

    def flush(self) -> None:
        """Flush the stream, unless it has failed."""
        self._attempt(lambda stream: stream.flush())

    def isatty(self) -> bool:
        """Whether the stream is a terminal."""
        return self._stream is not None and self._stream.isatty()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, step: Callable[[TextIO], object]) -> None:
        """Run a step on the stream. After a failure, keep the error and discard all further output."""
        if self._stream is None or self.error:
            return
        try:
            step(self._stream)
        except OSError as error:
            self.error = error
            # What is left in the buffer would fail again when Python exits.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
