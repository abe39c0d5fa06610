"""Closed pipes, full disks, signals, threads, a damaged cache, and models that would take all the memory."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import MODELS

import rocc
from rocc.backend.solvers import scip
from rocc.backend.solvers.base import Settings
from rocc.backend.solvers.process import log_to_stderr
from rocc.common import limits
from rocc.frontend.syntax import tables
from rocc.frontend.syntax.actions import Actions

ROCC = [sys.executable, "-m", "rocc"]
SMALL = "var x in [1, 2]; minimize f: x;\n"
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and /dev/full")


@pytest.mark.parametrize(("claim", "code"), [("f == 5", 1), ("f == 1", 0)])
def test_a_closed_pipe_hides_no_failure(tmp_path, claim, code):
    (tmp_path / "m.rom").write_text(SMALL + f"expect {claim};\n" * 400)
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*ROCC, "test", "m.rom", "--junit", "r.xml"], cwd=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert (run.returncode, ElementTree.parse(tmp_path / "r.xml").getroot().get("failures")) == (code, str(400 * code))


@linux
def test_a_full_disk_gets_a_message():
    with open("/dev/full", "w") as full:
        run = subprocess.run(
            [*ROCC, "solve", MODELS / "newsvendor.rom"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (run.returncode, run.stderr) == (2, "error: cannot write to standard output: No space left on device\n")


@pytest.mark.parametrize("path", [pytest.param("/proc/r.json", marks=linux), "r" * 300 + ".json", "link.json"])
def test_a_path_that_cannot_be_written_is_refused_before_solving(cli, path):
    Path("link.json").symlink_to("missing/r.json")
    run = cli("solve", "m.rom", "-o", path, files={"m.rom": "not even a model"})
    assert (run.code, run.err.startswith(f"error: cannot write {path}")) == (2, True)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 143), (signal.SIGKILL, -signal.SIGKILL)])
def test_the_workers_end_with_the_command(number, code):
    flags = ["--set", "T=96,97,98,99", "-j", "2", "--verbose", "--solver", "clarabel"]
    with subprocess.Popen([*ROCC, "sweep", MODELS / "inventory.rom", *flags], stderr=subprocess.PIPE) as process:
        process.stderr.readline()  # a worker has started to solve
        process.send_signal(number)
        err = process.communicate(timeout=120)[1]  # the pipe stays open for as long as any worker lives
    assert (process.returncode, b"Traceback" in err) == (code, False)


def test_a_scheduler_with_no_workers_is_pointed_out(tmp_path):
    from distributed import LocalCluster

    (tmp_path / "m.rom").write_text(SMALL)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        command = [*ROCC, "test", tmp_path / "m.rom", "--cluster", cluster.scheduler_address]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            note = process.stderr.readline()
            cluster.scale(1)
            out = process.communicate(timeout=120)[0]
    assert "has no workers" in note
    assert out.endswith("1 passed, 0 failed\n")


def test_overlapping_solves_restore_standard_output():
    before, entered, may_leave = sys.stdout, threading.Event(), threading.Event()

    def second():
        with log_to_stderr(True):
            entered.set()
            may_leave.wait()

    thread = threading.Thread(target=second)
    with log_to_stderr(True):
        thread.start()
        entered.wait()
    during = sys.stdout
    may_leave.set()
    thread.join()
    assert (during, sys.stdout) == (sys.stderr, before)


def test_scip_keeps_a_small_coefficient():
    text = "var x in [0, 1e12]; var y in [0, 1]; subject to c: 1e-10 * x + y <= 1; maximize f: x;"
    assert scip.solve(rocc.loads(text).compile(), Settings()).x[0] == pytest.approx(1e10)


def test_a_damaged_parser_cache_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    tables.load(Actions())
    [cache] = (tmp_path / "rocc").iterdir()
    cache.write_bytes(damaged := cache.read_bytes().replace(b'"minimize"', b'"minimise"'))
    assert "minimize" in {terminal.pattern.value for terminal in tables.load(Actions()).terminals}
    assert cache.read_bytes() != damaged


def chained(step, objective):
    lets = "".join(f"let a{i + 1} = {step.replace('@', f'a{i}')};\n" for i in range(40))
    return f"var x in [0, 1]; random z in [0, 1]; let a0 = x + z;\n{lets}minimize f: {objective};"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (chained("max(@, @ / 2 + x)", "a40"), "pieces"),
        (chained("max(@, x) + @ / 2", "E(a40)"), "pieces"),
        (chained("E(max(@, x)) + E(max(@, z))", "a40"), "pieces"),
        (chained("norm2(@, x) + max(@, 1)", "a40").replace("x + z", "x"), "pieces"),
        ("minimize f: sum(1 " + " ".join(f"for i{i} in 1..1" for i in range(3000)) + ");", "100 indices"),
    ],
    ids=range(5),
)
def test_a_runaway_model_is_refused_at_its_place(cli, text, words):
    run = cli("solve", "m.rom", files={"m.rom": text})
    assert (run.code, run.err[:6], run.err.count("error:"), words in run.err) == (2, "m.rom:", 1, True)


def test_lets_that_only_add_up_are_fine():
    assert rocc.loads(chained("@ / 2 + @ / 2", "a40")).solve().objective == pytest.approx(1)


def test_a_semidefinite_program_beyond_the_memory_is_refused_but_can_be_written(cli, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 4e9)
    text = """random z[1..200]; var x;
        ambiguity { E(z) == 0; cov(z[i], z[j]) == (if i == j then 1 else 0.1) for i in 1..200 for j in 1..200; }
        minimize f: E(max(sum(z[i] for i in 1..200) - x, x - z[1], z[2])) using sdp;"""
    run = cli("solve", "m.rom", files={"m.rom": text})
    assert (run.code, run.err[:8], "GB" in run.err) == (2, "m.rom:3:", True)
    assert cli("compile", "m.rom", "-o", "m.cbf").code == 0
