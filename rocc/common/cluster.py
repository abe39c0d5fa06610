"""A connection to a Dask scheduler."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from rocc.common.signals import cancellable
from rocc.errors import ModelError, SolverError

T = TypeVar("T")

log = logging.getLogger("rocc")

_WATCH = 2.0  # seconds between looks at whether a cluster has workers


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client."""
    try:
        import distributed
    except ImportError:
        raise SolverError("--cluster needs Dask", hint="pip install distributed") from None
    for name in ("distributed", "distributed.client"):  # they would log a lost connection with its traceback
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=5, set_as_default=False)
    except (OSError, TimeoutError):
        raise SolverError(f"no Dask scheduler answers at {address}") from None
    except (ValueError, AssertionError) as error:
        raise ModelError(f"'{address}' is not a scheduler's address: {error}", hint="write tcp://host:port") from None
    with client, _watching(client, address):
        try:
            yield client
        except distributed.KilledWorker:
            raise SolverError(f"the workers of the Dask scheduler at {address} died at this work") from None
        except Exception:  # a lost connection can surface anywhere in Dask, and as any error
            check_connection(client, address)
            raise


def check_connection(client: Any, address: str) -> None:
    """Raise an error if the connection to the scheduler is lost."""
    if client.status != "running" or client.scheduler_comm is None or client.scheduler_comm.closed():
        raise SolverError(
            f"the connection to the Dask scheduler at {address} was lost", hint="start it again"
        ) from None


def while_wanted(call: Callable[[], T]) -> T | None:
    """Run a job on a worker, and stop it if its client leaves. Dask itself cannot stop a job that has started."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with suppress(KeyboardInterrupt), cancellable(lambda: task.state == "cancelled"):
        return call()
    return None


@contextmanager
def _watching(client: Any, address: str) -> Iterator[None]:
    """Say so whenever the scheduler has no workers. It is no error: a cluster may start them on demand."""
    done = threading.Event()

    def watch() -> None:
        """Warn whenever the cluster is left without workers."""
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
