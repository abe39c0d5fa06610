"""solve, test and sweep, as a user or a CI job meets them."""

import csv
import json
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import MODELS

NEWSVENDOR = MODELS / "newsvendor.rom"
CAPPED = "param cap = 2; var x >= 1; subject to c: x <= cap; maximize f: 3 * x;\n"


def test_the_json_result(cli):
    run = cli("solve", NEWSVENDOR, "--json", "-o", "r.json")
    assert (run.code, run.err, json.loads(Path("r.json").read_text())) == (0, "", run.json)
    assert [run.json[key] for key in ("format", "status", "guarantee", "solver")] == [1, "optimal", "safe", "clarabel"]
    assert run.json["variables"] == {"order": [[pytest.approx(97.9588, abs=1e-2)]]}
    assert (set(run.json["size"]), set(run.json["seconds"])) == ({"columns", "rows", "nonzeros"}, {"compile", "solve"})


def test_a_rule_is_shown_whole(cli):
    text = "random d in [1, 3]; recourse y; subject to c: y == 5 + 2 * d; minimize f: y;"
    assert "y = 5 + 2 d" in cli("solve", "m.rom", files={"m.rom": text}).out.replace(" * ", " ")
    rule = cli("solve", "m.rom", "--json").json["rules"]["y"]
    assert (rule["constant"], rule["coefficients"]) == ([[5]], {"d": [[2]]})


def test_labels_stay_text_in_a_spreadsheet(cli):
    labels = ["=1+1", "@SUM(A1)", "-x", "+x", "a,b"]
    text = f"var x[{{{json.dumps(labels)[1:-1]}}}] in [-2, -2];"
    assert cli("solve", "m.rom", "-o", "r.csv", files={"m.rom": text}).code == 0
    with open("r.csv", encoding="utf-8-sig") as file:
        rows = [(row["index1"], row["value"]) for row in csv.DictReader(file) if row["section"] == "variable"]
    assert rows == [("'" * (label != "a,b") + label, "-2.0") for label in labels]


@pytest.mark.parametrize("output", ["d.json", "missing/r.json", "r.txt"])
def test_an_output_that_cannot_or_must_not_be_written(cli, output):
    run = cli("solve", "m.rom", "--data", "d.json", "-o", output, files={"m.rom": CAPPED, "d.json": "{}"})
    assert (run.code, run.out, Path("d.json").read_text()) == (2, "", "{}")


def test_the_solver_log_goes_to_standard_error(cli):
    run = cli("solve", NEWSVENDOR, "--json", "--verbose")
    assert (run.json["status"], "Clarabel" in run.err) == ("optimal", True)


@pytest.mark.parametrize("flags", [("--time-limit", 0), ("--solver", "clarabel", "--solver-option", "max_iter=1")])
def test_a_limit_is_no_answer(cli, flags):
    run = cli("solve", MODELS / "project_budget.rom", "--json", *flags)
    assert (run.code, run.json["status"], run.json["objective"]) == (3, "limit", None)


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
def test_ctrl_c_stops_a_solve(solver):
    command = [sys.executable, "-m", "rocc", "solve", MODELS / "inventory.rom", "--set", "T=96", "--verbose"]
    listening = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job inherits it as ignored
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "--solver", solver], preexec_fn=listening, **pipes) as process:
        process.stderr.readline()  # the solver has started
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, out, b"Traceback" in err) == (130, b"", False)
    assert b"Solved" not in err and b"Optimal" not in err


def test_expectations_pass_and_fail(cli):
    claims = ["f == 6", "x == 1", "2 <= x <= 5 with cap = 4", "status infeasible with cap = 0", "f == 6 with cap = 0"]
    text = CAPPED + "".join(f"expect {claim};\n" for claim in claims)
    run = cli("test", "m.rom", "-j", 1, "--junit", "r.xml", files={"m.rom": text})
    assert (run.code, [line.split()[0] for line in run.out.splitlines()]) == (
        1,
        ["ok", "FAILED", "ok", "ok", "FAILED", "3"],
    )
    cases = ElementTree.parse("r.xml").getroot().iter("testcase")
    assert [case.find("failure") is not None for case in cases] == [False, True, False, False, True]


def test_a_file_with_no_expectation_must_solve(cli):
    assert cli("test", "m.rom", files={"m.rom": CAPPED}).code == 0
    assert cli("test", "m.rom", "--set", "cap=0").code == 1
    run = cli("test", ".", "-j", 2, files={"bad.rom": "var;"})
    assert (run.code, run.out.splitlines()[-1]) == (2, "1 passed, 1 failed")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_sweep_keeps_the_points_that_work(cli, jobs):
    run = cli("sweep", "m.rom", "--set", "cap=0,2,sqrt(-1),4", "-j", jobs, "-o", "t.csv", files={"m.rom": CAPPED})
    with open("t.csv", encoding="utf-8-sig") as file:
        rows = [(row["status"], row["objective"]) for row in csv.DictReader(file)]
    assert (run.code, rows) == (2, [("infeasible", ""), ("optimal", "6.0"), ("error", ""), ("optimal", "12.0")])


def test_a_sweep_over_a_parameter_and_an_option_with_a_plot(cli):
    flags = ["--set", "price=4..5", "--set", "rule=linear,deflected", "--json", "--plot", "p.svg", "-j", 1]
    points = cli("sweep", NEWSVENDOR, *flags).json["points"]
    assert [point["objective"] for point in points] == pytest.approx([None, 100 - 10 * 3**0.5, None, 200 - 10 * 6**0.5])
    assert "profit" in Path("p.svg").read_text()


def test_a_cluster_gets_the_data_files(cli, tmp_path, monkeypatch):
    from distributed import LocalCluster

    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")  # where the worker starts, so that it cannot see the files
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster:
        monkeypatch.chdir(tmp_path)
        text = 'param k = 1; param p[1..2] from "d.csv"; minimize f: k * (p[1] + p[2]); expect f == 14 with k = 2;'
        flags = ["m.rom", "--cluster", cluster.scheduler_address]
        run = cli("sweep", *flags, "--set", "k=1,3", "--json", files={"m.rom": text, "d.csv": "i,p\n1,3\n2,4"})
        assert [point["objective"] for point in run.json["points"]] == [7, 21]
        assert cli("test", *flags).out.endswith("1 passed, 0 failed\n")


def test_the_list_of_solvers(cli):
    run = cli("solvers")
    assert all(name in run.out for name in ("clarabel", "highs", "scip", "mosek", "outer"))
