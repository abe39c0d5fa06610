"""S-MOS with one target and with several."""

import itertools

import numpy as np
import pytest
from helpers import MODELS, listed, optimum, solve, vector
from scipy.optimize import linprog

import rocc
from rocc.algorithms.satisficing import single
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings


def smos(excess, masses):
    """The definition, for given excesses of targets by outcomes, as a linear program."""
    excess = excess[excess.min(axis=1) < -1e-7]
    count, outcomes = excess.shape
    rows = np.hstack(
        [-np.repeat(np.eye(count), outcomes, axis=0) * excess.reshape(-1, 1), np.tile(np.eye(outcomes), (count, 1))]
    )
    return (
        -linprog(
            np.append(np.zeros(count), -masses),
            rows,
            np.zeros(len(rows)),
            bounds=[(0, None)] * count + [(None, 1)] * outcomes,
        ).fun
        if count
        else 1
    )


def test_one_target_has_the_closed_form_of_cantelli():
    found = solve("random z; ambiguity { E(z) == 0; std(z) <= 2; } var x <= 3; maximize a: SMOS(z <= x);")
    assert (found.objective, found["x"], found.guarantee) == (
        pytest.approx(9 / 13),
        pytest.approx(3, abs=1e-5),
        "exact",
    )


@pytest.mark.parametrize(
    "settings", [{}, {"target": 175}, {"m": 3, "rule": "linear", "target": 0.1}, {"m": 4, "target": 150}]
)
def test_one_program_and_bisection_agree(settings):
    text = (
        (MODELS / "newsvendor_goal.rom")
        .read_text()
        .replace("random demand[Products] >= 0", "random demand[Products] in [0, 500]")
    )
    compiled = rocc.loads(text, **settings).task.compiled
    found = [
        method(compiled.program, compiled.scaffold, lambda p: driver.solve(p, Settings()))
        for method in (single.by_scaling, single.by_bisection)
    ]
    assert found[0].value == pytest.approx(found[1].value, abs=1e-5)


def portfolio(seed, targets, domain=">= 0"):
    rng = np.random.default_rng(seed)
    returns = rng.normal(1, 1, (12, targets, 3))
    text = f"""set S = 1..12; set K = 1..{targets}; set I = 1..3; param H[S, K, I] = {listed(returns)}; random r[K, I];
        ambiguity {{ scenarios s in S {{ r[k, i] == H[s, k, i] for k in K for i in I; }} }}
        var x[I] {domain}; subject to whole: sum(x[i] for i in I) == 4;
        maximize a: SMOS(sum(r[k, i] * x[i] for i in I) >= 1.2 for k in K);"""
    return text, lambda x: (returns @ x).T - 1.2


@pytest.mark.parametrize("seed", range(5))
def test_several_targets_give_the_value_of_their_point_and_rounds_never_get_worse(seed):
    text, excess = portfolio(seed, 3)
    found = solve(text)
    met = excess(vector(found["x"]))
    assert found.objective == pytest.approx(smos(met, np.full(12, 1 / 12)), abs=2e-4)
    assert 0 < found.objective <= (met >= -1e-7).all(axis=0).mean()
    assert (np.diff(found.solved.answer.rounds) >= -1e-8).all()
    assert found.to_dict()["local_optimum"]
    assert found.objective == optimum(text)


@pytest.mark.parametrize("targets", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_integer_decisions(seed, targets):
    text, excess = portfolio(seed, targets, ">= 0, integer")
    points = [np.array(x) for x in itertools.product(range(5), repeat=3) if sum(x) == 4]
    found, best = solve(text), max(smos(excess(x), np.full(12, 1 / 12)) for x in points)
    assert found.objective == pytest.approx(smos(excess(vector(found["x"])), np.full(12, 1 / 12)), abs=1e-5)
    assert found.objective == pytest.approx(best, abs=1e-5) if targets == 1 else found.objective <= best + 1e-6


@pytest.mark.parametrize(
    ("model", "law"),
    [
        ("blending", "z ~ uniform(-delta, delta)"),
        ("newsvendor_goal", "demand ~ discrete([70, 100 + 10 / 3], [0.1, 0.9])"),
    ],
)
def test_it_is_never_above_the_simulated_chance_of_success(cli, model, law):
    run = cli("simulate", MODELS / f"{model}.rom", "--law", law, "--json")
    assert 0.1 < run.json["objective"]["promised"] <= run.json["objective"]["success"]
    assert "contradict" not in run.err


HEAD = "random z[1..2] in [-1, 1]; ambiguity { E(z) == 0; } var x in [0, 0.5]; "


def test_the_values_0_and_1():
    assert optimum(HEAD + "maximize a: SMOS(z[1] <= 2 * x, z[2] <= 3);") == 1  # the first only just holds
    assert optimum(HEAD + "maximize a: SMOS(z[1] <= x - 1);") == 0
    assert optimum(HEAD + "maximize a: SMOS(z[1] <= x - 1, z[2] <= x);") == 0
    assert optimum(HEAD + "maximize a: SMOS(x >= 2, z[2] <= x);") == 0
    for targets in ("z[1] <= x", "z[1] <= x, z[2] <= x"):
        assert rocc.loads(HEAD + f"subject to c: x >= 1; maximize a: SMOS({targets});").solve().status == "infeasible"


@pytest.mark.parametrize("other", ["z[2] <= 1", "z[2] <= 50", "x <= 0.5"])
def test_a_target_that_always_holds_leaves_the_minimum(other):
    assert optimum(HEAD + f"maximize a: SMOS(z[1] <= x, {other});") == pytest.approx(1 / 3, abs=1e-6)


def test_targets_of_very_different_sizes():
    even = optimum(HEAD + "maximize a: SMOS(z[1] <= x + 0.3, z[2] <= 1.2 - x);")
    assert even > 0.01
    assert optimum(
        HEAD + "maximize a: SMOS(1e4 * z[1] <= 1e4 * (x + 0.3), z[2] / 1e3 <= (1.2 - x) / 1e3);"
    ) == pytest.approx(even, abs=1e-4)


def test_compile_exports_the_last_round_and_says_so(cli):
    run = cli("compile", MODELS / "blending.rom", "-o", "last.cbf")
    assert run.code == 0
    assert "last round" in run.err


def test_a_looser_target_never_scores_less():
    text = """param most; random d[1..2] in [50, 150]; ambiguity { E(d) == 100; std(d) <= 15; independent(d); }
        var x[1..2] >= 0; option bounds = support + covariance; maximize a: SMOS(
        sum(5 * min(x[i], d[i]) - 3 * x[i] for i in 1..2) >= 280, sum(max(0, d[i] - x[i]) for i in 1..2) <= most);"""
    values = [0, *(optimum(text, most=most) for most in (60, 80, 130))]
    assert (np.diff(values) > 0).all()


def test_a_target_that_is_0_at_the_start():
    text = """random a ~ discrete([-1, 0, 4], [0.2, 0.5, 0.3]); random b ~ discrete([-3, 0, 3], [0.2, 0.5, 0.3]);
        var x in [-3, 3]; recourse u in [0, 1], observes(a); recourse v observes(a); recourse w[1..2] >= 0;
        subject to c: u <= a + x; subject to d: w[1] - w[2] - u + v >= b * (1 + x) + x;
        maximize f: SMOS(u + 3 * v <= 3, 3 * w[1] + 3 * w[2] <= 8);"""
    assert 0 < optimum(text) <= optimum(text, rule="scenario")
