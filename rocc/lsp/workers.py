"""Check texts in other processes, so that a slow model blocks nothing and a check can be dropped at any time."""

from __future__ import annotations

import contextlib
import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection

from rocc.api.inputs import Inputs
from rocc.api.parallel import prepare_worker
from rocc.lsp.checking import Extents, Problem, Progress, stages

_AT_ONCE = 4  # checks; each takes a process
_PAUSE = 0.15  # seconds without typing before a check starts
_PATIENCE = 0.5  # seconds after which the findings so far are shown, without waiting for the rest
_POLL = 0.05


def _serve(pipe: Connection) -> None:
    """The life of a worker. It sends None whenever it is ready for a text."""
    prepare_worker()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(None)
            inputs = pipe.recv()
            try:
                for progress in stages(inputs):
                    pipe.send(progress)
            except Exception as error:  # out of memory, or a fault of ours: the editor must hear of either
                pipe.send(_failure(f"{type(error).__name__}: {error}"))


def _failure(why: str) -> Progress:
    """Make the report of a check that could not run."""
    return Progress([Problem(0, 0, "error", f"rocc could not check this model: {why}")])


class Worker:
    """A process that checks texts."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()
        self.is_ready = False  # whether it has said so since it started, or since its last text

    def end(self) -> None:
        """Kill the process."""
        self.process.kill()
        self.process.join()
        self.pipe.close()


class CheckPool:
    """Processes that have loaded the compiler are kept for the next check."""

    def __init__(self) -> None:
        self._places, self._idle = threading.Semaphore(_AT_ONCE), [Worker()]
        self.is_closing = False  # no worker is started from then on

    @contextlib.contextmanager
    def lent(self) -> Iterator[Worker]:
        """A worker that is left in the middle of a text is ended."""
        with self._places:
            if self.is_closing:
                raise SystemExit  # ends the thread that was waiting for a place, without a word
            try:
                worker = self._idle.pop()
            except IndexError:
                worker = Worker()
            if not worker.process.is_alive():
                worker.end()
                worker = Worker()
            try:
                yield worker
            finally:
                if not worker.is_ready:
                    worker.end()
                if not self.is_closing:
                    self._idle.append(worker if worker.is_ready else Worker())


class Check(threading.Thread):
    """The check of one version of a text. `show` gets its problems, and whether those are all."""

    def __init__(self, inputs: Inputs, workers: CheckPool, show: Callable[[list[Problem], bool], None]) -> None:
        super().__init__(daemon=True)
        self._inputs, self._workers, self._show = inputs, workers, show
        self._dropped, self._measured, self._showing = threading.Event(), threading.Event(), threading.Lock()
        self._extents: Extents = {}
        self._began = time.monotonic()

    def drop(self) -> None:
        """Cancel the check. Nothing is shown after this."""
        with self._showing:
            self._dropped.set()
        self._measured.set()

    def extents(self, seconds: float) -> Extents:
        """The sizes of the names, if they are known within this time of the check's start."""
        self._measured.wait(max(self._began + seconds - time.monotonic(), 0))
        return self._extents

    def run(self) -> None:
        """Wait for a pause in typing, then check the text in a worker."""
        if self._dropped.wait(_PAUSE):
            return
        with self._workers.lent() as worker:
            try:
                worker.is_ready = worker.is_ready or worker.pipe.recv() is None
                if not self._dropped.is_set():
                    self._follow(worker)
            except (EOFError, OSError):
                worker.is_ready = False
                self._report(_failure("the process that checked it died").problems, True)
        self._measured.set()

    def _follow(self, worker: Worker) -> None:
        """Send the text to a worker, and show its findings as they come."""
        worker.is_ready = False
        worker.pipe.send(self._inputs)
        problems, shown, started = list[Problem](), None, time.monotonic()
        while not self._dropped.is_set():
            if worker.pipe.poll(_POLL):
                if (progress := worker.pipe.recv()) is None:
                    worker.is_ready = True
                    self._report(problems, True)
                    return
                problems = progress.problems
                if progress.extents is not None:
                    self._extents = progress.extents
                    self._measured.set()
            elif problems != shown and time.monotonic() - started > _PATIENCE:
                self._report(shown := problems, False)

    def _report(self, problems: list[Problem], is_final: bool) -> None:
        """Show problems, unless the check was cancelled."""
        with self._showing:
            if not self._dropped.is_set():
                self._show(problems, is_final)
