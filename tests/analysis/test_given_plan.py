"""`--plan`: what a saved plan promises, or what it breaks."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, cvar, listed

import rocc

STORED = ROOT / "tests" / "stored"
SHOP = """
    param top = 120;
    random demand in [80, top];
    ambiguity { E(demand) == 100; }
    var stock in [0, 200], integer;
    recourse sent >= 0;
    subject to room: sent <= stock;
    subject to met: sent >= demand;
    minimize cost: stock + E(2 * sent);
"""
DAYS = [80, 90, 100, 110, 140]
NEWS = f"""
    param sold[1..5] = {DAYS};
    random demand;
    ambiguity {{ scenarios d in 1..5 {{ demand == sold[d]; }} }}
    var order >= 0;
    recourse short >= max(demand - order, 0);
"""


def plan(**values):
    return {"variables": {name: [[value]] for name, value in values.items()}}


def broken(text, given, **settings):
    result = rocc.loads(text, **settings).solve(plan=given)
    assert (result.status, result.objective, result.exit_code) == ("infeasible", None, 1)
    return {each["element"]: each for each in result.diagnose().to_dict()["broken"]}


@pytest.mark.parametrize("order", [0, 95.5, 200])
def test_a_plan_is_worth_its_cost_with_the_best_recourse(order):
    result = rocc.loads(NEWS + "minimize cost: order + CVaR(3 * short, 0.5);").solve(plan=plan(order=order))
    worth = order + cvar(3 * np.maximum(np.array(DAYS) - order, 0), np.full(5, 0.2), 0.5)
    assert (result.objective, result["order"], result.guarantee) == (pytest.approx(worth), order, "exact")
    assert "exact: the value of the given plan" in result.text()
    assert result.verify().ok


@pytest.mark.parametrize("seed", range(6))
def test_each_row_is_broken_by_its_worst_case(seed):
    rng = np.random.default_rng(seed)
    a, swing, x = rng.normal(size=(6, 4)), rng.random((6, 4)), rng.normal(size=4)
    terms = swing * x
    norm, reach = [
        ("norm2(z) <= 1", np.linalg.norm(terms, axis=1)),
        ("norm1(z) <= 2", np.sort(abs(terms))[:, -2:].sum(1)),
    ][seed % 2]
    excess = a @ x + reach - 0.5
    text = f"""param a[1..6, 1..4] = {listed(a)}; param swing[1..6, 1..4] = {listed(swing)};
        random z[1..4] in [-1, 1]; ambiguity {{ {norm}; }} var x[1..4];
        subject to row[i in 1..6]: sum((a[i, j] + swing[i, j] * z[j]) * x[j] for j in 1..4) <= 0.5;"""
    found = broken(text, {"variables": {"x": [[j + 1, value] for j, value in enumerate(x.tolist())]}})
    assert list(found) == [f"row[{i + 1}]" for i in np.argsort(-excess) if excess[i] > 0]
    for each in found.values():
        i, z = each["index"][0] - 1, np.array(list(each["outcome"].values()))
        assert each["amount"] == pytest.approx(excess[i], abs=1e-6) == (a[i] + swing[i] * z) @ x - 0.5


@pytest.mark.parametrize("rule", ["linear", "deflected"])
def test_a_plan_that_no_recourse_can_save(rule):
    (found,) = broken(SHOP, plan(stock=105), rule=rule).values()
    assert (found["amount"], found["outcome"]) == (pytest.approx(15), {"demand": pytest.approx(120)})


def test_the_scenario_that_breaks_it_is_named():
    found = broken(NEWS + "subject to few: short <= 10;", plan(order=105))
    assert [(each["amount"], each["outcome"]) for each in found.values()] == [(pytest.approx(25), {"demand": 140})]


def test_tightening_does_not_narrow_the_outcomes_that_a_plan_must_meet():
    text = SHOP.replace("minimize", "var spare; subject to safe: spare >= demand; minimize")
    assert broken(text, plan(stock=120, spare=119), tighten=1e-4)["safe"]["amount"] == pytest.approx(1)


@pytest.mark.parametrize(
    "facts",
    [
        "random a binary; random b binary; ambiguity { a + b <= 1.5; }",
        "random a in [0, 1]; random b in [0, 1]; ambiguity { scenarios s in 0..1 { a <= s; b <= 1 - s; } }",
        "random a; random b; random c; ambiguity { scenarios s in 0..1 { c == s; } scenarios s in 0..1 { a == s; b == 1 - s; } }",
    ],
)
def test_only_outcomes_that_can_happen_break_a_plan(facts):
    text = facts + "var x; var y in [0, 9]; subject to cover: x >= a + b; minimize f: x; minimize g: y;"
    assert rocc.loads(text).solve(plan=plan(x=1, y=2)).to_dict()["objectives"] == pytest.approx({"f": 1, "g": 2})
    found = broken(text, plan(x=0.75, y=2))["cover"]
    assert (found["amount"], sorted(found["outcome"].values())) == (
        pytest.approx(0.25),
        pytest.approx([0, 1], abs=1e-6),
    )


def test_bounds_and_whole_numbers_count():
    result = rocc.loads(SHOP).solve(plan=plan(stock=250.25))
    found = [(each["what"], each["amount"]) for each in result.diagnose().to_dict()["broken"]]
    assert found == [("bound", 50.25), ("integrality", 0.25)]


def test_a_solvers_rounding_is_no_breach():
    assert rocc.loads(SHOP).solve(plan=plan(stock=120 - 1e-7))["stock"] == 120
    result = rocc.loads(SHOP.replace(", integer", "")).solve(plan=plan(stock=120 - 2e-5))
    assert (result.status, result.objective) == ("optimal", pytest.approx(320))


@pytest.mark.parametrize(
    ("constraint", "amount"),
    [
        ("E(short) <= 2", (10 + 40) / 5 - 2),
        ("CVaR(demand - order, 0.6) <= 0", (10 + 40) / 2),
        ("P(demand <= order) >= 0.8 using exact", 10),
    ],
)
def test_risk_constraints_are_broken_by_the_move_that_their_right_side_needs(constraint, amount):
    (found,) = broken(f"{NEWS} subject to risk: {constraint};", plan(order=100)).values()
    assert (found["name"], found["amount"], found["outcome"]) == ("risk", pytest.approx(amount), None)


def test_a_breach_of_a_safe_bound_is_not_claimed_as_proven():
    text = "random z in [-1, 1]; ambiguity { E(z) == 0; std(z) <= 0.2; } var x; subject to c: P(z <= x) >= 0.9;"
    assert "the plan itself may hold" in str(rocc.loads(text).solve(plan=plan(x=0.1)).diagnose())


def test_an_endless_support_breaks_any_plan_that_depends_on_it():
    assert rocc.loads("random z; var x; subject to c: z * x <= 1;").solve(plan=plan(x=1e-5)).status == "infeasible"


def test_unbounded_recourse_does_not_hide_a_breach():
    text = "var x; recourse y; subject to c: x <= 1; minimize f: y;"
    assert list(broken(text, plan(x=2))) == ["c"]
    assert rocc.loads(text).solve(plan=plan(x=1)).status == "unbounded"


@pytest.mark.parametrize("saved", ["r.json", "r.csv"])
def test_labels_survive_a_saved_result(cli, saved):
    text = """set S = {"=a", "007", 7, "1.0", "'b", "x,y"}; param price = 1;
        var x[S, 1..2] >= 1; var y >= 0.125; minimize f: price * (y + sum(t * x[s, t] for s in S for t in 1..2));"""
    first = cli("solve", "m.rom", "-o", saved, "--json", files={"m.rom": text}).json
    again = cli("solve", "m.rom", "--plan", saved, "--set", "price=-2", "--json").json
    assert (again["variables"], again["objective"]) == (first["variables"], pytest.approx(-2 * 18.125))


def test_a_result_of_the_first_release():
    result = rocc.load(STORED / "format1.rom").solve(plan=STORED / "format1.json")
    assert result.objective == pytest.approx(json.loads((STORED / "format1.json").read_text())["objective"])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "p.json",
            '{"variables": {"x": [["a", 1], ["c", 2]], "w": [[1]]}}',
            r'no value for x\["b"\].*no var x\["c"\], w',
        ),
        ("p.json", '{"variables": {"x": [["a", 1], ["b", 1], ["a", 2]]}}', r'two values for x\["a"\]'),
        ("p.json", '{"variables": {"x": [["a", 1], ["b", null]]}}', "row 2 of 'x'"),
        ("p.json", '{"variables": {"x": [["a", 1], ["b", NaN]]}}', "row 2 of 'x'"),
        ("p.json", '{"status": "infeasible", "variables": {}}', "holds no plan: its status is infeasible"),
        ("p.json", '{"variables": {"x": [["a",', "p.json:1:27: error: this is not valid JSON"),
        ("p.json", '{"n": 3}', "not a saved result"),
        ("p.csv", "section,name,index1,term,value\nvariable,x,a,,1\nvariable,x,b,,lots\n", "p.csv, row 3"),
        ("p.csv", "a,b\n1,2\n", "not a saved result"),
        ("p.txt", "x = 3", "not a saved result"),
    ],
)
def test_a_plan_that_does_not_fit(cli, name, content, message):
    run = cli(
        "solve", "m.rom", "--plan", name, files={"m.rom": 'var x[{"a", "b"}]; minimize f: x["a"];', name: content}
    )
    assert (run.code, run.out) == (2, "")
    assert re.search(message, run.err), run.err


def test_a_broken_plan_is_simulated_all_the_same(cli):
    text = "random z in [0, 10], ~ uniform(0, 10); var x; subject to cover: x >= z; minimize f: x;"
    run = cli("simulate", "m.rom", "--plan", "p.json", "--json", files={"m.rom": text, "p.json": json.dumps(plan(x=7))})
    assert (run.code, run.json["violation"]["cover"]) == (1, pytest.approx(0.3, abs=0.02))
    assert run.json["diagnosis"]["broken"][0]["amount"] == pytest.approx(3)
    assert rocc.loads(text).solve(plan=plan(x=7)).simulate().to_dict()["violation"] == run.json["violation"]


def test_the_plan_is_not_overwritten(cli):
    files = {"m.rom": SHOP, "p.json": json.dumps(plan(stock=1))}
    assert cli("solve", "m.rom", "--plan", "p.json", "-o", "p.json", files=files).code == 2
    assert Path("p.json").read_text() == files["p.json"]
