"""Run jobs on local cores or on a Dask cluster. One that dies does not take the others with it."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, TypeVar

from tqdm import tqdm

from rocc.backend.solvers.process import cores
from rocc.common.cluster import check_connection, connected, while_wanted
from rocc.common.signals import terminable

T = TypeVar("T")

log = logging.getLogger("rocc")


def run(
    function: Callable[..., T], jobs: Sequence[tuple[Any, ...]], most: int | None, cluster: str | None
) -> list[T | None]:
    """Run jobs side by side.

    Each job's result, or None where its process died. A job's first argument is the model's `Inputs`.

    `most` jobs run at a time, by default one for each core; or all go to the Dask scheduler at `cluster`.
    """
    workers = min(most or cores(), len(jobs))
    finished: Iterator[tuple[int, T | None]]
    if cluster:
        finished = _on_cluster(function, jobs, cluster)
    elif workers > 1:
        finished = _on_cores(function, dict(enumerate(jobs)), workers)
    else:
        finished = ((at, function(*job)) for at, job in enumerate(jobs))
    results = dict(tqdm(finished, total=len(jobs), unit=" solves", leave=False, disable=None))
    return [results[at] for at in range(len(jobs))]


def prepare_worker() -> None:
    """Make a worker ignore Ctrl-C, and end with its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Wait for the parent to end, then end too. A parent may be killed before it can stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _on_cores(
    function: Callable[..., T], jobs: dict[int, tuple[Any, ...]], workers: int
) -> Iterator[tuple[int, T | None]]:
    """Run jobs in local processes. Those lost with a dead process are tried again alone."""
    lost = {}
    with terminable(), ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), prepare_worker) as pool:
        try:
            futures = {pool.submit(function, *job): at for at, job in jobs.items()}
            for future in as_completed(futures):
                if isinstance(future.exception(), BrokenProcessPool):
                    lost[futures[future]] = jobs[futures[future]]
                else:
                    yield futures[future], future.result()
        except BaseException:
            for process in multiprocessing.active_children():
                process.terminate()
            raise
    for at, job in lost.items():  # each again on its own, to tell the one that died from those that it took along
        yield from _on_cores(function, {at: job}, 1) if len(jobs) > 1 else [(at, None)]


def _on_cluster(
    function: Callable[..., T], jobs: Sequence[tuple[Any, ...]], address: str
) -> Iterator[tuple[int, T | None]]:
    """Run jobs on a Dask cluster."""
    with terminable(), connected(address) as client:
        from distributed import as_completed as arrivals

        files = {job[0].source: job[0] for job in jobs}
        packed = {source: inputs.packed().files for source, inputs in files.items()}
        calls = [partial(function, job[0]._replace(files=packed[job[0].source]), *job[1:]) for job in jobs]
        futures = {
            client.submit(while_wanted, call, key=f"rocc-{os.urandom(8).hex()}"): at for at, call in enumerate(calls)
        }
        for future in arrivals(futures, loop=client.loop):
            if future.status != "finished":
                check_connection(client, address)
                log.warning("note: a worker failed: %s", future.exception())
            yield futures[future], future.result() if future.status == "finished" else None
