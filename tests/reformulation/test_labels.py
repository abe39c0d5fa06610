"""Facts keep their meaning, and `exact` is said only of the truth."""

import numpy as np
import pytest
from helpers import ROOT, optimum, solve, worst_mean

import rocc

FAULTS = ROOT / "tests" / "faults"


@pytest.mark.parametrize("path", sorted((FAULTS / "meaning").glob("*.rom")), ids=lambda path: path.stem)
def test_meaning(cli, path):
    assert cli("test", path, "-j", 1).code == 0
    assert cli("solve", path, "--verify", "--json").json["verification"]["ok"]


@pytest.mark.parametrize(
    ("name", "truth", "side"),
    [("nested_mean", 5, 1), ("one_distribution_for_all_periods", 38.01046, -1), ("spread_limits_the_mean", 90, 1)],
)
def test_a_value_short_of_the_truth_is_safe(name, truth, side):
    found = rocc.load(FAULTS / "labels" / f"{name}.rom").solve()
    assert (found.guarantee, side * (found.objective - truth) > 0) == ("safe", True)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("random z in [0, 10]; ambiguity { E(z) == 5; } minimize o: E(abs(z - E(z)));", 5),
        ("random z; ambiguity { scenarios s in 1..2 { z == s; } } minimize o: E(abs(z - E(z)));", 0.5),
        ("random z in [0, 100]; ambiguity { 40 <= E(z) <= 80; std(z) == 30; } minimize o: E(z);", 80),
        ("random z[1..2] ~ normal(1, 1); maximize o: CARA([z[1], z[1] + 0 * z[2]], 1, [0.5, 0.5]);", 0.5),
    ],
)
def test_those_that_reach_it_stay_exact(text, truth):
    found = solve(text)
    assert (found.objective, found.guarantee) == (pytest.approx(truth), "exact")


@pytest.mark.parametrize("seed", range(24))
def test_a_worst_mean_is_exact_only_if_a_distribution_on_a_grid_has_it(seed):
    rng, grid = np.random.default_rng(seed), np.linspace(0, 10, 201)
    top, spread, kind = rng.choice([6, 8, 9.5]), rng.choice([0.5, 2, 4]), rng.choice(["std", "mad"])
    found = solve(f"random z in [0, 10]; ambiguity {{ 4 <= E(z) <= {top}; {kind}(z) >= {spread}; }} minimize o: E(z);")
    widest = worst_mean(np.abs(grid - top) ** (2 if kind == "std" else 1), [(grid, top)])
    assert (found.guarantee == "exact") == (widest >= spread ** (2 if kind == "std" else 1) - 1e-9)


def test_a_measure_inside_a_measure_is_warned_of():
    result = rocc.loads("random z in [0, 10]; minimize o: E(abs(2 * z - E(z)));").solve()
    assert "not conditional" in result.to_dict()["warnings"][0]


def test_a_let_that_is_a_bound_is_marked(cli):
    path = FAULTS / "labels" / "let_is_a_bound.rom"
    assert cli("solve", path, "--json").json["expression_bounds"] == {"short": "upper"}
    assert "at most" in cli("solve", path).out


def test_a_let_takes_the_side_that_the_model_uses():
    text = (FAULTS / "labels" / "let_at_its_best.rom").read_text()
    assert solve(text)["expected"] == pytest.approx(2)
    unused = solve(text.replace("maximize o: E(profit)", "maximize o: x")).to_dict()
    assert (unused["expressions"]["expected"], unused["expression_bounds"]) == ([[6]], {"expected": "upper"})


def test_a_safe_bound_is_blamed_for_infeasibility(cli):
    cause = cli("solve", FAULTS / "labels" / "feasible_but_for_the_bound.rom", "--json").json["diagnosis"]["cause"]
    assert "safe bound" in cause


def test_a_rule_is_blamed_for_a_risk_constraint_that_free_recourse_meets(cli):
    text = "random d ~ discrete([0, 5, 10]); recourse y >= 0; subject to c: y >= d - 5; subject to k: E(y) <= 2;"
    assert "rule=scenario" in cli("solve", "m.rom", files={"m.rom": text}).out


@pytest.mark.parametrize(("shape", "least", "most"), [("symmetric", 5, 5), ("unimodal", 2.5, 6)])
def test_a_shape_stays_about_the_declared_interval(shape, least, most):
    head = f"random z in [0, 10]; ambiguity {{ {shape}(z); z <= 7; }}"
    assert (optimum(head + "maximize o: E(z);"), optimum(head + "minimize o: E(z);")) == pytest.approx((least, most))
    with pytest.raises(rocc.ModelError, match="outside its support"):
        rocc.loads(head.replace("<= 7", "<= 4"))


def test_a_deflected_logarithm_keeps_a_finite_rule(cli):
    text = (FAULTS / "meaning" / "deflection_keeps_domain.rom").read_text().replace("sqrt(x)", "log(x + 1)")
    found = cli("solve", "m.rom", "--json", "--set", "rule=deflected", files={"m.rom": text}).json
    assert found["objective"] == pytest.approx(-0.5, abs=1e-3)
    assert all(np.isfinite(piece["constant"]) for pieces in found["deflections"] for piece in pieces)
