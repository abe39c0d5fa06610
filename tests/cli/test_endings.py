"""A hang-up, a lost scheduler, a client that leaves, and a file that cannot grow."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from helpers import MODELS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs its signals and limits")

ROCC = [sys.executable, "-m", "rocc"]
PATIENCE = 120  # seconds; nothing is expected to take that long
MANY = """set S = 1..30; random d[S] ~ uniform(50, 150); option samples = 20000; option method = decomposed;
var x[S] >= 0; recourse y[S] >= 0; recourse w >= 0; subject to cover[s in S]: x[s] + y[s] + w >= d[s];
minimize cost: sum(x) + E(3 * sum(y) + 20 * w);"""
# No solver settles this market split problem in any time that a test would wait.
ENDLESS = """param n = 60; param a[i in 1..7, j in 1..n] = (i * i * 7919 * j + j * j * j * 104729 + i * j * j) % 101;
var x[1..n] binary; var off[1..7] >= 0; minimize o: sum(off);
subject to c[i in 1..7]: sum(a[i, j] * x[j] for j in 1..n) + off[i] == floor(sum(a[i, j] for j in 1..n) / 2);"""


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def started(*arguments, **keywords):
    with subprocess.Popen([*ROCC, *arguments], stderr=subprocess.PIPE, text=True, **keywords) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def cluster():
    import dask
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    patience = dask.config.set({"distributed.comm.timeouts.connect": "2s"})  # of a worker whose scheduler is gone
    with patience, LocalCluster(n_workers=1, threads_per_worker=1, **local) as running:
        yield running


@pytest.mark.parametrize("command", [("compile", "-o", "out.cbf"), ("solve", "-o", "out.json")])
def test_a_hang_up_while_writing_leaves_no_file(tmp_path, command):
    script = (
        "import os, signal; from rocc import cli; os.fsync = lambda _: signal.raise_signal(signal.SIGHUP); cli.run()"
    )
    run = subprocess.run([sys.executable, "-c", script, *command, MODELS / "newsvendor.rom"], cwd=tmp_path, capture_output=True, text=True)  # fmt: skip
    assert (run.returncode, run.stderr, list(tmp_path.iterdir())) == (129, "ended by SIGHUP\n", [])


def test_a_hang_up_stops_a_solver(tmp_path):
    (tmp_path / "m.rom").write_text(ENDLESS)
    with started("solve", tmp_path / "m.rom", "--verbose") as process:
        process.stderr.readline()
        process.send_signal(signal.SIGHUP)
        said = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, said.endswith("ended by SIGHUP\n")) == (129, True)


def test_an_import_that_cannot_be_written_leaves_nothing(tmp_path):
    import resource

    feed = MODELS.parent / "tests" / "importing" / "files" / "feed.mps"
    with started("import", feed, cwd=tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))) as process:  # fmt: skip
        said = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, said[:19], list(tmp_path.iterdir())) == (2, "error: cannot write", [])


@pytest.mark.parametrize(("text", "command"), [(MANY, ["solve"]), (ENDLESS, ["sweep", "--set", "n=60,61"])], ids=["solve", "sweep"])  # fmt: skip
def test_a_lost_scheduler_is_a_failure_of_the_solver(tmp_path, cluster, text, command):
    (tmp_path / "m.rom").write_text(text)
    with started(*command, tmp_path / "m.rom", "--cluster", cluster.scheduler_address) as process:
        eventually(lambda: cluster.scheduler.tasks)
        cluster.sync(cluster.scheduler.close)
        said = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, "was lost" in said, "Traceback" in said) == (3, True, False), said


def test_a_worker_stops_when_its_sweep_is_interrupted(tmp_path, cluster):
    (tmp_path / "m.rom").write_text(ENDLESS)
    with cluster.get_client() as client:

        def is_busy():
            return any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

        with started(
            "sweep", tmp_path / "m.rom", "--set", "n=60,61", "--cluster", cluster.scheduler_address
        ) as process:
            eventually(is_busy)
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 130
        assert client.submit(abs, -1).result(PATIENCE) == 1  # its one thread is free again
