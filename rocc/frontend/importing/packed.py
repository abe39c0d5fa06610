"""The text of a file to import, which may be compressed."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from rocc.common import limits
from rocc.errors import ModelError, Source
from rocc.frontend.data.text import Warn, decode, read_bytes

_PACKERS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_ENDING = re.compile(r"\.(?:gz|bz2|xz)$", re.IGNORECASE)
_COMMENT = re.compile(rb"(?:\A|(?<=[\r\n]))[*\\][^\r\n]*")


def unpacked_name(path: Path) -> Path:
    """Return a file's name without the ending of its compression."""
    return Path(_ENDING.sub("", path.name))


def read_source(path: Path, warn: Warn) -> Source:
    """Read and unpack a file. Comment lines may be in any encoding."""
    most = limits.most("bytes")
    raw = read_bytes(path, most + 1)
    if len(raw) <= most and (opener := next((each for mark, each in _PACKERS.items() if raw.startswith(mark)), None)):
        try:
            with opener(io.BytesIO(raw)) as file:
                raw = file.read(most + 1)
        except (OSError, EOFError, zlib.error, lzma.LZMAError):
            raise ModelError(f"cannot unpack {path}: it is damaged or cut off") from None
    if len(raw) > most:
        hint = "raise the limit with --max-size, which allows 4 bytes for each unit"
        raise ModelError(f"{path} is too large: it holds more than the limit of {most:,} bytes", hint=hint)
    if not raw.isascii() and b"\0" not in raw:  # UTF-16 has zeros
        raw = _COMMENT.sub(lambda comment: comment[0].decode("ascii", "ignore").encode(), raw)
    return Source(str(path), decode(raw, str(path), warn))
