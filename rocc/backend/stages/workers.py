"""Spread blocks of outcomes over the cores, or over a Dask cluster. The blocks, and so the answer, stay the same."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from rocc.backend.solvers.base import Settings
from rocc.backend.solvers.process import cores
from rocc.backend.stages.block import ScenarioBlock
from rocc.backend.stages.bunching import can_bunch
from rocc.backend.stages.problem import Part
from rocc.common.arrays import Floats
from rocc.common.signals import terminable

T = TypeVar("T")

_BUNCHED, _STACKED = 350_000, 50_000  # rows and columns, over all outcomes, that are worth a block
_MOST_BLOCKS = 64


class Workers(Protocol):
    """Something that keeps blocks of outcomes, and calls on all of them at once."""

    def each(self, method: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Call a method of each block, with that block's arguments."""


class Spread(Protocol):
    """Something that makes many calls of a function which keeps no state."""

    def __call__(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Call the function on each tuple of arguments."""


def spans(parts: Sequence[Part], count: int) -> list[slice]:
    """The outcomes of each block. Each has work enough in every part to hide the cost of calling on it."""
    work = np.mean([sum(part.own.shape) / (_BUNCHED if can_bunch(part.own) else _STACKED) for part in parts])
    blocks = int(np.clip(np.ceil(count * work), 1, min(count, _MOST_BLOCKS)))
    edges = np.linspace(0, count, blocks + 1).astype(int).tolist()
    return list(map(slice, edges, edges[1:]))


@contextmanager
def worker_pool(parts: Sequence[Part], outcomes: Sequence[Floats], settings: Settings) -> Iterator[Workers]:
    """Yield workers that keep a block for each array of outcomes."""
    blocks = [ScenarioBlock(parts, z) for z in outcomes]
    if settings.cluster:
        from rocc.common.cluster import connected

        with terminable(), connected(settings.cluster) as client:
            yield OnCluster(client, blocks)
        return
    count = min(settings.jobs or cores(), len(blocks))
    with ThreadPoolExecutor(count) if count > 1 else nullcontext() as pool:
        yield OnCores(pool, blocks)


def in_order(function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
    """Call a function on each tuple of arguments, in this thread."""
    return [function(*given) for given in arguments]


@contextmanager
def spread_out(settings: Settings) -> Iterator[Spread]:
    """Yield a function that does as `in_order` on the cores or on a cluster. Once they are gone, it works alone."""
    is_open = True
    with ExitStack() as stack:
        if settings.cluster:
            from rocc.common.cluster import connected

            stack.enter_context(terminable())
            submit = partial(stack.enter_context(connected(settings.cluster)).submit, pure=False)
        else:
            count = settings.jobs or cores()
            is_open, submit = count > 1, partial(stack.enter_context(ThreadPoolExecutor(count)).submit)

        def spread(function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
            """Call a function on each tuple of arguments, side by side if there are several."""
            if not is_open or len(arguments) < 2:
                return in_order(function, arguments)
            futures = [submit(function, *given) for given in arguments]
            try:
                return [future.result() for future in futures]
            finally:
                for future in futures:
                    future.cancel()

        try:
            yield spread
        finally:
            is_open = False


class OnCores:
    """Blocks on this machine.

    Threads will do, since HiGHS and NumPy let go of the interpreter, and they copy nothing.
    """

    def __init__(self, pool: ThreadPoolExecutor | None, blocks: Sequence[ScenarioBlock]) -> None:
        self.pool, self.blocks = pool, blocks

    def each(self, method: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Call a method of each block, in threads."""
        calls = zip(self.blocks, arguments, strict=True)
        if not self.pool:
            return [method(block, *given) for block, given in calls]
        futures = [self.pool.submit(method, block, *given) for block, given in calls]
        try:
            return [future.result() for future in futures]
        finally:  # after an error or Ctrl-C, no block may still be at work when the next call comes
            wait([future for future in futures if not future.cancel()])


class OnCluster:
    """Blocks on a Dask cluster.

    Each block is the result of a task, so it stays on its worker, and Dask makes it again if that is lost.
    """

    def __init__(self, client: Any, blocks: Sequence[ScenarioBlock]) -> None:
        self.client = client
        self.blocks = [client.submit(_same, block, key=f"rocc-block-{os.urandom(8).hex()}") for block in blocks]

    def each(self, method: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Call a method of each block, on its worker."""
        calls = zip(self.blocks, arguments, strict=True)
        return list(
            self.client.gather([self.client.submit(method, block, *given, pure=False) for block, given in calls])
        )


def _same(block: ScenarioBlock) -> ScenarioBlock:
    """Return the block, so that it becomes the result of a task."""
    return block
