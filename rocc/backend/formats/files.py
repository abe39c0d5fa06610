"""Write a file whole or not at all."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from rocc.common.signals import terminable
from rocc.errors import ModelError


def check_writable(path: Path) -> None:
    """Refuse a path before the work that would fill it is done."""
    if os.path.isdir(path):
        raise ModelError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(path.parent):
        raise ModelError(f"cannot write {path}: the folder {path.parent} does not exist")
    try:
        if not _is_stream(path):
            draft = _draft(Path(os.path.realpath(path)))
            with _removed(draft):
                draft.touch(exist_ok=False)
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}") from None


def _is_stream(path: Path) -> bool:
    """Whether it is a pipe or a device, which is written to, not replaced."""
    try:
        return not stat.S_ISREG(path.stat().st_mode)
    except FileNotFoundError:
        return False


def _draft(target: Path) -> Path:
    """Return an unused temporary path beside the target."""
    return target.with_name(f".rocc-{os.urandom(6).hex()}.tmp")


@contextmanager
def _removed(draft: Path) -> Iterator[None]:
    """Leave no draft behind, even if a signal ends the process."""
    with terminable():
        try:
            yield
        finally:
            if os.path.exists(draft):
                draft.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. A link is followed, and permissions are kept."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = _draft(target)
    try:
        if _is_stream(path):
            with open(path, "wb") as file:
                yield file
            return
        with _removed(draft):
            with open(draft, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}") from None


def write_text(path: Path, chunks: Iterable[str]) -> None:
    """Write UTF-8. A name that ends in .gz is compressed, with no time or name in its header."""
    with replacing(path) as file:
        encoded = (chunk.encode("utf-8", "replace") for chunk in chunks)
        if path.suffix.lower() != ".gz":
            file.writelines(encoded)
            return
        import gzip

        with gzip.GzipFile("", "wb", 4, file, mtime=0) as packed:
            packed.writelines(encoded)
