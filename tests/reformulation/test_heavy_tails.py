"""Pareto's and Student's laws, with and without a variance, against SciPy."""

import numpy as np
import pytest
from helpers import solve
from scipy import integrate, stats

import rocc
from rocc.model.laws.catalogue import LAWS

HEAVY = {
    "pareto(1.5, 10)": stats.pareto(1.5, scale=10),
    "pareto(3, 10)": stats.pareto(3, scale=10),
    "student(1.7, 20, 3)": stats.t(1.7, 20, 3),
    "student(5, 20, 3)": stats.t(5, 20, 3),
}
NEWSVENDOR = "random z ~ {}; var x; minimize o: x + 4 * E(max(z - x, 0));"


def excess(law, at):
    return integrate.quad(law.sf, at, np.inf)[0]


def newsvendor(law):
    return law.ppf(0.75) + 4 * excess(law, law.ppf(0.75))


@pytest.mark.parametrize(("text", "truth"), HEAVY.items())
def test_moments_and_draws(text, truth):
    name, given = text[:-1].split("(")
    law = LAWS[name](np.array([1]), tuple(np.array([float(each)]) for each in given.split(",")))
    assert (law.mean()[0], law.std()[0]) == pytest.approx((truth.mean(), truth.std()))
    assert law.mad()[0] == pytest.approx(2 * excess(truth, truth.mean()))
    assert stats.kstest(law.sample(4000, np.random.default_rng(0))[:, 0], truth.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("text", "truth"), HEAVY.items())
def test_bounds_and_brackets_hold_and_close(text, truth):
    best = newsvendor(truth)
    result = rocc.loads(NEWSVENDOR.format(text)).solve(bracket=True)
    assert 0.99 * best <= result.bracket.low <= best * (1 + 1e-6) and best <= result.objective <= 2 * best
    assert solve(NEWSVENDOR.format(text), tighten=1e-3).objective == pytest.approx(best, rel=1.1e-3)
    tail = truth.ppf(0.9) + excess(truth, truth.ppf(0.9)) / 0.1
    assert tail <= solve(f"random z ~ {text}; minimize o: CVaR(z, 0.9);").objective
    chance = f"random z ~ {text}; var x; subject to c: P(z <= x) >= 0.99; minimize o: x;"
    assert solve(chance).objective >= solve(chance, tighten=0).objective == pytest.approx(truth.ppf(0.99))


@pytest.mark.parametrize(("text", "truth"), HEAVY.items())
def test_draws_give_an_upper_bound_only_with_a_variance(text, truth):
    bracket = rocc.loads(NEWSVENDOR.format(text), samples=300).solve(bracket=True).bracket
    assert bracket.low <= newsvendor(truth) <= (bracket.high or np.inf)
    assert (bracket.high is not None) == np.isfinite(truth.std())


def test_draws_never_bound_a_cost_that_is_infinite():
    text = "random z ~ student(30, 0, 1); var x >= 0; minimize o: x + E(exp(z - x)); option samples = 100;"
    assert rocc.loads(text).solve(bracket=True).bracket.high is None


def test_a_square_has_a_mean_only_with_a_variance():
    assert solve("random z ~ student(5, 1, 2); minimize o: E(z^2);").objective == pytest.approx(1 + 4 * 5 / 3)
    with pytest.raises(rocc.ModelError, match="no finite bound"):
        solve("random z ~ student(2, 1, 2); minimize o: E(z^2);")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("random z ~ pareto(1, 2);", "there is no mean"),
        ("random z ~ student(1, 0, 1);", "there is no mean"),
        ("random z ~ pareto(3, 2); minimize o: EVaR(z, 0.9);", "no finite MGF"),
        ("random z ~ student(9, 0, 1); maximize o: CARA(z, 1);", "no finite MGF"),
        ("random z ~ pareto(2, 2); ambiguity { std(z) <= 100; }", "contradict"),
        ("random z ~ pareto(2, 2); ambiguity { E(z) == 5; }", "has the mean 4"),
        ("random z ~ student(4, 0, 1); ambiguity { bdev(z) <= 9; }", "contradicts the law"),
        ("random z in [0, 1]; ambiguity { E(z) == 0.5; std(z) == 0.7; }", "contradicts its mean and support"),
    ],
)
def test_what_is_infinite_or_contradicted_is_refused(text, message):
    with pytest.raises(rocc.ModelError, match=message):
        rocc.loads(text).solve()


def test_a_simulation_gives_no_interval_without_a_variance():
    heavy, light = (solve(f"random z ~ pareto({shape}, 1); minimize o: E(z);").simulate() for shape in (1.5, 4))
    assert heavy.to_dict()["objective"]["mean_interval"] == [None, None]
    assert "no interval" in str(heavy)
    low, high = light.to_dict()["objective"]["mean_interval"]
    assert low < 4 / 3 < high


def test_a_missing_bound_is_not_called_infinite():
    with pytest.raises(rocc.ModelError, match="no finite bound on o is known"):
        solve("random z[1..2] ~ pareto(1.5, 1); minimize o: E(norm2(z));")


def test_explain_asks_for_no_variance_that_a_law_lacks():
    assert "a standard deviation" not in str(rocc.loads(NEWSVENDOR.format("student(1.5, 10, 1)")).explain())


def test_draws_too_large_to_square_are_simulated():
    record = solve("random z ~ normal(0, 1); minimize o: E(z);").simulate(laws=["z ~ normal(0, 1e160)"]).to_dict()
    assert record["objective"]["std"] is None
