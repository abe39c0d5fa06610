"""All that the commands do, from Python."""

import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import MODELS, ROOT, solve
from matplotlib.figure import Figure

import rocc

NEWSVENDOR = MODELS / "newsvendor.rom"
STOCKED = """
set Shops = {"a", "b"};
random d[Shops] in [0, 10];
var stock[Shops] >= 0;
recourse short[s in Shops] >= 0;
subject to served[s in Shops]: stock[s] + short[s] >= d[s];
subject to room: sum(stock[s] for s in Shops) <= 8;
minimize cost: sum(stock[s] + (if s == "a" then 3 else 2) * short[s] for s in Shops);
"""
CAPPED = "set S = {1, 2}; param w[S] = [1, 2]; param cap = 2; var x >= 1; subject to c: x <= cap; maximize f: sum(w[s] for s in S) * x;"


@pytest.fixture(scope="module")
def stocked():
    return solve(STOCKED)


def test_frames_of_decisions_rules_and_prices(stocked):
    assert stocked.frame("stock").to_dict("list") == {"Shops": ["a", "b"], "value": pytest.approx([8, 0], abs=1e-6)}
    assert stocked.frame("room").to_dict("list") == {"price": [pytest.approx(-2)]}
    assert stocked.frame("cost").to_dict("list") == {"value": [pytest.approx(34)]}
    short = stocked.frame("short").set_index("s")
    assert short["centre"].to_dict() == pytest.approx(stocked["short"](d=[5, 5]))
    assert (list(short), short["most"].tolist()) == (["centre", "least", "most", "exact"], pytest.approx([2, 10]))
    with pytest.raises(KeyError, match="did you mean 'served'"):
        stocked.frame("serve")


@pytest.mark.parametrize(
    ("domain", "headings"),
    [
        ("N, N", ["N1", "N2"]),
        ("(i, j) in A, 1..2", ["i", "j", "index"]),
        ("a in A", ["a1", "a2"]),
        ("value in N", ["value1"]),
        ("i in N, t in N if t > i", ["i", "t"]),
    ],
)
def test_index_columns_are_named_after_the_domain(domain, headings):
    result = solve(f"set N = 1..2; set A = N cross N; var x[{domain}] in [1, 1];")
    assert list(result.frame("x")) == [*headings, "value"]


def test_a_frame_by_scenario(stocked):
    text = 'random d; ambiguity { scenarios s in {"x", "yy"} weight if s == "x" then 1 else 3 { d == (if s == "x" then 1 else 5); } } recourse y[i in 1..2] >= i * d; minimize f: E(y[1] + y[2]);'
    result = solve(text)
    assert result.frame("y")["mean"].tolist() == pytest.approx([4, 8])
    rows = result.frame("y", scenarios=True).to_numpy().tolist()
    assert rows == [[1, "x", 0.25, 1], [1, "yy", 0.75, 5], [2, "x", 0.25, 2], [2, "yy", 0.75, 10]]
    with pytest.raises(rocc.ModelError, match="no value by scenario"):
        stocked.frame("short", scenarios=True)


def test_a_simulation_is_the_commands(cli):
    law = "demand ~ normal(100, 10)"
    simulation = rocc.load(NEWSVENDOR).solve().simulate(n=500, seed=3, laws=[law])
    assert simulation.to_dict() == cli("simulate", NEWSVENDOR, "-n", 500, "--seed", 3, "--law", law, "--json").json
    assert isinstance(simulation.plot(), Figure)
    assert simulation.frame("violations")["constraint"].tolist() == ["stock", "market"]


def test_each_draw_stands_beside_its_objective():
    result = solve("random a ~ normal(0, 1); random b ~ uniform(0, 1); minimize f: E(a + 2 * b);")
    draws = result.simulate(n=500_000).frame()  # more than one chunk
    assert np.allclose(draws["f"], draws["a"] + 2 * draws["b"])


@pytest.mark.parametrize(
    "outcomes",
    [
        pd.DataFrame({"b": [2, 4], "a": [1, 3], "note": ["x", "y"]}),
        pd.DataFrame({'d["a"]': [1, 3], "d[b]": [2, 4]}, index=["mon", "tue"]),
        pd.DataFrame({("d", "a"): [1, 3], ("d", "b"): [2, 4]}),
        {"d": np.array([[1, 2], [3, 4]])},
    ],
)
def test_outcomes_from_a_frame(stocked, outcomes):
    draws = stocked.simulate(outcomes=outcomes, recourse="optimal").frame()
    assert draws.to_numpy() == pytest.approx(np.array([[1, 2, 12], [3, 4, 16]]), abs=1e-5)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "pass laws="),
        ({"n": 0}, "n is a whole number"),
        ({"n": "many"}, "n is a whole number"),
        ({"seed": -1}, "seed is a whole number"),
        ({"recourse": "best"}, "'rule' or 'optimal'"),
        ({"laws": {"d": 1}}, "a list of texts"),
        ({"laws": "d ~ normal(5)"}, "normal"),
        ({"laws": ["d ~ uniform(0, 1)"], "outcomes": {"a": [1], "b": [1]}}, "together"),
        ({"outcomes": [1, 2]}, "not list"),
        ({"outcomes": pd.DataFrame({"a": [1]})}, 'no column for d["b"]'),
        ({"outcomes": pd.DataFrame({"a": [1, 2], "b": [1, None]})}, 'row 2 (d["b"])'),
        ({"outcomes": pd.DataFrame({"a": [1], "b": ["one"]})}, "expected a number"),
        ({"outcomes": pd.DataFrame({"a": [], "b": []})}, "no outcomes"),
        ({"outcomes": {"a": [1], "b": [1, 2]}}, "differ in length"),
    ],
)
def test_a_bad_simulation_is_refused(stocked, keywords, words):
    with pytest.raises(rocc.ModelError, match=re.escape(words)):
        stocked.simulate(**keywords)


