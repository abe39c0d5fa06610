"""verify, simulate, explain, and the diagnosis of infeasible and unbounded models."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import MODELS, solve
from scipy.stats import norm

import rocc
from rocc.backend.solvers import driver
from rocc.reformulation.lowering import worst_case_risk

BALL = """random z[1..2]; ambiguity { norm2(z) <= 1; } var x; var y;
    subject to c: 3 * z[1] + 4 * z[2] <= x; subject to d: y >= z[1] + 2; subject to e: y >= 9; minimize f: x + y;"""


def test_verify_finds_the_slack_and_the_worst_outcome(cli):
    found = cli("solve", "m.rom", "--verify", "--json", files={"m.rom": BALL}).json["verification"]
    c, d = found["statements"][:2]
    assert (found["ok"], c["slack"], d["slack"]) == (True, pytest.approx(0, abs=1e-6), pytest.approx(6))
    assert c["outcome"] == pytest.approx({"z[1]": 0.6, "z[2]": 0.8}, abs=1e-4)


@pytest.mark.parametrize("model", ["inventory", "lot_sizing", "project_budget", "knapsack", "staffing"])
def test_a_corrupted_solution_is_caught(monkeypatch, model):
    real = driver.solve
    monkeypatch.setattr(driver, "solve", lambda *given: replace(found := real(*given), x=found.x * 0.99))
    assert not rocc.load(MODELS / f"{model}.rom").solve().verify().ok


def test_a_wrong_reformulation_is_caught(cli, monkeypatch):
    right = worst_case_risk.worst
    monkeypatch.setattr(worst_case_risk, "worst", lambda b, r, e: right(b, r, e.intercept + e.slope * 0.999))
    run = cli("solve", "m.rom", "--verify", files={"m.rom": BALL})
    assert (run.code, "BROKEN" in run.out) == (3, True)


def test_a_conflict_is_small_and_named(cli):
    text = """var x[1..5] >= 0; subject to least[i in 1..5]: x[i] >= i; subject to spare: x[1] <= 7;
        subject to most: x[2] + x[4] <= 5;"""
    run = cli("solve", "m.rom", files={"m.rom": text})
    named = [name in run.out for name in ("least[2]", "least[4]", "most", "least[3]", "spare")]
    assert (run.code, named) == (1, [True, True, True, False, False])


def test_the_variables_that_run_away_are_named(cli):
    text = "var calm in [0, 1]; var wild; subject to c: wild >= calm; maximize f: wild + calm;"
    run = cli("solve", "m.rom", files={"m.rom": text})
    assert (run.code, "wild" in run.out, "calm" in run.out) == (1, True, False)


def test_it_says_when_the_rule_is_the_cause(cli):
    text = "random z; var x; recourse up >= 0; recourse down >= 0; subject to c: up - down == z; minimize f: x^2;"
    assert "rule" in cli("solve", "m.rom", files={"m.rom": text}).out
    assert (
        "rule"
        not in cli(
            "solve", "m.rom", files={"m.rom": "random z in [0, 1]; recourse y <= 0.5; subject to c: y >= z;"}
        ).out
    )


def test_explain_accounts_for_the_whole_program(cli):
    model = MODELS / "project_chance.rom"
    found, size = cli("explain", model, "--json").json, cli("compile", model, "--json").json["size"]
    assert [sum(each[key] for each in found["statements"]) for key in ("rows", "columns")] == [
        size["rows"],
        size["columns"],
    ]
    assert "Bonferroni" in cli("explain", model).out
    assert "price 5" in cli("explain", MODELS / "newsvendor.rom").out
    assert "independent" in cli("explain", MODELS / "project_expected.rom").out


@pytest.mark.parametrize("after", ["elaborate", "bonferroni", "deflect", "linear_rule", "scenario_rule"])
def test_the_model_after_a_pass(cli, after):
    run = cli("explain", MODELS / "newsvendor.rom", "--after", after)
    assert (run.code, "profit" in run.out, "market" in run.out) == (0, True, after in ("elaborate", "bonferroni"))


NORMAL = "random d ~ normal(10, 2); var x; subject to c: P(d <= x) >= 0.9; minimize f: x + CVaR(d, 0.8);"


def test_simulation_against_closed_forms(cli):
    found = cli("simulate", "m.rom", "-n", 200_000, "--json", "--plot", "p.png", files={"m.rom": NORMAL}).json
    goal, x, (low, high) = found["objective"], norm.ppf(0.9, 10, 2), found["violation_interval"]["c"]
    assert (found["violation"]["c"], high - low) == pytest.approx((0.1, 2 * 1.96 * (0.09 / 2e5) ** 0.5), rel=0.03)
    assert [goal["mean"], goal["std"], goal["quantiles"]["0.95"], goal["measure"]] == pytest.approx(
        [x + 10, 2, x + norm.ppf(0.95, 10, 2), goal["promised"]], abs=0.03
    )
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_held_out_data(cli):
    run = cli(
        "simulate", "m.rom", "--outcomes", "o.csv", "--json", files={"m.rom": NORMAL, "o.csv": "d\n1\n2\n3\n14\n"}
    )
    assert (run.json["draws"], run.json["violation"], run.json["objective"]["mean"]) == (
        4,
        {"c": 0.25},
        pytest.approx(5 + solve(NORMAL)["x"]),
    )


@pytest.mark.parametrize(
    ("law", "warned"), [("normal(100, 10)", False), ("normal(100, 11)", True), ("uniform(0, 9)", True)]
)
def test_a_law_that_contradicts_the_facts(cli, law, warned):
    run = cli("simulate", MODELS / "newsvendor.rom", "--law", f"demand ~ {law}")
    assert (run.code, "contradict" in run.err) == (0, warned)


def test_optimal_recourse_beats_the_linear_rule(cli):
    text = "random z ~ uniform(-1, 1); recourse y >= 0; subject to c: y >= z; minimize f: E(y); option rule = linear;"
    means = [
        cli("simulate", "m.rom", "--recourse", how, "--json", files={"m.rom": text}).json["objective"]["mean"]
        for how in ("rule", "optimal")
    ]
    assert means == pytest.approx([0.5, 0.25], abs=0.015)


def test_optimal_recourse_on_the_project_against_longest_paths(cli):
    model, law = MODELS / "project_budget.rom", "z ~ discrete([-25/900, 0.25], [0.9, 0.1])"
    crash = rocc.load(model, Omega=1.199).solve()["crash"]
    rng, finish = np.random.default_rng(1), np.zeros((25, 50_000))
    for i, j in sorted(crash):
        lengths = np.where(rng.random(50_000) < 0.1, 125, 100 - 25 / 9) - crash[i, j]
        finish[j] = np.maximum(finish[j], finish[i] + lengths)
    run = cli("simulate", model, "--set", "Omega=1.199", "--law", law, "--recourse", "optimal", "-n", 3000, "--json")
    assert run.json["any_violation"] == pytest.approx((finish[24] > 800).mean(), abs=0.03)


def test_the_rule_is_not_blamed_for_a_risk_constraint(cli):
    text = "random d ~ discrete([0, 10]); recourse y >= 0; subject to c: y >= d - 5; subject to k: E(y) <= 2;"
    run = cli("solve", "m.rom", files={"m.rom": text})
    assert (run.code, "rule" in run.out) == (1, False)


def test_a_sampled_model_is_simulated_on_new_draws(cli):
    text = (
        "random z ~ uniform(0, 1); recourse y >= 0; subject to c: y >= z - 0.5; option samples = 5; minimize f: E(y);"
    )
    found = cli("simulate", "m.rom", "--json", files={"m.rom": text}).json
    assert (found["recourse"], found["objective"]["mean"]) == ("optimal", pytest.approx(0.125, abs=0.006))
