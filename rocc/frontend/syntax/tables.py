"""The parser's tables. They take long to build, so they are kept in the user's cache, as JSON under a checksum."""

from __future__ import annotations

import contextlib
import json
import os
import zlib
from pathlib import Path
from typing import Any

import lark
from lark.grammar import Rule
from lark.lexer import TerminalDef

from rocc.backend.formats.files import replacing
from rocc.errors import ModelError

_OPTIONS: dict[str, Any] = {
    "parser": "lalr",
    "lexer": "basic",
    "start": ["statement", "value", "law"],
    "keep_all_tokens": True,
}


def load(actions: object) -> lark.Lark:
    """The parser. Tables that are missing or damaged are rebuilt without comment."""
    shipped = Path(__file__).with_name("rom.lark")
    grammar = (shipped if shipped.exists() else Path(__file__).parents[3] / "grammar/rom.lark").read_text("utf-8")
    identity = zlib.crc32(f"{grammar} {_OPTIONS} {lark.__version__}".encode())
    text = _cached(identity)
    if text is None:
        text = _built(grammar)
        _store(identity, text)
    tables = json.loads(text, object_hook=_with_integer_keys)
    tables["data"]["options"]["transformer"] = actions
    return lark.Lark.load(tables)


def _built(grammar: str) -> bytes:
    """Build the tables from the grammar, as JSON."""
    data, memo = lark.Lark(grammar, **_OPTIONS).memo_serialize([TerminalDef, Rule])
    return json.dumps({"data": data, "memo": memo}, separators=(",", ":")).encode()


def _with_integer_keys(table: dict[str, Any]) -> dict[Any, Any]:
    """Restore the integer keys that JSON made text."""
    return dict(zip(map(int, table), table.values(), strict=True)) if next(iter(table), "").isdigit() else table


def _path(identity: int) -> Path:
    """Return the path of the cached tables."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rocc" / f"parser-{identity:08x}.json"


def _checksum(identity: int, text: bytes) -> bytes:
    """Return the checksum that heads the cached file."""
    return b"%08x" % zlib.crc32(text, identity)


def _cached(identity: int) -> bytes | None:
    """Read the cached tables, if they are intact."""
    with contextlib.suppress(OSError, RuntimeError):
        checksum, _, text = _path(identity).read_bytes().partition(b"\n")
        if checksum == _checksum(identity, text):
            return text
    return None


def _store(identity: int, text: bytes) -> None:
    """Cache the tables, if that can be done."""
    with contextlib.suppress(OSError, RuntimeError, ModelError):
        path = _path(identity)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(_checksum(identity, text) + b"\n" + text)