def test_verify(stocked):
    found = stocked.verify()
    assert found.ok and found.frame().set_index("name")["slack"]["room"] == pytest.approx(0, abs=1e-6)


def test_a_sweep_is_the_commands(cli):
    sweep = rocc.sweep(NEWSVENDOR, price=np.array([4, 5]), rule=["linear", "deflected"])
    points = cli("sweep", NEWSVENDOR, "--set", "price=4,5", "--set", "rule=linear,deflected", "--json", "-j", 1).json
    frame = sweep.frame()
    assert frame[["price", "rule"]].to_dict("records") == [point["settings"] for point in points["points"]]
    assert frame["objective"].tolist() == pytest.approx(
        [p["objective"] or np.nan for p in points["points"]], nan_ok=True
    )
    assert isinstance(sweep.plot(), Figure)
    sweep.save("s.json")


def test_a_sweep_of_a_loaded_model_over_tables_with_fixed_data():
    model = rocc.loads(CAPPED, S=[1, 2, 3], w=[0, 0, 1])
    frame = rocc.sweep(model, w=[[1, 1, 1], pd.Series({1: 2, 2: 2, 3: 2})], cap=5, solver="highs", jobs=2).frame()
    assert frame[["w", "objective", "x"]].to_numpy().tolist() == [["[1, 1, 1]", 15, 5], ["#2", 30, 5]]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"cap": 2}, "needs values"),
        ({"cap": []}, "from 1 to"),
        ({"cop": [1]}, "did you mean 'cap'"),
        ({"w": [1, 2]}, "w=[[...]]"),
        ({"cap": [1], "jobs": -1}, "jobs is a whole number"),
        ({"cap": [1], "time_limit": "long"}, "time_limit is a number"),
        ({"cap": range(400), "seed": range(400)}, "the limit is"),
    ],
)
def test_a_bad_sweep_is_refused(keywords, words):
    with pytest.raises(rocc.ModelError, match=re.escape(words)):
        rocc.sweep(rocc.loads(CAPPED), **keywords)


def test_check_and_test(tmp_path):
    (path := tmp_path / "m.rom").write_text(CAPPED + "\nexpect f == 6;")
    assert (rocc.check(path), rocc.test(tmp_path).ok) == ([], True)
    failed = rocc.test(path, cap=3)
    assert (bool(failed), failed.frame()[["line", "ok", "message"]].to_numpy().tolist()) == (
        False,
        [[2, False, "f = 9"]],
    )
    failed.save(tmp_path / "r.xml")
    assert ElementTree.parse(tmp_path / "r.xml").getroot().get("failures") == "1"
    path.write_text("var x >= a;\nvar y >= b;")
    assert [(error.span.line, error.message) for error in rocc.check(path)] == [
        (1, "unknown name 'a'"),
        (2, "unknown name 'b'"),
    ]


def test_a_written_program_can_be_imported_again(tmp_path):
    rocc.loads(CAPPED).write(tmp_path / "m.mps")
    rocc.import_model(str(tmp_path / "m.mps"), output=str(tmp_path / "again.rom"))
    assert rocc.load(tmp_path / "again.rom").solve().objective == pytest.approx(6)
    with pytest.raises(rocc.ModelError, match="vary is a share"):
        rocc.import_model(tmp_path / "m.mps", vary="2%")


def test_a_missing_extra_is_named(stocked, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(rocc.ModelError, match="pip install pandas"):
        stocked.frame("stock")


def test_a_solve_loads_no_extra():
    solving = f"rocc.cli.main(['solve', {str(NEWSVENDOR)!r}], rocc.cli.startup.prepare)"
    code = f"import sys, rocc.cli; {solving}; print(*sys.modules, file=sys.stderr)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT).stderr.split())
    assert "rocc.reporting.results.text" in loaded
    assert not loaded & {
        "pandas",
        "matplotlib",
        "pygls",
        "pygments",
        "rocc.reporting.results.page",
        "rocc.reporting.analysis",
    }
