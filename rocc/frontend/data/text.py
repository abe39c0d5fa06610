"""The one place where users' files become text, whatever they were saved with."""

from __future__ import annotations

import codecs
import stat
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from rocc.errors import ModelError, suggest

Warn: TypeAlias = Callable[[str, str | None], None]  # takes a message and a hint

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = -1) -> bytes:
    """A file's bytes, or the first `most` of them."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode) or stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
            raise ModelError(f"cannot read {path}: it is a {'folder' if stat.S_ISDIR(mode) else 'device'}, not a file")
        with open(path, "rb") as file:
            return file.read(most)
    except FileNotFoundError:
        siblings = [other.name for other in path.parent.glob("*")]
        raise ModelError(f"cannot read {path}: no such file", hint=suggest(path.name, siblings)) from None
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def decode(raw: bytes, name: str, warn: Warn) -> str:
    """The text in `raw`, with Unix line ends and composed accents."""
    encoding = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = _legacy(raw, name, encoding, raw.count(b"\n", 0, error.start) + 1, warn)
    if "\0" in text.rstrip("\0"):
        raise ModelError(f"{name} is not a text file", hint="save it as UTF-8 text")
    return normalise(text)


def normalise(text: str) -> str:
    """Give text one kind of line end and one Unicode form."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _legacy(raw: bytes, name: str, marked: str | None, line: int, warn: Warn) -> str:
    """Decode text that is not UTF-8 as Windows-1252, with a warning, or refuse it."""
    try:
        text = None if marked or b"\0" in raw else raw.decode("cp1252")
    except UnicodeDecodeError:
        text = None
    if text is None:
        raise ModelError(f"{name}, line {line}: this is not text in a known encoding", hint="save the file as UTF-8")
    warn(
        f"{name} is not UTF-8 (see line {line}), so it was read as Windows-1252",
        "if letters look wrong, save it as UTF-8",
    )
    return text
