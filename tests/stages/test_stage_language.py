"""`stage`, blocks for each stage, Markov chains, data indexed by a factor, observed `let`s and `nested`."""

import itertools

import numpy as np
import pytest
from helpers import cvar, optimum

import rocc

CHAIN = """
set S = {"dry", "wet"}; set W = 1..3;
param move[S, S] = [[0.9, 0.1], [0.4, 0.6]]; param gain[S] = [1, 5]; param turn[S, S] = [[0, 2], [3, 0]];
random k[t in W] ~ markov(move, "wet"), stage t;
"""
MOVE = np.array([[0.9, 0.1], [0.4, 0.6]])
PATHS = [(path, np.prod(MOVE[(1, *path[:-1]), path])) for path in itertools.product((0, 1), repeat=3)]
STEPS = (
    "set W = 1..3; random z[t in W] ~ discrete([0, 1, 4], [0.5, 0.3, 0.2]), stage t; let c = z[1] + 2 * z[2] + z[3];"
)


@pytest.mark.parametrize("rule", ["linear", "deflected", "scenario"])
def test_stage_is_short_for_observes(rule):
    text = """set W = 1..3; recourse y[t in W] >= 0, {}; random z[t in W] ~ discrete([1, 3]){};
        minimize o: E(sum(y[t] + 3 * max(sum(z[s] for s in 1..t) - y[t], 0) for t in W));"""
    staged = text.format("stage t - 1", ", stage t")
    observing = text.replace("recourse y[t in W] >= 0, {}; ", "").replace(
        "minimize", "recourse y[t in W] >= 0, observes(z[s] for s in 1..t - 1); minimize"
    )
    assert optimum(staged, rule=rule) == pytest.approx(optimum(observing.format(""), rule=rule))


def test_the_new_words_are_still_names():
    assert optimum(
        "param stage = 2; var markov >= stage; var nested >= markov; minimize o: nested + stage;"
    ) == pytest.approx(4)


@pytest.mark.parametrize("rule", ["auto", "scenario"])
def test_a_chain_with_named_states_and_two_random_indices(rule):
    text = CHAIN + "maximize o: E(sum(gain[k[t]] for t in W) - sum(turn[k[t - 1], k[t]] for t in 2..3));"
    turn = np.array([[0, 2], [3, 0]])
    truth = sum(mass * (sum(1 + 4 * k for k in path) - turn[path[:-1], path[1:]].sum()) for path, mass in PATHS)
    assert optimum(text, rule=rule) == pytest.approx(truth)


def test_a_chain_is_drawn_and_held_out_by_name():
    result = rocc.loads(CHAIN + "let g[t in W] = gain[k[t]]; maximize o: E(sum(g));").solve()
    drawn = result.simulate(n=20_000).frame()
    assert (drawn["k[3]"] == 2).mean() == pytest.approx(np.linalg.matrix_power(MOVE, 3)[1, 1], abs=0.015)
    trial = result.simulate(outcomes={"k[1]": ["dry"], "k[2]": ["wet"], "k[3]": [2]})
    assert trial.frame("g")["value"].tolist() == [1, 5, 5]


def test_each_other_index_has_a_chain_of_its_own():
    text = "random k[1..2, 1..2] ~ markov([[0.5, 0.5], [0, 1]], 1); minimize o: E(abs(k[1, 2] - k[2, 2]));"
    assert optimum(text) == pytest.approx(2 * 0.25 * 0.75)


def test_data_indexed_by_a_factor_of_a_block():
    text = "random k; param c[1..3] = [5, 1, 9]; ambiguity { scenarios s in 1..2 { k == s; } } var x in [0, 1]; minimize o: E(c[k + 1] * x + 6 * (1 - x));"
    assert optimum(text) == pytest.approx(5)


@pytest.mark.parametrize("rule", ["auto", "scenario"])
def test_nested_adds_up_over_independent_stages(rule):
    values, masses = np.array([0, 1, 4]), np.array([0.5, 0.3, 0.2])
    one = 0.5 * masses @ values + 0.3 * cvar(values, masses, 0.6) + 0.2 * 4
    assert optimum(
        STEPS + "minimize o: nested(0.5 * E(c) + 0.3 * CVaR(c, 0.6) + 0.2 * c);", rule=rule
    ) == pytest.approx(4 * one)
    assert optimum(
        STEPS + "maximize o: nested(0.5 * E(-c) - 0.3 * CVaR(c, 0.6) - 0.2 * c);", rule=rule
    ) == pytest.approx(-4 * one)
    assert optimum(STEPS + "maximize o: nested(0.5 * E(c) + 0.5 * c);", rule=rule) == pytest.approx(2 * masses @ values)


def test_nested_in_a_constraint_is_taken_on_the_tree():
    assert optimum(STEPS + "var x; subject to r: nested(CVaR(c, 0.8)) <= x; minimize o: x;") == pytest.approx(16)


def test_observing_sums_that_determine_their_factors():
    text = "random z[1..2] ~ discrete([0, 1]); recourse y observes(z[1] + z[2], z[1] - z[2]); minimize o: E(abs(y - z[1])); option rule = scenario;"
    assert optimum(text) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("random z[1..2]; recourse y observes(z[1] + z[2]);", "1 independent value cannot determine the 2 factors"),
        ("random z; var x; recourse y observes(z + x);", "a decision cannot be observed"),
        ("random z; recourse y observes(abs(z));", "only an affine expression"),
        ("random z; recourse y stage 1;", "no random factor has one"),
        ("random z stage 0.5;", "a stage is an integer"),
        ("var x stage 1;", "takes 'stage'"),
        ("random k[1..2] ~ markov([[0.5, 0.4], [0, 1]], 1);", "add up to 0.9, not 1"),
        ("random k[1..2] ~ markov([[0.5, 0.5], [0, 1]], 3);", "the start must be one of the states"),
        ("random k ~ discrete([1, 3]); param c[1..2] = [1, 2]; minimize o: E(c[k]);", "outside the parameter's domain"),
        ("random k ~ normal(1, 3); param c[1..2] = [1, 2]; minimize o: E(c[k]);", "needs a finite distribution"),
        ("random k ~ discrete([1, 2]); var x[1..2]; minimize o: E(x[k]);", "only a param can be indexed"),
        (STEPS + "minimize o: nested(E(c) + CVaR(c, 0.5));", "add up to 2, not 1"),
        (STEPS + "minimize o: nested(0.5 * E(c) + 0.5 * CVaR(z[1], 0.5));", "must be of one cost"),
        (STEPS + "minimize o: nested(EVaR(c, 0.5));", "no other measure"),
    ],
)
def test_mistakes_are_located(text, message):
    with pytest.raises(rocc.ModelError, match=message) as caught:
        rocc.loads(text).solve()
    assert caught.value.span
