"""A result is called exact only if no fact was left out and no set enlarged."""

import numpy as np
import pytest
from helpers import entropic, optimum, solve
from scipy.stats import norm

import rocc


def test_two_mgf_facts_say_nothing_of_each_other():
    head, tail = "random z[1..2] >= 0; ambiguity {", "} maximize f: CARA(-z[1] - z[2], 2);"
    apart = solve(head + "mgf(z[1]) <= poisson(3); mgf(z[2]) <= poisson(3);" + tail)
    assert apart.objective == pytest.approx(-2 * 3 * np.expm1(1), rel=1e-5)  # attained where z[1] is z[2]
    assert "its own factors only" in apart.to_dict()["warnings"][0]
    assert optimum(head + "mgf(z) <= poisson(3);" + tail) == pytest.approx(-2 * 6 * np.expm1(0.5))
    stated = head + "mgf(z[1]) <= poisson(3); mgf(z[2]) <= poisson(3); independent(z);" + tail
    assert optimum(stated) == pytest.approx(-2 * 6 * np.expm1(0.5))


def test_a_shape_that_cannot_be_used_is_named():
    found = solve("random z[1..2] in [0, 4]; ambiguity { sum(z) <= 2; symmetric(z[1]); } minimize f: E(z[1]);")
    assert found.guarantee == "safe"
    assert "symmetric(z[1]) is not used" in found.to_dict()["warnings"][0]


def test_a_ball_around_scenarios_and_laws_is_only_safe():
    text = "random a; random b ~ discrete([0, 1]); ambiguity { scenarios s in 1..2 { a == s; } kl(0.1); }"
    assert solve(text + "minimize f: E(a + b);").guarantee == "safe"


@pytest.mark.parametrize(
    ("facts", "limit"),
    [
        ("E(z) == 1;", 0),
        ("E(z) == 2;", 2),
        ("E(z) == 1.5; std(z) <= 0;", 1.5),
        ("scenarios s in 0..2 weight s { z == s; }", 1),
        ("scenarios s in 0..2 weight s { z == s; } kl(0.2);", 1),
    ],
)
def test_kappa_0_is_the_limit_of_small_kappa(facts, limit):
    text = f"param kappa; random z in [0, 2]; ambiguity {{ {facts} }} maximize f: CARA(z, kappa);"
    found = solve(text, kappa=0)
    assert (found.objective, found.guarantee) == (pytest.approx(limit), "exact")
    small = 0.1 if "kl" in facts else 1e-4
    assert limit - 1e-6 <= optimum(text, kappa=small) <= limit + 4 * small


def test_a_factor_with_no_spread_is_its_mean():
    text = "random z; ambiguity { E(z) == 3; std(z) <= 0; } maximize f: CARA(z, 1);"
    assert optimum(text) == pytest.approx(-entropic(np.array([-3.0]), np.ones(1), 1))


def test_a_bare_array_under_its_own_index_is_pointed_out():
    model = rocc.loads("random z[1..3]; ambiguity { z <= i for i in 1..3; } minimize f: z[3];")
    assert "write z[i]" in model.warnings[0]
    assert not rocc.loads("random z[1..3]; ambiguity { z <= t for t in 1..2; } minimize f: z[3];").warnings


def test_a_fraction_is_in_no_set():
    assert optimum("minimize f: sum(i for i in 1..6 if i / 2 in 1..2) + sum(1 for i in 1..3 if i / 2 not in {1});") == 8


@pytest.mark.parametrize(("most", "value"), [(0, 0), (1, 1 / 5), (3, 9 / 13)])
def test_an_integer_target_with_an_endless_tail(most, value):
    text = (
        f"random z; ambiguity {{ E(z) == 0; std(z) <= 2; }} var x integer, <= {most + 0.5}; maximize a: SMOS(z <= x);"
    )
    found = rocc.loads(text).solve(time_limit=60)
    assert (found.status, found.objective) == ("optimal", pytest.approx(value, abs=1e-5))


SCARF = 190 - 10 * np.sqrt(6)


@pytest.mark.parametrize("mean", ["E(d) >= 95", "95 <= E(d) <= 110"])
@pytest.mark.parametrize("sold", ["min(d, q)", "min(q, d)", "(d - max(d - q, 0))"])
def test_an_unknown_mean_is_taken_at_its_worst_once(mean, sold):
    text = f"random d; ambiguity {{ {mean}; std(d) <= 10; }} var q >= 0; maximize f: E(5 * {sold}) - 3 * q;"
    assert optimum(text) == pytest.approx(SCARF)


@pytest.mark.parametrize(
    ("facts", "cost", "value"),
    [
        ("-1 <= E(z) <= 1; std(z) <= 1;", "abs(z)", 2**0.5),
        ("-1 <= E(z) <= 1; std(z) <= 1;", "max(2 * z, z)", 1.5 + 0.5**0.5),
        ("E(z) >= 2; mad(z) <= 1;", "max(-z, -1)", -0.5),
        ("z >= 0;", "max(z, 1) - z", 1),
    ],
)
def test_maxima_under_an_unknown_mean(facts, cost, value):
    assert optimum(f"random z; ambiguity {{ {facts} }} minimize f: E({cost});") == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "random z >= 0; recourse y; subject to c: y >= z; minimize f: E(y);",
        "random z[1..2] >= 0; ambiguity { z[1] <= z[2]; } minimize f: CVaR(z[1], 0.9);",
    ],
)
def test_an_infinite_measure_that_only_the_solve_shows(text):
    with pytest.raises(rocc.ModelError, match="the facts leave f infinite"):
        rocc.loads(text).solve()


def test_balls_that_only_touch():
    text = "random z[1..2]; ambiguity { norm2(z[1] - 1, z[2]) <= 1; norm2(z[1] + 1, z[2]) <= 1; } minimize f: z[2];"
    found = solve(text)
    assert (found.guarantee, 0 <= found.objective < 1e-3) == ("safe", True)


@pytest.mark.parametrize("domain", ["", ", integer"])
def test_a_normal_target_agrees_with_its_cvar(domain):
    level = optimum(f"random z ~ normal(0, 1); var x in [0, 2]{domain}; maximize a: SMOS(z <= x);")
    assert norm.pdf(norm.ppf(level)) / (1 - level) == pytest.approx(2, abs=1e-4)


def test_an_objective_outside_its_domain_is_not_blamed_on_the_facts():
    assert rocc.loads("random z in [0, 1]; var x <= -1; maximize f: sqrt(x) + E(z);").solve().status == "infeasible"


def test_kappa_inf_is_no_worse_than_a_large_kappa():
    text = """param k; set T = 1..4; random d[T] ~ uniform(5, 15); recourse q[t in T] in [0, 14], observes(d[s] for s in 1..t-1);
        let I[t in T] = sum(q[s] - d[s] for s in 1..t); maximize f: CARA(-sum(q[t] + max(0.5 * I[t], -4 * I[t]) for t in T), k);"""
    assert optimum(text, k=np.inf) >= optimum(text, k=1e4)


@pytest.mark.parametrize("fact", ["cov(a, a) == 0.25;", "cov(c, c) == 1 / 3;"])
def test_a_true_covariance_beside_a_block_and_a_law(fact):
    text = "random a; random c ~ uniform(0, 2); ambiguity { scenarios s in 1..2 { a == s; } %s } minimize o: E(a + c);"
    assert rocc.loads(text % fact).solve().objective == pytest.approx(2.5)
    with pytest.raises(rocc.ModelError):
        rocc.loads(text % fact.replace(";", " + 1;")).solve()
