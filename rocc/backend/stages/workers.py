"""Spread blocks of outcomes over the cores, or over a Dask cluster. The blocks, and so the answer, stay the same."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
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
