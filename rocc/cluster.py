"""A connection to a Dask scheduler."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rocc.errors import ModelError, SolverError

log = logging.getLogger("rocc")

_WATCH = 2.0  # seconds between looks at whether a cluster has workers


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client."""
    try:
        import distributed
    except ImportError:
        raise SolverError("--cluster needs Dask", hint="pip install distributed") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(address, timeout=5, set_as_default=False)
    except (OSError, TimeoutError):
        raise SolverError(f"no Dask scheduler answers at {address}") from None
    except (ValueError, AssertionError) as error:
        raise ModelError(f"'{address}' is not a scheduler's address: {error}", hint="write tcp://host:port") from None
    with client, _watching(client, address):
        yield client


@contextmanager
def _watching(client: Any, address: str) -> Iterator[None]:
    """Say so whenever the scheduler has no workers. It is no error: a cluster may start them on demand."""
    done = threading.Event()

    def watch() -> None:
        had_workers = True
        with suppress(Exception):  # a lost connection is reported by the jobs
            while not done.is_set():
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    log.warning("note: the scheduler at %s has no workers; waiting for one (Ctrl-C stops)", address)
                had_workers = has_workers
                done.wait(_WATCH)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
