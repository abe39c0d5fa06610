"""The audit refutes planted errors of each kind, and what follows from a refutation."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import MODELS

import rocc
from rocc.algorithms import registry, rewrites
from rocc.algorithms.answer import DualBound
from rocc.algorithms.tightening import dual_bound
from rocc.audit.dual_bound import misfit
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Solution
from rocc.model.ir import affine
from rocc.reformulation.passes import scenario_rule

NEWSVENDOR = "var x >= 0; minimize o: x + {};"
SHORT = "3 * max(z - x, 0)"
HISTORY = "param h[1..4] = [2, 4, 5, 9]; random z in [0, 20]; ambiguity {{ scenarios s in 1..4 {{ z == h[s]; }} {} }}"
FACTS = {  # on each of these the default is exact, so a promise that is 10% too good is false
    "interval": "random z in [2, 9];",
    "mean": "random z in [2, 30]; ambiguity { E(z) == 5; }",
    "std": "random z; ambiguity { E(z) == 5; std(z) <= 2; }",
    "partial moment": "random z in [0, 30]; ambiguity { E(z) == 5; E(max(z - 5, 0)) <= 1; }",
    "confidence": "random z in [0, 20]; ambiguity { P(4 <= z <= 6) >= 0.8; }",
    "integer": "random z in [0, 20], integer; ambiguity { E(z) == 4.5; }",
    "discrete": "random z ~ discrete([2, 5, 9]); option rule = scenario;",
    "draws": "random z ~ normal(5, 2); option samples = 50;",
    "scenarios": HISTORY.format(""),
    "kl": HISTORY.format("kl(0.05);"),
    "reweight": HISTORY.format("reweight(0.1, 1);"),
    "wasserstein": HISTORY.format("wasserstein(1, 1);"),
    "events": "random z; ambiguity { scenarios s in 1..2 { 4 * s - 3 <= z <= 4 * s + 3; E(z) == 4 * s; } }",
}


def planted(monkeypatch, change):
    """Every answer is changed before the audit sees it."""
    real = registry.solve
    monkeypatch.setattr(registry, "solve", lambda task, session: change(real(task, session)))


def too_good(answer):
    return replace(answer, objective=0.9 * answer.objective)


def with_vars(share):
    return lambda answer: replace(answer, plan=answer.plan._replace(x=np.append(1, share * answer.plan.x[1:])))


def refuted(text):
    found = rocc.loads(text).solve().to_dict()
    assert (found["status"], found["audit"]["ok"]) == ("inaccurate", False)
    return [each["statement"] for each in found["audit"]["refuted"]]


@pytest.mark.parametrize("measure", ["E({})", "CVaR({}, 0.5)"])
@pytest.mark.parametrize("facts", FACTS)
def test_an_objective_that_is_too_good_is_refuted(monkeypatch, facts, measure):
    text = FACTS[facts] + NEWSVENDOR.format(measure.format(SHORT))
    assert rocc.loads(text).solve().to_dict()["audit"] == {"ok": True, "checked": 2, "skipped": 0, "refuted": []}
    planted(monkeypatch, too_good)
    assert refuted(text) == ["o"]


@pytest.mark.parametrize(
    ("facts", "row"),
    [
        ("random z[1..3] in [0, 1];", "sum(z) <= x"),
        ("random z[1..3] in [0, 1]; ambiguity { sum(z) <= 1.5; }", "z[1] + 2 * z[2] <= x"),
        ("random z[1..3] in [0, 1]; ambiguity { sum(z) == 1; }", "z[1] + 2 * z[2] <= x"),
        ("random z[1..3]; uncertainty U { norm2(z) <= 1; }", "z[1] - 2 * z[2] <= x over U"),
        ("random z[1..3] binary; ambiguity { sum(z) <= 2.5; }", "sum(z) <= x"),
        ("random z[1..30] ~ normal(0, 1);", "CVaR(sum(z), 0.9) <= x"),
        ("random z[1..30] ~ normal(0, 1);", "P(sum(z) <= x) >= 0.9"),
        ("random z ~ poisson(3);", "EVaR(z, 0.9) <= x"),
        ("random z ~ normal(3, 2);", "-CARA(-z, 2) <= x"),
        ("random z; ambiguity { E(z) == 0; std(z) <= 1; }", "P(z <= x) >= 0.9"),
        ("random z[1..2]; ambiguity { E(z) == 0; std(z) <= 1; uncorrelated(z); }", "CVaR(sum(z), 0.8) <= x"),
        ("random z[1..3]; ambiguity { norm2(E(z)) <= 1; }", "E(z[1] + z[2]) <= x"),
        (HISTORY.format(""), "fragility(E(z) <= 6, 1) <= x"),
    ],
)
def test_a_constraint_that_is_broken_is_named(monkeypatch, facts, row):
    text = f"{facts} var x; subject to c: {row}; minimize o: x;"
    assert rocc.loads(text).solve().to_dict()["audit"]["ok"]
    planted(monkeypatch, with_vars(0.6))
    assert refuted(text) == ["c"]


def test_a_fraction_and_a_bound_are_refuted(monkeypatch):
    planted(monkeypatch, with_vars(0.5))
    assert refuted("var n in [0, 3], integer; maximize o: 0 * n; subject to c: n >= 3;")[0] == "n"
    assert refuted("var x >= 2; minimize o: x;") == ["x"]


def test_a_rule_that_sees_the_future_is_refuted(monkeypatch):
    real = registry.solve
    monkeypatch.setattr(registry, "solve", lambda task, s: real(task.of(rewrites.with_foresight(task.model)), s))
    text = "random z[1..2] in [0, 1]; recourse y observes(z[1]); subject to c: y >= z[2]; minimize o: y - z[2];"
    assert refuted(text) == ["y"]


def test_the_room_of_a_tolerance_is_charged_at_the_penalty(monkeypatch):
    text = HISTORY.format("") + "var x; recourse y >= 0; subject to c: x + y >= z; minimize o: x + E(1e9 * y);"
    planted(monkeypatch, with_vars(1 - 1e-8))
    assert refuted(text) == ["o"]


def test_a_ray_that_moves_no_decision_is_refuted(monkeypatch):
    def false_ray(program, *_):
        return Solution("unbounded", -1.0 * (np.arange(len(program.c)) > 0) * np.sign(program.c), start=0 * program.c)

    monkeypatch.setattr(driver, "solve", false_ray)
    assert refuted(FACTS["std"] + NEWSVENDOR.format(f"E({SHORT})")) == ["o"]


@pytest.mark.parametrize("kind", ["", ", integer"])
def test_a_true_ray_passes(kind):
    text = FACTS["std"] + f"var x >= 0{kind}; minimize o: E({SHORT}) - x;"
    found = rocc.loads(text).solve().to_dict()
    assert (found["status"], found["audit"]["ok"]) == ("unbounded", True)


def test_a_refuted_answer_is_tried_another_way(cli, monkeypatch):
    changes = iter([too_good])
    planted(monkeypatch, lambda answer: next(changes, replace)(answer))
    run = cli("solve", "m.rom", "--json", files={"m.rom": FACTS["interval"] + NEWSVENDOR.format(SHORT)})
    assert (run.code, run.json["objective"]) == (0, pytest.approx(9)) and "the audit refutes this answer: o " in run.err


def test_the_report_names_what_is_refuted_unless_the_audit_is_off(cli, monkeypatch):
    planted(monkeypatch, too_good)
    run = cli("solve", "m.rom", files={"m.rom": FACTS["interval"] + NEWSVENDOR.format(SHORT)})
    assert run.code == 3 and "refuted    o can be 9, where 8.1 is promised" in run.out and "guarantee" not in run.out
    run = cli("solve", "m.rom", "--no-audit", "--json")
    assert run.code == 0 and "audit" not in run.json


@pytest.mark.parametrize("path", sorted(MODELS.glob("*newsvendor*.rom")), ids=lambda path: path.stem)
def test_the_audit_changes_no_answer_that_it_passes(path):
    audited, plain = (rocc.load(path).solve(audit=each).to_dict() for each in (True, False))
    assert audited["audit"]["ok"] and audited["variables"] == plain["variables"]


def test_sides_that_cross_are_a_failure(cli, monkeypatch):
    monkeypatch.setattr(
        dual_bound, "raise_bound", lambda tracker, *_, **__: tracker.bound(DualBound(1e3, "a planted bound"))
    )
    run = cli(
        "solve",
        "m.rom",
        "--bracket",
        "--json",
        files={"m.rom": "random z ~ normal(5, 2);" + NEWSVENDOR.format(f"E({SHORT})")},
    )
    bracket = run.json["bracket"]
    assert (run.code, run.json["status"], bracket["low"], bracket["gap"]) == (3, "inaccurate", 1e3, None)
    assert bracket["high"] == run.json["objective"] and "a planted bound" in bracket["reason"]


def test_a_bound_from_draws_never_overrules_a_proven_plan(monkeypatch):
    drawn = DualBound(1e3, "planted draws", confidence=0.99)
    monkeypatch.setattr(dual_bound, "raise_bound", lambda tracker, *_, **__: tracker.bound(drawn))
    found = rocc.loads("random z ~ normal(5, 2);" + NEWSVENDOR.format(f"E({SHORT})")).solve(bracket=True)
    assert (found.status, found.bracket.low, found.bracket.gap) == ("optimal", None, None)


@pytest.mark.parametrize(
    ("facts", "fitting", "wrong"),
    [
        ("interval", [2, 9], [2, 10]),
        ("mean", [2, 8], [2, 9]),
        ("std", [3, 7], [2, 8]),
        ("partial moment", [3, 7], [2, 8]),
        ("confidence", [4, 6], [4, 7]),
        ("integer", [4, 5], [4.25, 4.75]),
        ("discrete", [2, 5, 9], [2, 9, 5, 9]),
        ("scenarios", [2, 4, 5, 9], [2, 4, 9, 9]),
        ("wasserstein", [2, 4, 5, 13], [2, 4, 5, 14]),
        ("events", [3, 9], [9, 10]),
    ],
)
def test_the_outcomes_behind_a_bound_must_fit(facts, fitting, wrong):
    model = rocc.loads(FACTS[facts] + NEWSVENDOR.format(f"E({SHORT})")).task.model
    found = [misfit(model, rewrites.listed(np.array([[1.0, z] for z in each])), True) for each in (fitting, wrong)]
    assert found[0] is None and found[1] is not None


def test_rows_and_histories_stay_apart_when_all_hashes_agree(monkeypatch):
    def solved():
        return [
            rocc.load(MODELS / f"{name}.rom").solve().objective
            for name in ("project_budget", "appointments", "consumption")
        ] + [rocc.load(MODELS / "consumption.rom", rule="scenario").solve().objective]

    right = solved()
    for module in (affine, scenario_rule):
        monkeypatch.setattr(module, "mix", np.zeros_like)
    assert solved() == pytest.approx(right)


def test_a_rule_whose_terms_cancel_gets_no_room_from_them():
    """The shares add up to 1, so a rule may hold any multiple of their sum. The idle row invites one of 1e12."""
    result = rocc.loads(
        """random z[1..3] in [0, 1]; ambiguity { sum(z) == 1; E(z[i]) == 0.35 for i in 1..2; E(z[3]) == 0.3; }
        var x >= 0; recourse y in [0, 0.56]; recourse u >= 0; recourse h >= 0; option rule = deflected;
        subject to held: h <= x; subject to cover: y + h + u >= z[1] + z[2]; subject to idle: x + y + u + h <= 1e12;
        maximize o: SMOS(abs(z[1] + z[2] - x) <= 0.4);"""
    ).solve()
    shares = [(0.1, 0.2, 0.7), (0.3, 0.3, 0.4), (0.7, 0.2, 0.1), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    assert min(result[name](z=z) for z in shares for name in "yuh") > -1e-6


def test_an_unpaid_penalty_gives_a_second_objective_no_room_in_the_first():
    text = """random d in [1, 2]; ambiguity { E(d) == 1.5; } var x in [0, 9]; recourse y in [0, 1]; recourse u >= 0;
        subject to cover: x + y + u >= d; minimize first: x - CARA(-(2 * y + 1e9 * u), 1);"""
    alone = rocc.loads(text).solve().objective
    assert rocc.loads(text + "maximize second: x;").solve().objective == pytest.approx(alone, rel=1e-5)
